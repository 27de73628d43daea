//! The opening of a connection, which never waits for a person and hardly for the server.

use std::sync::Arc;
use std::time::Duration;

use reentry_audit::Trail;
use reentry_base::Result;
use reentry_config::Server;
use reentry_platform::Home;
use reentry_protocol::capabilities::McpClient;
use reentry_protocol::{Frame, Json, Object, Revision, RpcError, code, translate};
use tokio::time::timeout;

use crate::Proxy;
use crate::call::Call;
use crate::upstream::{Fault, Upstream};

/// Some hosts go on without a server after one second, for the handshake and the lists together.
pub(crate) const PATIENCE_WITH_MEMORY: Duration = Duration::from_millis(400);
const PATIENCE_WITHOUT_MEMORY: Duration = Duration::from_millis(800);

impl Proxy {
    pub(crate) async fn greet(self: &Arc<Self>, call: &Call) -> Frame {
        let (proxy, upstream) = (self.clone(), call.upstream.clone());
        let (connected, connecting) = tokio::sync::oneshot::channel();
        self.spawn(async move {
            let link = proxy.connect_silently(&upstream).await;
            if let Err(Fault::Failed(problem) | Fault::Unserved { problem, .. }) = &link {
                tracing::warn!("{problem}");
            }
            let _ = connected.send(link);
            // A login that needs no token never asks the daemon, but should show as connected.
            let _ = proxy.daemon.connect_if_running().await;
        });
        let patience = if self.memory.has_greeting() { PATIENCE_WITH_MEMORY } else { PATIENCE_WITHOUT_MEMORY };
        let greeting = match timeout(patience, connecting).await {
            Ok(Ok(Ok(link))) => link.greeting.clone(),
            _ => {
                self.lists.note_guessed_capabilities();
                self.memory.greeting()
            }
        };
        Frame::response(Json::NULL, Ok(greeting.for_host(call.client().revision, self.server.options.auth_tools)))
    }

    /// `ping` and `logging/setLevel`. Hosts send them unprompted, so they never start a sign-in or fail for want of one.
    pub(crate) async fn relay_if_easy(self: &Arc<Self>, call: &Arc<Call>) -> Frame {
        if call.method() == "logging/setLevel" {
            let Some(level) =
                call.request.params().string("level").filter(|level| translate::log_rank(level).is_some())
            else {
                return self
                    .own_reply(call, Err(RpcError::new(code::INVALID_PARAMS, "That is not a log level of MCP's.")));
            };
            call.upstream.wishes.lock().log_level = Some(level);
        }
        if let Some(link) = call.upstream.live_link() {
            let (proxy, call) = (self.clone(), call.clone());
            let relayed = tokio::spawn(async move {
                link.sync().await;
                if call.method() == "ping" && link.era() == reentry_protocol::Era::Legacy {
                    let _ = proxy.send_silently(&call.upstream, &call.request, None).await;
                }
            });
            let _ = timeout(PATIENCE_WITHOUT_MEMORY, relayed).await;
        }
        self.own_reply(call, Ok(Json::EMPTY_OBJECT))
    }
}

/// What connecting to a server showed.
pub enum Probe {
    Connected {
        revision: &'static str,
        transport: &'static str,
    },
    /// It is there, and wants a credential that this login does not have.
    NeedsSignIn,
}

/// Connects as a host would, renewing the token if need be but asking nobody.
pub async fn probe(server: Server, home: Home) -> Result<Probe> {
    let proxy = Proxy::new(server, home.clone(), Arc::new(Trail::new(&home)), Vec::new());
    let client = McpClient { revision: Revision::LATEST_LEGACY, ..McpClient::from_handshake(&Object::default()) };
    let upstream: Arc<Upstream> = proxy.upstream_for(&Arc::new(client));
    let probe = match proxy.connect_silently(&upstream).await {
        Ok(link) => {
            // The first launch of a host can then be answered from memory.
            let _ = proxy.fetch_list(&upstream, crate::lists::List::TOOLS).await;
            Ok(Probe::Connected { revision: link.revision.name(), transport: link.transport_name() })
        }
        Err(Fault::Refused(_)) => Ok(Probe::NeedsSignIn),
        Err(fault) => Err(fault.into_problem()),
    };
    proxy.close().await;
    probe
}

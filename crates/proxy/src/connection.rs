//! One host connection: what its calls share, from its start to its close.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_audit::Trail;
use reentry_base::text;
use reentry_config::Server;
use reentry_hosts::Profile;
use reentry_ipc::{self as ipc, Asker, Change, Event, Notice};
use reentry_platform::Home;
use reentry_protocol::capabilities::McpClient;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::call::Call;
use crate::calls::Calls;
use crate::credentials::Credentials;
use crate::from_server::ServerRequests;
use crate::host::Host;
use crate::lists::Lists;
use crate::lists::memory::Memory;
use crate::outlet::Outlet;
use crate::person::approval::Approvals;
use crate::person::gateway::Gateway;
use crate::person::rounds::Parked;
use crate::person::sign_in::SignIns;
use crate::subscriptions::Listeners;
use crate::upstream::{Transport, Upstream};

/// A modern host may change its capabilities with every request, and each set needs a session.
const MAX_UPSTREAMS: usize = 8;
/// How long calls that wait for no person may go on once the host has closed its end.
const CLOSING_GRACE: Duration = Duration::from_secs(2);

pub struct Proxy {
    pub(crate) server: Server,
    pub(crate) daemon: Arc<ipc::DaemonClient>,
    pub(crate) credentials: Arc<Credentials>,
    pub(crate) memory: Arc<Memory>,
    pub(crate) trail: Arc<Trail>,
    pub(crate) host: Arc<Host>,
    pub(crate) lists: Lists,
    pub(crate) listeners: Listeners,
    pub(crate) parked: Parked,
    pub(crate) sign_ins: SignIns,
    pub(crate) gateway: Gateway,
    pub(crate) approvals: Approvals,
    pub(crate) server_requests: ServerRequests,
    /// The host has closed its end, so nobody is left to ask.
    pub(crate) closing: CancellationToken,
    closed: CancellationToken,
    transport: Arc<Transport>,
    ancestors: Vec<u32>,
    /// The client of the handshake, for a legacy host.
    pub(crate) greeted: Mutex<Option<Arc<McpClient>>>,
    upstreams: Mutex<Vec<Arc<Upstream>>>,
    pub(crate) calls: Mutex<Calls>,
    pub(crate) tasks: TaskTracker,
}

impl Proxy {
    /// `ancestors` are the processes among which the host's window will be looked for.
    pub fn new(server: Server, home: Home, trail: Arc<Trail>, ancestors: Vec<u32>) -> Arc<Self> {
        let memory = Arc::new(Memory::load(&home, &server.login.id));
        let (daemon, notices) = ipc::DaemonClient::with_notices(home);
        let daemon = Arc::new(daemon);
        let credentials = Arc::new(Credentials::new(daemon.clone(), server.login.clone()));
        let proxy = Arc::new(Self {
            transport: Arc::new(Transport::new(&server, credentials.clone())),
            server,
            daemon,
            credentials,
            memory,
            trail,
            host: Arc::new(Host::new()),
            lists: Lists::default(),
            listeners: Listeners::default(),
            parked: Parked::default(),
            sign_ins: SignIns::default(),
            gateway: Gateway::default(),
            approvals: Approvals::default(),
            server_requests: ServerRequests::default(),
            closing: CancellationToken::new(),
            closed: CancellationToken::new(),
            ancestors,
            greeted: Mutex::new(None),
            upstreams: Mutex::default(),
            calls: Mutex::default(),
            tasks: TaskTracker::new(),
        });
        proxy.spawn(proxy.clone().follow_daemon(notices));
        proxy.spawn(proxy.clone().keep_lists_true());
        proxy
    }

    /// Sets the stream for messages that belong to no request.
    pub fn set_outlet(&self, outlet: Option<Outlet>) {
        self.host.set_outlet(outlet);
    }

    /// Whether a request is running, or a stream is open.
    pub fn is_busy(&self) -> bool {
        self.calls.lock().iter().len() > 0 || self.host.has_stream()
    }

    pub(crate) fn upstream_for(self: &Arc<Self>, client: &Arc<McpClient>) -> Arc<Upstream> {
        let mut upstreams = self.upstreams.lock();
        if let Some(upstream) = upstreams.iter().find(|upstream| upstream.client == *client) {
            return upstream.clone();
        }
        if upstreams.is_empty() {
            self.daemon.introduce(ipc::Attach { login: self.server.login.clone(), asker: self.asker(client) });
        }
        if upstreams.len() >= MAX_UPSTREAMS
            && let Some(idle) = upstreams.iter().position(|upstream| Arc::strong_count(upstream) == 1)
        {
            let idle = upstreams.remove(idle);
            tokio::spawn(async move { idle.close().await });
        }
        let upstream =
            Upstream::new(self.transport.clone(), client.clone(), self.memory.clone(), Arc::<Self>::downgrade(self));
        upstreams.push(upstream.clone());
        upstream
    }

    pub(crate) fn upstreams(&self) -> Vec<Arc<Upstream>> {
        self.upstreams.lock().clone()
    }

    pub(crate) fn find_calls(&self, wanted: impl Fn(&Call) -> bool) -> Vec<Arc<Call>> {
        self.calls.lock().iter().filter(|call| wanted(call)).cloned().collect()
    }

    async fn follow_daemon(self: Arc<Self>, mut notices: mpsc::UnboundedReceiver<Notice>) {
        let mut stopped_on_purpose = false;
        while let Some(notice) = notices.recv().await {
            match notice {
                Notice::Event(Event::LoginChanged { change, .. }) => {
                    self.credentials.changed(change != Change::SignedOut);
                    match change {
                        Change::SignedIn => self.lists.recheck_if_stale(),
                        Change::Renewed => {}
                        // A session and its streams were opened under the old identity.
                        Change::SignedOut => self.upstreams().iter().for_each(|upstream| upstream.retire_link()),
                    }
                }
                Notice::Event(Event::Stopping) => stopped_on_purpose = true,
                Notice::Event(_) => {}
                Notice::Disconnected => {
                    self.credentials.doubt();
                    if !std::mem::take(&mut stopped_on_purpose) {
                        let proxy = self.clone();
                        self.spawn(async move {
                            // If a host is killing its whole tree, this process is next.
                            tokio::time::sleep(Duration::from_secs(1)).await;
                            if proxy.credentials.current().await.is_ok() {
                                proxy.lists.recheck_if_stale();
                            }
                        });
                    }
                }
            }
        }
    }

    pub(crate) fn asker(&self, client: &McpClient) -> Asker {
        let client_name = text::plain(&client.name(), 60);
        let title = [Profile::of(&client_name).title, &client_name, "your MCP host"]
            .into_iter()
            .find(|title| !title.is_empty());
        Asker { title: title.unwrap_or_default().to_owned(), client_name, ancestors: self.ancestors.clone() }
    }

    /// Runs `work` until it ends or the connection does.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.closed.clone().run_until_cancelled_owned(work));
    }

    /// Ends holds at once, gives other calls a moment, and ends the server's sessions.
    pub async fn close(&self) {
        self.closing.cancel();
        self.parked.abandon_all();
        self.tasks.close();
        let _ = tokio::time::timeout(CLOSING_GRACE, self.tasks.wait()).await;
        self.find_calls(|_| true).iter().for_each(|call| call.cancel(None));
        let upstreams = std::mem::take(&mut *self.upstreams.lock());
        let goodbyes = async {
            self.tasks.wait().await;
            tokio::join!(
                futures_util::future::join_all(upstreams.iter().map(|upstream| upstream.close())),
                self.memory.flush()
            )
        };
        let _ = tokio::time::timeout(Duration::from_millis(700), goodbyes).await;
        self.closed.cancel();
        self.sign_ins.clear();
        self.approvals.clear();
        self.set_outlet(None);
    }
}

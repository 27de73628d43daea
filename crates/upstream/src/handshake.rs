//! Finding out which era and transport a server speaks, and opening a session in it.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use reentry_base::{Problem, text};
use reentry_protocol::{Era, Frame, Json, Object, Outcome, Revision, RpcError, code};
use tokio::time::timeout;

use crate::connector::Connector;
use crate::credential::Credential;
use crate::fault::{Failure, Fault};
use crate::request::Request;
use crate::session::{Context, Dialect, Session};

/// Legacy servers refuse, crash and hang on a method that they do not know.
const DISCOVERY_PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Handshake<'a> {
    pub connector: &'a Connector,
    pub context: &'a Context,
    pub credential: &'a Arc<Credential>,
}

/// Retires a session whose handshake ends early, also by a cancellation, so that its stream closes.
struct Unfinished(Option<Arc<Session>>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let Some(session) = &self.0 {
            session.retire();
        }
    }
}

impl Handshake<'_> {
    /// Tries each dialect in turn. A challenge or an outage is no verdict and ends the search, unless it
    /// answers a `server/discover` that the server may not know.
    pub async fn run(&self) -> Result<Arc<Session>, Fault> {
        let (dialects, is_known_modern) =
            (self.connector.dialects(), self.connector.findings().dialect == Some(Dialect::Modern));
        let (mut best, mut discovery_fault) = (None::<Box<Failure>>, None);
        for dialect in dialects.iter().copied() {
            let opened = match dialect {
                Dialect::Modern if is_known_modern => self.discover().await,
                Dialect::Modern => match timeout(DISCOVERY_PATIENCE, self.discover()).await {
                    Ok(Err(fault)) if fault.is_passing() || matches!(fault, Fault::Unauthorized(_)) => {
                        discovery_fault = Some(fault);
                        continue;
                    }
                    Ok(opened) => opened,
                    Err(_) => continue,
                },
                Dialect::Streamable | Dialect::Sse => self.initialize(dialect).await,
            };
            let failure = match opened {
                Err(fault) if fault.is_passing() => return Err(fault),
                Err(Fault::Refused(failure)) => failure,
                ended => return ended,
            };
            // Only a modern server says this, so its discovery was merely slow.
            let is_modern = failure.error().is_some_and(|error| error.code() == code::UNSUPPORTED_VERSION);
            let is_first_verdict = dialect != Dialect::Modern && best.is_none() && discovery_fault.is_none();
            if is_modern && is_first_verdict && dialects.contains(&Dialect::Modern) {
                return self.discover().await;
            }
            tracing::debug!("not {dialect:?}: {}", failure.problem.cause);
            if best.as_ref().is_none_or(|best| is_specific(&failure) && !is_specific(best)) {
                best = Some(failure);
            }
        }
        Err(discovery_fault.or(best.map(Fault::Refused)).unwrap_or_else(|| self.connector.not_mcp().into()))
    }

    async fn discover(&self) -> Result<Arc<Session>, Fault> {
        let declared = self.context.client.with_url_elicitation();
        let session = self.connector.open(self.context, Dialect::Modern, declared, self.credential).await?;
        let (request, version) = (Frame::new("server/discover", Json::EMPTY_OBJECT), Revision::LATEST_MODERN.name());
        let lists_ours = |fields: &Object, key| {
            fields.read::<Vec<String>>(key).is_some_and(|names| names.iter().any(|name| name == version))
        };
        let mut outcome = self.ask(&session, &request).await?;
        if outcome
            .as_ref()
            .is_err_and(|error| error.code() == code::UNSUPPORTED_VERSION && lists_ours(&error.data(), "supported"))
        {
            outcome = self.ask(&session, &request).await?;
        }
        let result = outcome.map_err(refused)?;
        if !lists_ours(&result.members(), "supportedVersions") {
            return Err(self.not_mcp());
        }
        session.agree(version, result);
        Ok(session)
    }

    async fn initialize(&self, dialect: Dialect) -> Result<Arc<Session>, Fault> {
        let declared = self.context.client.with_url_elicitation();
        let asked = declared.revision.min(Revision::LATEST_LEGACY);
        let session = self.connector.open(self.context, dialect, declared, self.credential).await?;
        let mut unfinished = Unfinished(Some(session.clone()));
        let initialize = |revision: Revision| {
            let params = Object::default()
                .with("protocolVersion", revision.name())
                .with("capabilities", session.declared.declared_to(Era::Legacy))
                .with("clientInfo", session.declared.info_or_bridge());
            Frame::new("initialize", params)
        };
        let mut outcome = self.ask(&session, &initialize(asked)).await?;
        // A server should counter with a version of its own; some refuse, and list theirs.
        let listed =
            outcome.as_ref().err().and_then(|error| error.data().read::<Vec<String>>("supported")).unwrap_or_default();
        let others = listed.iter().filter_map(|name| Revision::parse(name));
        if let Some(other) = others.filter(|other| other.era() == Era::Legacy && *other != asked).max() {
            outcome = self.ask(&session, &initialize(other)).await?;
        }
        let result = outcome.map_err(refused)?;
        let version = result.members().string("protocolVersion").ok_or_else(|| self.not_mcp())?;
        session.agree(&version, result);
        match session.send(&Frame::new("notifications/initialized", Json::EMPTY_OBJECT), self.credential).await {
            Ok(()) | Err(Fault::Refused(_)) => {}
            Err(fault) => return Err(fault),
        }
        unfinished.0 = None;
        Ok(session)
    }

    /// An opening request. Its error may only mean that the server speaks another dialect.
    async fn ask(&self, session: &Arc<Session>, request: &Frame) -> Result<Outcome, Fault> {
        match session.request(Request::new(request), self.credential).await {
            Ok(reply) => Ok(reply.outcome()),
            Err(Fault::Refused(failure)) => match failure.error() {
                Some(error) if failure.status.is_some_and(|status| matches!(status.as_u16(), 400 | 404 | 422)) => {
                    Ok(Err(error))
                }
                _ => Err(Fault::Refused(failure)),
            },
            Err(fault) => Err(fault),
        }
    }

    fn not_mcp(&self) -> Fault {
        Failure::new(Some(StatusCode::OK), self.connector.not_mcp()).into()
    }
}

/// Whether it says more than that the request is unknown.
fn is_specific(failure: &Failure) -> bool {
    failure.error().is_some_and(|error| error.code() != code::UNKNOWN_METHOD)
}

fn refused(error: RpcError) -> Fault {
    let supported = error.data().get("supported").map(|supported| text::plain(&supported.to_string(), 100));
    let cause = format!(
        "The server refused the opening request: \"{}\" ({}).{}",
        text::plain(&error.message(), 200),
        error.code(),
        supported.map(|supported| format!(" It supports {supported}.")).unwrap_or_default()
    );
    let remedy = "Reentry speaks MCP 2024-11-05 to 2026-07-28. Check the URL, and any --protocol and --transport.";
    let failure = Failure::new(Some(StatusCode::OK), Problem::remote(cause, remedy));
    Failure { reply: Some(Frame::response(Json::NULL, Err(error))), ..failure }.into()
}

//! Finding out which era and transport a server speaks, and opening a link in it.

use std::sync::Arc;

use reentry_base::{Problem, text};
use reentry_config::{Protocol, Transport};
use reentry_protocol::capabilities::Greeting;
use reentry_protocol::{Era, Frame, Json, Object, Revision, RpcError, code, translate};

use super::link::{Session, Wire};
use super::{Dialect, Fault, Upstream};
use crate::credentials::Credential;

const PROBE_PATIENCE: std::time::Duration = std::time::Duration::from_secs(5);

impl Upstream {
    /// Tries each dialect in turn. A refusal or an outage is no verdict and ends the search, except
    /// from the modern probe: legacy servers refuse, crash and hang on a method that they do not know.
    pub(super) async fn connect(&self, credential: &Arc<Credential>) -> Result<Arc<Session>, Fault> {
        let mut best: Option<(bool, Problem)> = None;
        let mut probe_fault = None;
        let is_known_modern = self.memory.dialect() == Some(Dialect::Modern);
        for dialect in self.dialects() {
            let opened = match dialect {
                Dialect::Modern if is_known_modern => self.discover(credential).await,
                Dialect::Modern => match tokio::time::timeout(PROBE_PATIENCE, self.discover(credential)).await {
                    Ok(Err(fault)) if fault.is_passing() || matches!(fault, Fault::Refused(_)) => {
                        probe_fault = Some(fault);
                        continue;
                    }
                    Ok(opened) => opened,
                    Err(_) => continue,
                },
                Dialect::Streamable | Dialect::Sse => self.initialize(dialect, credential).await,
            };
            let (is_specific, problem) = match opened {
                Ok(link) => return Ok(link),
                // Only a modern server says this, so the probe was merely slow.
                Err(Fault::Unserved { error: Some(error), .. })
                    if error.code() == code::UNSUPPORTED_VERSION
                        && dialect != Dialect::Modern
                        && best.is_none()
                        && probe_fault.is_none()
                        && self.transport.options.protocol != Some(Protocol::Legacy) =>
                {
                    return self.discover(credential).await.map_err(Fault::into_failure);
                }
                Err(Fault::Unserved { error, problem, .. }) if problem.code != reentry_base::Code::Offline => {
                    (error.is_some_and(|error| error.code() != code::UNKNOWN_METHOD), problem)
                }
                Err(Fault::SessionLost(problem)) => (false, problem),
                Err(fault) => return Err(fault.into_failure()),
            };
            tracing::debug!("not {dialect:?}: {}", problem.cause);
            if best.as_ref().is_none_or(|(was_specific, _)| is_specific && !was_specific) {
                best = Some((is_specific, problem));
            }
        }
        let problem = best.map_or_else(|| self.transport.not_mcp(""), |(_, problem)| problem);
        Err(probe_fault.map_or(problem.into(), Fault::into_failure))
    }

    /// The modern era comes first, as the specification says, unless something else worked last time.
    fn dialects(&self) -> Vec<Dialect> {
        let options = &self.transport.options;
        let http = match options.protocol {
            Some(Protocol::Legacy) => vec![Dialect::Streamable],
            Some(Protocol::Auto) | None => vec![Dialect::Modern, Dialect::Streamable],
        };
        let mut dialects = match options.transport.unwrap_or_default() {
            Transport::HttpFirst => [http, vec![Dialect::Sse]].concat(),
            Transport::SseFirst => [vec![Dialect::Sse], http].concat(),
            Transport::HttpOnly => http,
            Transport::SseOnly => vec![Dialect::Sse],
        };
        if options.protocol.is_none() && options.transport.is_none() {
            let remembered = self.memory.dialect();
            dialects.sort_by_key(|dialect| Some(*dialect) != remembered);
        }
        dialects
    }

    async fn discover(&self, credential: &Arc<Credential>) -> Result<Arc<Session>, Fault> {
        let revision = Revision::LATEST_MODERN;
        let wire = Arc::new(Wire::new(self.transport.url.clone()));
        wire.set_version(revision.name());
        let opening = Session::new(self, Dialect::Modern, revision, wire.clone(), Greeting::unknown());
        let request =
            translate::request(Frame::new("server/discover", Json::EMPTY_OBJECT), &self.client, revision, None);
        let lists_ours = |fields: &Object, key| {
            fields.read::<Vec<String>>(key).is_some_and(|names| names.iter().any(|name| name == revision.name()))
        };
        let mut outcome = opening.open_with(request.clone(), credential).await?;
        if outcome
            .as_ref()
            .is_err_and(|error| error.code() == code::UNSUPPORTED_VERSION && lists_ours(&error.data(), "supported"))
        {
            outcome = opening.open_with(request, credential).await?;
        }
        match outcome {
            Ok(result) if lists_ours(&result.members(), "supportedVersions") => {
                Ok(Session::new(self, Dialect::Modern, revision, wire, Greeting { era: Era::Modern, result }))
            }
            Ok(_) => Err(self.wrong_dialect(None)),
            Err(error) => Err(self.wrong_dialect(Some(error))),
        }
    }

    async fn initialize(&self, dialect: Dialect, credential: &Arc<Credential>) -> Result<Arc<Session>, Fault> {
        let asked = self.client.revision.min(Revision::LATEST_LEGACY);
        let wire = Arc::new(Wire::new(self.transport.url.clone()));
        let opening = Session::new(self, dialect, asked, wire.clone(), Greeting::unknown());
        // Whatever ends the handshake early, a cancelled call too, also ends its stream.
        let abandoned = wire.retired.clone().drop_guard();
        if dialect == Dialect::Sse {
            opening.open_event_channel(credential).await?;
        }
        let initialize = |revision: Revision| {
            let params = Object::default().with("protocolVersion", revision.name());
            Frame::new(
                "initialize",
                params
                    .with("capabilities", self.client.declared_to(Era::Legacy))
                    .with("clientInfo", self.client.info_or_bridge()),
            )
        };
        let mut outcome = opening.open_with(initialize(asked), credential).await?;
        // A server should counter with a version of its own; some refuse, and list theirs.
        let listed =
            outcome.as_ref().err().and_then(|error| error.data().read::<Vec<String>>("supported")).unwrap_or_default();
        if let Some(other) = listed
            .iter()
            .filter_map(|name| Revision::parse(name))
            .filter(|other| other.era() == Era::Legacy && *other != asked)
            .max()
        {
            outcome = opening.open_with(initialize(other), credential).await?;
        }
        let result = outcome.map_err(|error| self.wrong_dialect(Some(error)))?;
        let version = result.members().string("protocolVersion").ok_or_else(|| self.wrong_dialect(None))?;
        wire.set_version(&version);
        let link =
            Session::new(self, dialect, Revision::for_handshake(&version), wire, Greeting { era: Era::Legacy, result });
        match link.deliver(&Frame::new("notifications/initialized", Json::EMPTY_OBJECT), credential).await {
            Ok(()) | Err(Fault::Unserved { .. }) => {}
            Err(fault) => return Err(fault),
        }
        abandoned.disarm();
        Ok(link)
    }

    fn wrong_dialect(&self, error: Option<RpcError>) -> Fault {
        let problem = match &error {
            Some(error) => {
                let versions = error
                    .data()
                    .get("supported")
                    .map(|supported| format!(" It supports {}.", text::plain(&supported.to_string(), 100)))
                    .unwrap_or_default();
                let cause = format!(
                    "The server refused the opening request: \"{}\" ({}).{versions}",
                    text::plain(&error.message(), 200),
                    error.code()
                );
                Problem::remote(
                    cause,
                    "Reentry speaks MCP 2024-11-05 to 2026-07-28. Check the URL, and any --protocol and --transport.",
                )
            }
            None => self.transport.not_mcp(""),
        };
        Fault::Unserved { status: http::StatusCode::OK, error, problem }
    }
}

impl Fault {
    fn into_failure(self) -> Self {
        match self {
            Self::Unserved { problem, .. } | Self::HungUp(problem) => Self::Failed(problem),
            other => other,
        }
    }
}

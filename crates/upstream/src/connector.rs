//! One server, and the ways to reach it. All the clients of a process share this.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::Problem;
use reentry_config::{LoginSpec, Options, Protocol, Transport};
use reentry_protocol::capabilities::McpClient;

use crate::credential::Credential;
use crate::credentials::Credentials;
use crate::fault::Fault;
use crate::http::{Origin, Sse, Streamable};
use crate::session::{Context, Dialect, Session};

const DEFAULT_PING_INTERVAL: f64 = 30.0;

/// What handshakes have shown. It is worth keeping between launches, since it spares the next one its detours.
#[derive(Clone, Copy, Default)]
pub struct Findings {
    pub dialect: Option<Dialect>,
}

pub struct Connector {
    pub(crate) credentials: Arc<Credentials>,
    pub(crate) findings: Mutex<Findings>,
    options: Options,
    origin: Arc<Origin>,
}

impl Connector {
    pub fn new(login: &LoginSpec, options: &Options, credentials: Arc<Credentials>, findings: Findings) -> Self {
        let origin = Arc::new(Origin::new(login, options));
        Self { credentials, findings: Mutex::new(findings), options: options.clone(), origin }
    }

    pub fn findings(&self) -> Findings {
        *self.findings.lock()
    }

    /// The dialects to try. The modern era comes first, as the specification says, unless another worked last time.
    pub(crate) fn dialects(&self) -> Vec<Dialect> {
        let http = match self.options.protocol {
            Some(Protocol::Legacy) => vec![Dialect::Streamable],
            Some(Protocol::Auto) | None => vec![Dialect::Modern, Dialect::Streamable],
        };
        let mut dialects = match self.options.transport.unwrap_or_default() {
            Transport::HttpFirst => [http, vec![Dialect::Sse]].concat(),
            Transport::SseFirst => [vec![Dialect::Sse], http].concat(),
            Transport::HttpOnly => http,
            Transport::SseOnly => vec![Dialect::Sse],
        };
        if self.options.protocol.is_none() && self.options.transport.is_none() {
            let remembered = self.findings().dialect;
            dialects.sort_by_key(|dialect| Some(*dialect) != remembered);
        }
        dialects
    }

    /// A session that is ready for its handshake.
    pub(crate) async fn open(
        &self,
        context: &Context,
        dialect: Dialect,
        declared: McpClient,
        credential: &Arc<Credential>,
    ) -> Result<Arc<Session>, Fault> {
        let start = |transport| Session::new(context, dialect, declared, transport);
        match dialect {
            Dialect::Sse => Sse::open(&self.origin, credential, start).await,
            Dialect::Modern | Dialect::Streamable => {
                Ok(start(Box::new(Streamable::new(self.origin.clone(), self.credentials.clone()))))
            }
        }
    }

    pub(crate) fn ping_interval(&self) -> Option<Duration> {
        let seconds = self.options.ping_interval.or(self.options.keep_alive.then_some(DEFAULT_PING_INTERVAL));
        seconds.map(Duration::from_secs_f64)
    }

    pub(crate) fn not_mcp(&self) -> Problem {
        self.origin.not_mcp("")
    }
}

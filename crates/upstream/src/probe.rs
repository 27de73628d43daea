//! The probe: a request that runs no tool. How it fares shows whether a failure was the request's own.

use std::sync::Arc;
use std::time::Duration;

use reentry_protocol::{Era, Frame, Json, code};
use tokio::time::timeout;

use crate::credential::Credential;
use crate::error::Unauthorized;
use crate::fault::{Failure, Fault};
use crate::habits::{Habits, PROBES};
use crate::request::Request;
use crate::session::Session;

const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) enum Probed {
    Works,
    /// It got past the door, but is slow or unknown there.
    Inconclusive,
    /// It did not reach the server, or was told to wait.
    Unheard,
    Refused(Box<Failure>),
    Unauthorized(Box<Unauthorized>),
}

impl Probed {
    pub fn works(&self) -> bool {
        matches!(self, Self::Works)
    }
}

pub(crate) struct Probe {
    request: Frame,
    /// It has worked on this server. Otherwise the server only claims to have it.
    pub is_proven: bool,
}

impl Probe {
    pub fn choose(habits: Habits, session: &Session) -> Self {
        let (proven, capabilities) = (habits.probe, session.greeting().capabilities());
        let claimed = PROBES.into_iter().find(|(_, capability)| capabilities.has(capability)).map(|(method, _)| method);
        let method = proven.or(claimed).unwrap_or(last_resort(session));
        Self { request: Frame::new(method, Json::EMPTY_OBJECT), is_proven: proven.is_some() }
    }

    /// A list that fails inside the server shows nothing by failing again.
    pub fn apart_from(self, failure: &Failure, session: &Session) -> Self {
        match failure.method == self.request.method() && failure.has_code(code::INTERNAL) {
            true => Self { request: Frame::new(last_resort(session), Json::EMPTY_OBJECT), is_proven: false },
            false => self,
        }
    }

    pub async fn send(&self, session: &Arc<Session>, credential: &Arc<Credential>) -> Probed {
        self.send_within(PATIENCE, session, credential).await
    }

    pub async fn send_within(
        &self,
        patience: Duration,
        session: &Arc<Session>,
        credential: &Arc<Credential>,
    ) -> Probed {
        match timeout(patience, session.request(Request::new(&self.request), credential)).await {
            Ok(Ok(_)) => Probed::Works,
            Ok(Err(Fault::Unauthorized(refusal))) => Probed::Unauthorized(refusal),
            // Its reply would come on a stream that a session on trial does not have.
            Ok(Err(Fault::Refused(failure)))
                if failure.has_status(|status| status == 202) && failure.reply.is_none() =>
            {
                Probed::Works
            }
            Ok(Err(Fault::Refused(failure))) if failure.has_code(code::UNKNOWN_METHOD) && !self.is_proven => {
                Probed::Inconclusive
            }
            Ok(Err(Fault::Refused(failure))) if !failure.is_rate_limit() => Probed::Refused(failure),
            Ok(Err(_)) => Probed::Unheard,
            Err(_) => Probed::Inconclusive,
        }
    }
}

fn last_resort(session: &Session) -> &'static str {
    if session.era() == Era::Modern { "server/discover" } else { "ping" }
}

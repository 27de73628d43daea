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
    /// It got no answer, or was told to wait.
    Unclear,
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
        let last_resort = if session.era() == Era::Modern { "server/discover" } else { "ping" };
        let method = proven.or(claimed).unwrap_or(last_resort);
        Self { request: Frame::new(method, Json::EMPTY_OBJECT), is_proven: proven.is_some() }
    }

    pub async fn send(&self, session: &Arc<Session>, credential: &Arc<Credential>) -> Probed {
        match timeout(PATIENCE, session.request(Request::new(&self.request), credential)).await {
            Ok(Ok(_)) => Probed::Works,
            Ok(Err(Fault::Unauthorized(refusal))) => Probed::Unauthorized(refusal),
            // Its reply would come on a stream that a session on trial does not have.
            Ok(Err(Fault::Refused(failure)))
                if failure.has_status(|status| status == 202) && failure.reply.is_none() =>
            {
                Probed::Works
            }
            Ok(Err(Fault::Refused(failure))) if failure.has_code(code::UNKNOWN_METHOD) && !self.is_proven => {
                Probed::Unclear
            }
            Ok(Err(Fault::Refused(failure))) if !failure.is_rate_limit() => Probed::Refused(failure),
            _ => Probed::Unclear,
        }
    }
}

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

const LEAST_PATIENCE: Duration = Duration::from_secs(2);
const MOST_PATIENCE: Duration = Duration::from_secs(5);

/// A probe that takes much longer than the refusal did is not being refused in the same way.
pub(crate) fn patience_after(refusal: &Failure) -> Duration {
    (LEAST_PATIENCE + refusal.took).min(MOST_PATIENCE)
}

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
    patience: Duration,
}

impl Probe {
    pub fn choose(habits: Habits, session: &Session, failure: &Failure) -> Self {
        let capabilities = session.greeting().capabilities();
        let claimed = PROBES.into_iter().find(|(_, capability)| capabilities.has(capability)).map(|(method, _)| method);
        // A list that fails inside the server shows nothing by failing again.
        let is_broken = |list: &&str| *list == failure.method && failure.has_code(code::INTERNAL);
        let list = habits.probe.or(claimed).filter(|list| !is_broken(list));
        let last_resort = if session.era() == Era::Modern { "server/discover" } else { "ping" };
        Self {
            request: Frame::new(list.unwrap_or(last_resort), Json::EMPTY_OBJECT),
            is_proven: list.is_some() && habits.probe.is_some(),
            patience: patience_after(failure),
        }
    }

    pub async fn send(&self, session: &Arc<Session>, credential: &Arc<Credential>) -> Probed {
        match timeout(self.patience, session.request(Request::new(&self.request), credential)).await {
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

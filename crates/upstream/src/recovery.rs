//! Sending again when the server certainly did not run a message, after curing what nobody's help is needed for.

use std::sync::Arc;

use crate::credential::Credential;
use crate::credentials::Credentials;
use crate::error::Unauthorized;
use crate::fault::Fault;
use crate::phrases;
use crate::session::Session;
use crate::sessions::Sessions;

/// Other processes may replace a token while this one is still trying the last.
const MAX_RENEWALS: usize = 3;

pub(crate) struct Recovery {
    pub sessions: Arc<Sessions>,
    pub credentials: Arc<Credentials>,
}

impl Recovery {
    pub fn new(sessions: Sessions) -> Self {
        Self { credentials: sessions.connector.credentials.clone(), sessions: Arc::new(sessions) }
    }

    /// Runs `attempt` on the current session, which is opened first if there is none.
    pub async fn run<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn(Arc<Session>, Arc<Credential>) -> F,
    ) -> Result<T, Fault> {
        let mut credential = self.credentials.current().await?;
        let (mut renewals, mut rebuilt) = (0, false);
        loop {
            if credential.access.missing_secret.is_some() {
                return Err(Fault::Unauthorized(Unauthorized::unsent(credential, "a key is missing")));
            }
            let (session, ended) = match self.sessions.get(&credential).await {
                Ok(session) => (Some(session.clone()), attempt(session, credential.clone()).await),
                Err(Fault::Refused(failure)) => return Err(failure.problem.into()),
                Err(fault) => (None, Err(fault)),
            };
            let is_stateful = session.as_ref().is_some_and(|session| session.transport.is_stateful());
            match (ended, session) {
                (Err(Fault::Refused(failure)), Some(session)) if phrases::session_is_lost(&failure, is_stateful) => {
                    session.retire();
                    if std::mem::replace(&mut rebuilt, true) {
                        return Err(failure.problem.into());
                    }
                }
                (Err(Fault::Refused(failure)), Some(session)) => {
                    let refusal = failure.status.zip(failure.error());
                    if is_stateful
                        && refusal.is_some_and(|(status, error)| phrases::may_mean_lost_session(status, &error))
                    {
                        session.lose();
                    }
                    return Err(Fault::Refused(failure));
                }
                (Err(Fault::Unauthorized(refusal)), Some(session))
                    if is_stateful && !rebuilt && phrases::names_session(&refusal.reason) =>
                {
                    rebuilt = true;
                    session.retire();
                }
                (Err(Fault::Unauthorized(refusal)), _)
                    if !refusal.wants_more_scopes()
                        && renewals < MAX_RENEWALS
                        && !(renewals > 0 && credential.access.renewed) =>
                {
                    renewals += 1;
                    credential = self.credentials.replace(&refusal).await?.ok_or(Fault::Unauthorized(refusal))?;
                }
                (ended, _) => return ended,
            }
        }
    }

    /// Runs `attempt` with the current credential, and again if the daemon turns out to have a newer one.
    pub async fn with_credential<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn(Arc<Credential>) -> F,
    ) -> Result<T, Fault> {
        match attempt(self.credentials.current().await?).await {
            // A server may refuse a stream to a token that is good for calls, so only calls may spend a refresh.
            Err(Fault::Unauthorized(refusal)) => {
                self.credentials.doubt();
                let next = self.credentials.current().await?;
                if next.headers == refusal.credential.headers {
                    Err(Fault::Unauthorized(refusal))
                } else {
                    attempt(next).await
                }
            }
            ended => ended,
        }
    }

    /// Sends a request that belongs to one session.
    pub async fn request_on(
        &self,
        session: &Arc<Session>,
        request: &reentry_protocol::Frame,
    ) -> Result<reentry_protocol::Frame, Fault> {
        let request = crate::request::Request::new(request);
        self.with_credential(|credential| async move { session.request(request, &credential).await })
            .await
            .or_else(Fault::into_reply)
    }

    /// Sends a notification or a response that belongs to one session.
    pub async fn send_on(&self, session: &Arc<Session>, message: &reentry_protocol::Frame) -> Result<(), Fault> {
        self.with_credential(|credential| async move { session.send(message, &credential).await }).await
    }
}

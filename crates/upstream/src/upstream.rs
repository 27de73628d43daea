//! A server as one client sees it, over as many sessions and credentials as it takes.

use std::sync::{Arc, Weak};
use std::time::Duration;

use reentry_protocol::capabilities::McpClient;
use reentry_protocol::{Era, Frame, translate};
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use crate::connector::Connector;
use crate::error::Error;
use crate::recovery::Recovery;
use crate::request::Request;
use crate::session::{Context, Job, Listener, Session};
use crate::sessions::Sessions;
use crate::streams;
use crate::subscriptions::Subscriptions;

/// A server's reply, and the session that it came over.
pub struct Reply {
    pub frame: Frame,
    pub session: Arc<Session>,
}

pub struct Upstream {
    pub client: Arc<McpClient>,
    pub subscriptions: Arc<Subscriptions>,
    recovery: Arc<Recovery>,
    _jobs: AbortOnDropHandle<()>,
}

impl Upstream {
    pub fn new(connector: Arc<Connector>, client: Arc<McpClient>, listener: Weak<dyn Listener>) -> Self {
        let (jobs, queued) = mpsc::unbounded_channel();
        let context = Context { client: client.clone(), listener, jobs };
        let recovery = Arc::new(Recovery::new(Sessions::new(connector, context)));
        let subscriptions = Arc::new(Subscriptions::new(recovery.clone()));
        let jobs = AbortOnDropHandle::new(tokio::spawn(do_jobs(queued, recovery.clone(), subscriptions.clone())));
        Self { client, subscriptions, recovery, _jobs: jobs }
    }

    /// The session that is open now.
    pub fn session(&self) -> Option<Arc<Session>> {
        self.recovery.sessions.current()
    }

    /// The same, opened first if there is none.
    pub async fn connect(&self) -> Result<Arc<Session>, Error> {
        Ok(self.recovery.run(|session, _| async { Ok(session) }).await?)
    }

    /// Sends a request, and gives the server's reply, which may be an error. Dropping the future cancels the request.
    pub async fn request(&self, request: Request<'_>) -> Result<Reply, Error> {
        let last_session = &parking_lot::Mutex::new(None);
        let attempt = |session: Arc<Session>, credential| async move {
            *last_session.lock() = Some(session.clone());
            if let Some(level) = request.log_level.filter(|_| session.era() == Era::Legacy) {
                self.subscriptions.lower_log_level(level);
                Box::pin(self.subscriptions.sync_with(&session)).await;
            }
            if translate::takes_rounds(request.frame.method()) {
                session.stream_settled.cancelled().await;
            }
            let log_level = self.subscriptions.log_level();
            let frame = session.request(Request { log_level: log_level.as_deref(), ..request }, &credential).await?;
            Ok(Reply { frame, session })
        };
        match (self.recovery.run(attempt).await, last_session.lock().take()) {
            (Err(fault), Some(session)) => Ok(Reply { frame: fault.into_reply()?, session }),
            (ended, _) => Ok(ended?),
        }
    }

    /// Sends a notification.
    pub async fn notify(&self, notification: &Frame) -> Result<(), Error> {
        Ok(self.recovery.send_on(&self.connect().await?, notification).await?)
    }

    /// Sends the response to a request that the server made on `session`.
    pub async fn answer(&self, session: &Arc<Session>, response: &Frame) -> Result<(), Error> {
        Ok(self.recovery.send_on(session, response).await?)
    }

    /// Resolves once whatever the server announces will be heard, as far as the current session allows.
    pub async fn listening(&self) {
        if let Some(session) = self.session() {
            tokio::join!(self.subscriptions.sync_with(&session), session.stream_settled.cancelled());
        }
    }

    /// Stops using the session. Requests that are running on it may still finish.
    pub fn retire_session(&self) {
        self.recovery.sessions.retire();
    }

    /// Ends the session at the server.
    pub async fn close(&self) {
        if let Some(session) = self.session() {
            session.end(self.recovery.credentials.last_known()).await;
        }
    }
}

impl Drop for Upstream {
    fn drop(&mut self) {
        self.retire_session();
    }
}

async fn do_jobs(
    mut jobs: mpsc::UnboundedReceiver<(Arc<Session>, Job)>,
    recovery: Arc<Recovery>,
    subscriptions: Arc<Subscriptions>,
) {
    let mut started = Instant::now();
    while let Some((session, job)) = jobs.recv().await {
        let (recovery, subscriptions) = (recovery.clone(), subscriptions.clone());
        match job {
            Job::Start => {
                started = Instant::now();
                streams::start(&recovery, &session);
                tokio::spawn(async move {
                    subscriptions.sync_with(&session).await;
                    session.ready.cancel();
                });
            }
            Job::Send(message, token) => {
                tokio::spawn(async move {
                    if let Err(fault) = recovery.send_on(&session, &message).await {
                        tracing::debug!("a message did not reach the server: {}", Error::from(fault).into_problem());
                    }
                    drop(token);
                });
            }
            Job::Replace => {
                tokio::spawn(async move {
                    // The pause keeps a server that hangs up at once from being hammered.
                    tokio::time::sleep_until(started + Duration::from_secs(2)).await;
                    if let Some(listener) = session.listener() {
                        listener.may_have_missed();
                    }
                });
            }
        }
    }
}

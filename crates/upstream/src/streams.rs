//! What runs beside a session's requests: the stream for messages that belong to none, and the pings.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use reentry_base::Backoff;
use reentry_protocol::{Frame, Json};
use tokio::time::{Instant, sleep, timeout};

use crate::fault::Fault;
use crate::phrases;
use crate::recovery::Recovery;
use crate::session::{Dialect, Session};

/// A server drops what it has no stream for, so a first call gives the stream this long to open.
const HEAD_START: Duration = Duration::from_millis(250);
/// A stream that stayed open for this long has worked.
const LASTED: Duration = Duration::from_secs(5);

/// The pauses between the connections of a stream: short after one that lasted, longer after each that did not.
pub(crate) struct Reconnection {
    backoff: Backoff,
    since: Instant,
}

impl Reconnection {
    pub fn new() -> Self {
        Self { backoff: Backoff::new(Duration::from_millis(100), Duration::from_secs(15)), since: Instant::now() }
    }

    pub async fn wait(&mut self, asked: Option<Duration>) {
        if self.since.elapsed() > LASTED {
            self.backoff.reset();
        }
        sleep(self.backoff.fail_for(Instant::now().into_std(), asked)).await;
        self.since = Instant::now();
    }
}

pub(crate) fn start(recovery: &Arc<Recovery>, session: &Arc<Session>) {
    if session.dialect == Dialect::Streamable {
        session.while_alive(follow(recovery.clone(), session.clone()));
        let settled = session.stream_settled.clone();
        tokio::spawn(async move {
            let _ = timeout(HEAD_START, settled.cancelled()).await;
            settled.cancel();
        });
    } else {
        session.stream_settled.cancel();
    }
    if let Some(interval) = recovery.sessions.connector.ping_interval().filter(|_| session.dialect != Dialect::Modern) {
        session.while_alive(keep_alive(recovery.clone(), session.clone(), interval));
    }
}

async fn keep_alive(recovery: Arc<Recovery>, session: Arc<Session>, interval: Duration) {
    loop {
        sleep(interval).await;
        let _ = recovery.request_on(&session, &Frame::new("ping", Json::EMPTY_OBJECT)).await;
    }
}

async fn follow(recovery: Arc<Recovery>, session: Arc<Session>) {
    let (session, mut reconnection, mut was_open, mut retry) = (&session, Reconnection::new(), false, None);
    loop {
        match recovery
            .with_credential(|credential| async move { session.transport.follow(session, &credential).await })
            .await
        {
            Ok(asked) => (was_open, retry) = (true, asked),
            Err(Fault::Unauthorized(_)) => recovery.credentials.next_change().await,
            // A 404 to the very first GET is how some servers say that they have no such stream.
            Err(Fault::Refused(failure))
                if was_open && phrases::session_is_lost(&failure, session.transport.is_stateful()) =>
            {
                return session.lose();
            }
            Err(fault) if fault.is_passing() => {}
            Err(Fault::Refused(failure)) if was_open && failure.status == Some(StatusCode::CONFLICT) => {}
            Err(_) => return,
        }
        reconnection.wait(retry).await;
    }
}

//! What runs beside a session's requests: the streams that stay open, and the pings.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::Backoff;
use reentry_protocol::{Frame, Json};
use tokio::time::{Instant, sleep, timeout};

use crate::credential::Credential;
use crate::fault::Fault;
use crate::recovery::{Recovery, Sending};
use crate::request::Request;
use crate::session::{Dialect, Session};

/// A server drops what it has no stream for, so a first call gives the stream this long to open.
const HEAD_START: Duration = Duration::from_millis(250);
/// A stream that stayed open for this long has worked.
const LASTED: Duration = Duration::from_secs(5);
pub(crate) const RECONNECT: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(30));
/// For a stream that the server has never granted. It probably has none, but may have been in trouble.
const RETRY_REFUSED: Backoff = Backoff::new(Duration::from_secs(5), Duration::from_secs(900));

/// What has become of a stream so far.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum History {
    #[default]
    Untried,
    NeverOpen,
    OpenSince(Instant),
    /// It has been open, and something may have been missed since.
    Down,
}

/// A stream that is opened again whenever it ends.
pub(crate) struct LastingStream<'a> {
    recovery: &'a Recovery,
    session: &'a Arc<Session>,
    history: Mutex<History>,
}

impl<'a> LastingStream<'a> {
    pub fn new(recovery: &'a Recovery, session: &'a Arc<Session>) -> Self {
        Self { recovery, session, history: Mutex::default() }
    }

    pub fn note_open(&self) {
        let before = std::mem::replace(&mut *self.history.lock(), History::OpenSince(Instant::now()));
        // A modern stream cannot be resumed, so even a clean end leaves a gap.
        let had_gap = match before {
            History::Untried => false,
            History::OpenSince(_) => self.session.dialect == Dialect::Modern,
            History::NeverOpen | History::Down => true,
        };
        if let Some(listener) = self.session.listener().filter(|_| had_gap) {
            listener.may_have_missed();
        }
    }

    /// `read` opens the stream, calls [`Self::note_open`], reads it to its end, and gives the pause that the server wants.
    pub async fn keep_open<F: Future<Output = Result<Option<Duration>, Fault>>>(
        &self,
        read: impl Fn(Arc<Credential>) -> F,
    ) {
        let (mut reconnect, mut retry_refused) = (RECONNECT, RETRY_REFUSED);
        while self.session.is_alive() {
            let (began, credential) = (Instant::now(), self.recovery.credential().await);
            let ended = match &credential {
                Ok(credential) => read(credential.clone()).await,
                Err(fault) => Err(fault.clone()),
            };
            let history = *self.history.lock();
            if matches!(history, History::OpenSince(opened) if opened >= began && opened.elapsed() > LASTED) {
                reconnect.reset();
            }
            let (was_open, now) = (matches!(history, History::OpenSince(_) | History::Down), Instant::now().into_std());
            let fault = match ended {
                Ok(asked) => {
                    sleep(reconnect.fail_for(now, asked)).await;
                    continue;
                }
                // This is how the specification says that there is no such stream.
                Err(Fault::Refused(failure)) if !was_open && failure.has_status(|status| status == 405) => return,
                Err(fault) => fault,
            };
            *self.history.lock() = if was_open { History::Down } else { History::NeverOpen };
            let backoff = if was_open || fault.is_passing() { &mut reconnect } else { &mut retry_refused };
            let (pause, renewed) = (backoff.fail_for(now, fault.wait()), self.recovery.credentials.next_change());
            if let (true, Ok(credential)) = (was_open, credential) {
                self.recovery.look_into_stream(fault, self.session, credential).await;
            }
            let _ = timeout(pause, renewed).await;
        }
    }
}

pub(crate) fn start(recovery: &Arc<Recovery>, session: &Arc<Session>) {
    if session.dialect == Dialect::Streamable {
        tokio::spawn(follow(recovery.clone(), session.clone()));
    } else {
        session.stream_settled.cancel();
    }
    if let Some(interval) = recovery.sessions.connector.ping_interval().filter(|_| session.dialect != Dialect::Modern) {
        session.while_alive(keep_alive(recovery.clone(), session.clone(), interval));
    }
}

/// Keeps the stream for messages that belong to no request. Replies may come on it too, so it outlasts the last request.
async fn follow(recovery: Arc<Recovery>, session: Arc<Session>) {
    let (session, stream) = (&session, &LastingStream::new(&recovery, &session));
    let on_open = &|| {
        session.stream_settled.cancel();
        stream.note_open();
    };
    let read = |credential| async move {
        let ended = session.transport.follow(session, &credential, on_open).await;
        session.stream_settled.cancel();
        ended
    };
    let head_start = async {
        sleep(HEAD_START).await;
        session.stream_settled.cancel();
    };
    tokio::select! {
        _ = async { tokio::join!(stream.keep_open(read), head_start) } => {}
        () = session.finished() => {}
    }
}

async fn keep_alive(recovery: Arc<Recovery>, session: Arc<Session>, interval: Duration) {
    let ping = &Frame::new("ping", Json::EMPTY_OBJECT);
    let sending = Sending { message: Some(ping), on: Some(&session), ..Sending::default() };
    loop {
        sleep(interval).await;
        let send =
            |session: Arc<Session>, credential| async move { session.request(Request::new(ping), &credential).await };
        let _ = recovery.run(sending, send).await;
    }
}

//! The requests of one session that have no reply yet, and the signs that the server is at work on them.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use reentry_protocol::Frame;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::request::{Request, Tag};

struct Entry {
    /// For a reply that comes on the shared stream.
    reply: Option<oneshot::Sender<Frame>>,
}

#[derive(Default)]
pub(crate) struct PendingRequests {
    last_id: AtomicU64,
    entries: Mutex<HashMap<u64, Entry>>,
    emptied: Notify,
    excuses: Arc<Mutex<Excuses>>,
}

/// Why the server's silence is no fault of its own.
#[derive(Default)]
struct Excuses {
    open: usize,
    last_ended: Option<Instant>,
}

/// While this lives the server is waiting for its client, so no request times out.
pub struct Excuse(Arc<Mutex<Excuses>>);

impl Drop for Excuse {
    fn drop(&mut self) {
        let mut excuses = self.0.lock();
        excuses.open -= 1;
        excuses.last_ended = Some(Instant::now());
    }
}

/// One request that has been sent. Dropping it stops the wait for its reply.
pub(crate) struct Pending<'a> {
    pub id: u64,
    pub tag: Option<Tag>,
    /// It is a `subscriptions/listen`, which may be silent for ever.
    pub is_listen: bool,
    all: &'a PendingRequests,
}

/// The number in a reply's id. Some servers turn it into a string.
pub(crate) fn id_number(reply: &Frame) -> Option<u64> {
    reply.id().and_then(|id| id.read().or_else(|| id.read::<String>()?.parse().ok()))
}

impl PendingRequests {
    pub fn add(&self, request: &Request) -> Pending<'_> {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        self.entries.lock().insert(id, Entry { reply: None });
        Pending { id, tag: request.tag, is_listen: request.frame.method() == "subscriptions/listen", all: self }
    }

    /// Hands over a reply that came on the shared stream.
    pub fn resolve(&self, reply: Frame) {
        let waiter = id_number(&reply).and_then(|id| self.entries.lock().get_mut(&id)?.reply.take());
        if let Some(waiter) = waiter {
            let _ = waiter.send(reply);
        }
    }

    /// The shared stream is gone, and the replies that it would have brought.
    pub fn hang_up(&self) {
        for entry in self.entries.lock().values_mut() {
            entry.reply = None;
        }
    }

    pub fn excuse(&self) -> Excuse {
        self.excuses.lock().open += 1;
        Excuse(self.excuses.clone())
    }

    pub async fn all_ended(&self) {
        loop {
            let emptied = self.emptied.notified();
            if self.entries.lock().is_empty() {
                return;
            }
            emptied.await;
        }
    }
}

impl Pending<'_> {
    /// To be called before the request is sent, since its reply may overtake the response to the sending.
    pub fn shared_reply(&self) -> oneshot::Receiver<Frame> {
        let (waiter, reply) = oneshot::channel();
        if let Some(entry) = self.all.entries.lock().get_mut(&self.id) {
            entry.reply = Some(waiter);
        }
        reply
    }

    /// The last time at which the server's silence about this request was none, or was excused.
    pub fn last_alive(&self) -> Option<Instant> {
        let excuses = self.all.excuses.lock();
        if self.is_listen || excuses.open > 0 { Some(Instant::now()) } else { excuses.last_ended }
    }

    /// Runs `work`. `None` once the request has shown no life for `limit`.
    pub async fn unless_silent<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Option<T> {
        let (mut work, mut since) = (pin!(work), Instant::now());
        loop {
            match timeout_at(since + limit, &mut work).await {
                Ok(done) => return Some(done),
                Err(_) => since = self.last_alive().filter(|alive| *alive > since)?,
            }
        }
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        let mut entries = self.all.entries.lock();
        entries.remove(&self.id);
        if entries.is_empty() {
            self.all.emptied.notify_waiters();
        }
    }
}

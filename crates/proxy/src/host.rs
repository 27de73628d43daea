//! A legacy host's side of the connection: what it is told unasked, and what it is asked.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use reentry_protocol::{Frame, Json, Outcome, RpcError, code};
use tokio::sync::oneshot;

use crate::outlet::Outlet;

/// How much a server may say before the host has finished its handshake.
const MAX_EARLY: usize = 256;

pub(crate) struct Host {
    outlet: Mutex<Option<Outlet>>,
    /// What waits for the handshake to end, or for a stream to open.
    backlog: Mutex<(Vec<Frame>, Readiness)>,
    asked: Mutex<HashMap<u64, oneshot::Sender<Outcome>>>,
    next_id: AtomicU64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Readiness {
    Handshaking,
    Ready,
}

impl Host {
    pub fn new() -> Self {
        Self {
            outlet: Mutex::new(None),
            backlog: Mutex::new((Vec::new(), Readiness::Handshaking)),
            asked: Mutex::default(),
            next_id: AtomicU64::new(1),
        }
    }

    pub fn set_outlet(&self, outlet: Option<Outlet>) {
        *self.outlet.lock() = outlet;
        self.flush();
    }

    pub fn mark_ready(&self) {
        if std::mem::replace(&mut self.backlog.lock().1, Readiness::Ready) == Readiness::Handshaking {
            self.flush();
        }
    }

    pub fn has_stream(&self) -> bool {
        self.outlet.lock().as_ref().is_some_and(Outlet::is_open)
    }

    pub fn full_outlet(&self) -> Option<Outlet> {
        self.outlet.lock().as_ref().filter(|outlet| outlet.is_full()).cloned()
    }

    /// Sends a message that belongs to no request.
    pub fn tell(&self, frame: Frame) {
        {
            let (backlog, _) = &mut *self.backlog.lock();
            if backlog.len() >= MAX_EARLY {
                backlog.remove(0);
            }
            backlog.push(frame);
        }
        self.flush();
    }

    fn flush(&self) {
        if let ((backlog, Readiness::Ready), Some(outlet)) =
            (&mut *self.backlog.lock(), self.outlet.lock().as_ref().filter(|outlet| outlet.is_open()))
        {
            backlog.drain(..).for_each(|frame| outlet.send(frame));
        }
    }

    /// Sends a request by way of `send`, under an id of our own. Dropping the future cancels it.
    pub async fn ask(&self, request: Frame, send: impl Fn(Frame)) -> Outcome {
        struct Asked<'a, F: Fn(Frame)>(&'a Host, u64, F);
        impl<F: Fn(Frame)> Drop for Asked<'_, F> {
            fn drop(&mut self) {
                if self.0.asked.lock().remove(&self.1).is_some() {
                    (self.2)(Frame::cancellation(&Json::of(self.1)));
                }
            }
        }
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let (sender, answer) = oneshot::channel();
        self.asked.lock().insert(id, sender);
        send(request.with_id(Json::of(id)));
        let _asked = Asked(self, id, send);
        answer.await.unwrap_or_else(|_| Err(RpcError::new(code::BRIDGE, "The host went away.")))
    }

    /// False if no request of ours is open under `id`.
    pub fn answered(&self, id: Option<&Json>, outcome: Outcome) -> bool {
        let asker = id.and_then(Json::read).and_then(|id: u64| self.asked.lock().remove(&id));
        asker.map(|asker| asker.send(outcome)).is_some()
    }
}

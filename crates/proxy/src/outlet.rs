//! Messages on their way to the host.
//!
//! Sending never waits, so no answer is lost or reordered. Whoever reads from the server waits for
//! [`Outlet::room`] first, which passes a slow host's pace on to the server.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use reentry_protocol::Frame;
use tokio::sync::{Notify, mpsc};

/// How much may wait for a host before Reentry stops reading for it.
const ROOM: usize = 4 << 20;
/// What a waiting message takes besides its own bytes.
const OVERHEAD: usize = 512;

pub enum Outgoing {
    One(Frame),
    Batch(Vec<Frame>),
}

impl Outgoing {
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::One(frame) => frame.to_bytes(),
            Self::Batch(frames) => {
                [b"[", frames.iter().map(Frame::to_bytes).collect::<Vec<_>>().join(&b',').as_slice(), b"]"].concat()
            }
        }
    }

    fn weight(&self) -> usize {
        match self {
            Self::One(frame) => frame.size() + OVERHEAD,
            Self::Batch(frames) => frames.iter().map(|frame| frame.size() + OVERHEAD).sum(),
        }
    }
}

#[derive(Default)]
struct Unread {
    weight: AtomicUsize,
    fell: Notify,
}

/// A way to the host: standard output, or one HTTP response.
#[derive(Clone)]
pub struct Outlet {
    queue: mpsc::UnboundedSender<Outgoing>,
    unread: Arc<Unread>,
}

/// The end of an [`Outlet`] from which its messages are written.
pub struct Outflow {
    queue: mpsc::UnboundedReceiver<Outgoing>,
    unread: Arc<Unread>,
}

impl Outlet {
    pub fn new() -> (Self, Outflow) {
        let ((sender, receiver), unread) = (mpsc::unbounded_channel(), Arc::<Unread>::default());
        (Self { queue: sender, unread: unread.clone() }, Outflow { queue: receiver, unread })
    }

    pub fn send(&self, frame: Frame) {
        self.send_outgoing(Outgoing::One(frame));
    }

    pub(crate) fn send_outgoing(&self, message: Outgoing) {
        self.unread.weight.fetch_add(message.weight(), Ordering::SeqCst);
        let _ = self.queue.send(message);
    }

    pub(crate) fn unread(&self) -> usize {
        self.unread.weight.load(Ordering::SeqCst)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.unread() > ROOM && self.is_open()
    }

    /// Resolves once the host has caught up, or has gone.
    pub(crate) async fn room(&self) {
        loop {
            let fell = self.unread.fell.notified();
            if !self.is_full() {
                return;
            }
            fell.await;
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        !self.queue.is_closed()
    }

    pub(crate) async fn closed(&self) {
        self.queue.closed().await;
    }
}

impl Outflow {
    /// `None` once every outlet has been dropped.
    pub async fn next(&mut self) -> Option<Outgoing> {
        let message = self.queue.recv().await?;
        self.taken(&message);
        Some(message)
    }

    pub(crate) fn ready(&mut self) -> Option<Outgoing> {
        let message = self.queue.try_recv().ok()?;
        self.taken(&message);
        Some(message)
    }

    fn taken(&self, message: &Outgoing) {
        let weight = message.weight();
        let before = self.unread.weight.fetch_sub(weight, Ordering::SeqCst);
        if before > ROOM && before - weight <= ROOM {
            self.unread.fell.notify_waiters();
        }
    }
}

impl Drop for Outflow {
    fn drop(&mut self) {
        self.queue.close();
        self.unread.fell.notify_waiters();
    }
}

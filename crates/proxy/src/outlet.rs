//! Messages on their way to the host.

use reentry_protocol::Frame;
use tokio::sync::mpsc;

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
}

/// A way to the host: standard output, or one HTTP response.
#[derive(Clone)]
pub struct Outlet(mpsc::UnboundedSender<Outgoing>);

impl Outlet {
    pub fn new() -> (Self, mpsc::UnboundedReceiver<Outgoing>) {
        let (sender, receiver) = mpsc::unbounded_channel();
        (Self(sender), receiver)
    }

    pub fn send(&self, frame: Frame) {
        self.send_outgoing(Outgoing::One(frame));
    }

    pub(crate) fn send_outgoing(&self, message: Outgoing) {
        let _ = self.0.send(message);
    }

    pub(crate) fn is_open(&self) -> bool {
        !self.0.is_closed()
    }

    pub(crate) async fn closed(&self) {
        self.0.closed().await;
    }
}

use tokio_util::sync::CancellationToken;

/// The end of one host connection, in its two steps.
#[derive(Clone, Default)]
pub(crate) struct Lifetime {
    /// The host has closed its end, so nobody is left to ask.
    pub closing: CancellationToken,
    pub closed: CancellationToken,
}

impl Lifetime {
    /// Runs `work` until it ends or the connection does.
    pub fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.closed.clone().run_until_cancelled_owned(work));
    }
}

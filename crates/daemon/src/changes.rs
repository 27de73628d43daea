//! Word that the status has changed, from any part to the one that publishes it.

use tokio::sync::Notify;

#[derive(Default)]
pub(crate) struct Changes(Notify);

impl Changes {
    pub fn note(&self) {
        self.0.notify_one();
    }

    /// Resolves at once if there has been a change since it last resolved.
    pub async fn next(&self) {
        self.0.notified().await;
    }
}

//! The comparison of what the host has with the truth.

use std::sync::Arc;
use std::time::Duration;

use reentry_base::Backoff;
use reentry_protocol::{Era, Frame, Json};
use reentry_upstream::Error;
use tokio::time::{Instant, timeout};

use super::catalog::Catalog;
use super::list::List;
use super::shown::Shown;
use crate::host::Host;
use crate::listens::Listens;
use crate::upstreams::Upstreams;

pub(crate) struct Watch {
    pub upstreams: Arc<Upstreams>,
    pub catalog: Arc<Catalog>,
    pub shown: Arc<Shown>,
    pub listens: Arc<Listens>,
    pub host: Arc<Host>,
}

impl Watch {
    /// For the life of the connection: whenever asked to, reaches the server again and announces what differs.
    pub async fn keep_lists_true(self: Arc<Self>) {
        loop {
            self.shown.recheck.notified().await;
            let mut backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(30));
            while let Err(error) = self.compare_lists().await {
                self.shown.set_stale(true);
                if matches!(error, Error::Unauthorized(_)) {
                    break;
                }
                let _ = timeout(backoff.fail(Instant::now().into_std()), self.shown.recheck.notified()).await;
            }
        }
    }

    async fn compare_lists(&self) -> Result<(), Error> {
        let upstreams = self.upstreams.all();
        let Some(upstream) = upstreams.last() else { return Ok(()) };
        self.shown.set_stale(false);
        for other in
            upstreams.iter().filter(|other| Arc::ptr_eq(other, upstream) || other.subscriptions.has_resources())
        {
            other.connect().await?;
        }
        for list in self.shown.lists() {
            let began = Instant::now();
            if self.shown.note_true(list, &self.catalog.fetch(upstream, list).await?) {
                if !self.catalog.has_changed_since(began) {
                    self.shown.note_announced(list, Instant::now());
                }
                self.announce(list);
            }
        }
        Ok(())
    }

    /// Tells the host of a change that Reentry found, in whichever era it listens.
    pub fn announce(&self, list: List) {
        let change = Frame::new(list.changed, Json::EMPTY_OBJECT);
        self.listens.deliver(&change, None);
        if self.upstreams.all().iter().any(|upstream| upstream.client.era() == Era::Legacy) {
            self.host.tell(change);
        }
    }
}

//! The pause that a server asks for with `Retry-After`.

use std::time::Duration;

use reentry_base::Backoff;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

/// A rate limit may outlast a short pause, or several.
const SUSPECT_AFTER: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
struct Asked {
    /// The first time since a request last worked.
    since: Instant,
    until: Instant,
}

#[derive(Default)]
pub(crate) struct Pause(watch::Sender<Option<Asked>>);

impl Pause {
    /// True if the refusals have lasted well beyond their pauses, so that waiting may not be the cure.
    pub fn note(&self, asked: Duration, now: Instant) -> bool {
        let earlier = *self.0.borrow();
        if earlier.is_some_and(|earlier| now < earlier.until) {
            return false;
        }
        let since = earlier.map_or(now, |earlier| earlier.since);
        self.0.send_replace(Some(Asked { since, until: now + asked.min(Backoff::LONGEST_ASKED) }));
        now - since >= SUSPECT_AFTER
    }

    /// Resolves when the pause is over, or a request has worked.
    pub async fn wait(&self) {
        let mut asked = self.0.subscribe();
        let Some(Asked { until, .. }) = *asked.borrow() else { return };
        let _ = timeout_at(until, asked.wait_for(Option::is_none)).await;
    }

    /// A request has worked.
    pub fn end(&self) {
        self.0.send_if_modified(|asked| asked.take().is_some());
    }
}

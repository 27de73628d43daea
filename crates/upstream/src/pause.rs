//! The pause that a server asks for with `Retry-After`.

use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::Backoff;
use tokio::time::Instant;

/// A refusal this long after a pause has ended is a new one.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(60);

/// When the latest pause ends.
#[derive(Default)]
pub(crate) struct Pause(Mutex<Option<Instant>>);

impl Pause {
    /// True if the refusals have outlasted an earlier pause, so that waiting may not be the cure.
    pub fn note(&self, asked: Duration, now: Instant) -> bool {
        let mut end = self.0.lock();
        if end.is_some_and(|end| now < end) {
            return false;
        }
        end.replace(now + asked.min(Backoff::LONGEST_ASKED)).is_some_and(|earlier| now < earlier + FORGOTTEN_AFTER)
    }

    pub fn remaining(&self, now: Instant) -> Duration {
        self.0.lock().map_or(Duration::ZERO, |end| end.saturating_duration_since(now))
    }

    /// A request has worked.
    pub fn end(&self) {
        *self.0.lock() = None;
    }
}

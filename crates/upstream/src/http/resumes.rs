//! When a request's broken stream is resumed, and when it is given up.

use std::time::Duration;

use reentry_base::Backoff;
use tokio::time::Instant;

use crate::pending::Pending;

const PAUSES: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(5));
/// How long resumes may fail, or bring nothing new, before the request is given up.
const RESUME_FOR: Duration = Duration::from_secs(30);
/// A connection that the server held open for this long was no failed resume.
const HELD_OPEN: Duration = Duration::from_secs(5);

pub(super) struct Resumes {
    backoff: Backoff,
    opened: Instant,
    last_id: Option<String>,
    /// A new id alone shows no life: the server may only be having the stream polled.
    last_life: Instant,
    last_advance: Instant,
}

impl Resumes {
    pub fn new() -> Self {
        let now = Instant::now();
        Self { backoff: PAUSES, opened: now, last_id: None, last_life: now, last_advance: now }
    }

    pub fn note_open(&mut self, now: Instant) {
        self.opened = now;
    }

    pub fn note_life(&mut self, now: Instant) {
        self.last_life = now;
    }

    /// A replay or a keep-alive under the same id is no advance.
    pub fn note_end(&mut self, last_id: &Option<String>, pending: &Pending, now: Instant) {
        if self.last_id == *last_id && now - self.opened <= HELD_OPEN {
            return;
        }
        (self.last_id, self.last_advance) = (last_id.clone(), now);
        if pending.heard().is_some_and(|heard| heard >= self.opened) {
            self.backoff.reset();
        }
    }

    /// `None` if it is time to give up. `limit` is the longest silence, and `asked` the pause that the server wants.
    pub fn next_pause(
        &mut self,
        pending: &Pending,
        limit: Duration,
        asked: Option<Duration>,
        now: Instant,
    ) -> Option<Duration> {
        let alive = pending.last_alive().map_or(self.last_life, |alive| alive.max(self.last_life));
        let advanced = pending
            .last_excused()
            .max(pending.last_progress())
            .map_or(self.last_advance, |at| at.max(self.last_advance));
        (now < (alive + limit).min(advanced + RESUME_FOR)).then(|| self.backoff.fail_for(now.into_std(), asked))
    }
}

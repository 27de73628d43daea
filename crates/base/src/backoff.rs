use std::time::{Duration, Instant};

/// The pauses between tries that keep failing: each is twice the last, up to a limit. It never says "stop".
#[derive(Clone, Debug)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    /// How many failures in a row cost no pause.
    free: u32,
    failures: u32,
    next_try: Option<Instant>,
}

impl Backoff {
    /// The most that a peer's own wish for a pause is heeded for.
    pub const LONGEST_ASKED: Duration = Duration::from_secs(300);

    pub const fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest, free: 0, failures: 0, next_try: None }
    }

    pub const fn with_free_failures(self, free: u32) -> Self {
        Self { free, ..self }
    }

    /// Counts a failure, and gives the pause before the next try.
    pub fn fail(&mut self, now: Instant) -> Duration {
        self.fail_for(now, None)
    }

    /// The same, where the peer may have asked for a longer pause, as by `Retry-After`.
    pub fn fail_for(&mut self, now: Instant, asked: Option<Duration>) -> Duration {
        let own = match self.failures.checked_sub(self.free) {
            Some(doublings) => self.first.saturating_mul(1 << doublings.min(31)).min(self.longest),
            None => Duration::ZERO,
        };
        let pause = own.max(asked.unwrap_or_default().min(Self::LONGEST_ASKED));
        self.failures = self.failures.saturating_add(1);
        self.next_try = Some(now + pause);
        pause
    }

    /// After a success, the next failure is the first again.
    pub fn reset(&mut self) {
        (self.failures, self.next_try) = (0, None);
    }

    /// What is left of the pause.
    pub fn remaining(&self, now: Instant) -> Duration {
        self.next_try.map_or(Duration::ZERO, |next_try| next_try.saturating_duration_since(now))
    }

    pub fn is_due(&self, now: Instant) -> bool {
        self.remaining(now).is_zero()
    }

    /// How many tries have failed in a row.
    pub fn failures(&self) -> u32 {
        self.failures
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn seconds(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    #[test]
    fn pauses_double_up_to_the_limit_and_start_over_after_a_success() {
        let (mut backoff, now) = (Backoff::new(seconds(1), seconds(5)).with_free_failures(1), Instant::now());
        assert_eq!([(); 5].map(|()| backoff.fail(now)), [0, 1, 2, 4, 5].map(seconds));
        assert!((0..100).all(|_| backoff.fail(now) == seconds(5)));
        assert!(!backoff.is_due(now + seconds(4)) && backoff.is_due(now + seconds(5)));
        backoff.reset();
        assert!(backoff.is_due(now));
        assert_eq!([(); 2].map(|()| backoff.fail(now)), [0, 1].map(seconds));
    }

    #[test]
    fn a_peer_can_lengthen_a_pause_within_reason_and_never_shorten_it() {
        let (mut backoff, now) = (Backoff::new(seconds(2), seconds(2)), Instant::now());
        let pauses = [seconds(0), seconds(60), Duration::MAX].map(|asked| backoff.fail_for(now, Some(asked)));
        assert_eq!(pauses, [seconds(2), seconds(60), Backoff::LONGEST_ASKED]);
    }
}

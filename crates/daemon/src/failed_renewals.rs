//! The refreshes that have failed in a row: when to try the next, and whether the grant is probably dead.

use std::time::{Duration, Instant};

use reentry_base::{Backoff, Problem, Timestamp};

/// For about the first minute, so that a short outage is over within seconds of its end.
const QUICK: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(4));
const SLOW: Backoff = Backoff::new(Duration::from_secs(8), Duration::from_secs(60)).with_free_failures(20);
/// How many suspect failures in a row may mean a dead grant.
pub(crate) const SUSPECT_TRIES: u32 = 3;
/// How long a provider's own errors must also have lasted.
const SUSPECT_AFTER: Duration = Duration::from_secs(45);

/// What a failed refresh says about the grant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sign {
    /// Nothing: no connection, a rate limit, a locked store or a wrong secret.
    Nothing,
    /// Some providers stumble over a revoked grant.
    ServerError,
    /// A "no" that is not in OAuth's words may be a gateway's, or the provider's.
    UnknownRefusal,
    /// The provider's own "no", which is no proof: a rule, a scope or a client may be changed back.
    ProvidersRefusal,
}

pub(crate) struct FailedRenewal {
    pub problem: Problem,
    pub sign: Sign,
    /// The pause that the provider asks for.
    pub asked: Option<Duration>,
}

impl From<Problem> for FailedRenewal {
    fn from(problem: Problem) -> Self {
        Self { problem, sign: Sign::Nothing, asked: None }
    }
}

pub(crate) struct FailedRenewals {
    /// Why the latest one failed.
    pub problem: Option<Problem>,
    /// The grant is suspect and the provider is up, so a call that has no other token may ask for a sign-in.
    pub offers_sign_in: bool,
    /// What the latest one said about the grant.
    pub sign: Sign,
    quick: Backoff,
    slow: Backoff,
    /// How many in a row were a sign of anything, and since when.
    suspect: Option<(u32, Timestamp)>,
    unknown_refusals: u32,
}

impl Default for FailedRenewals {
    fn default() -> Self {
        Self {
            problem: None,
            offers_sign_in: false,
            sign: Sign::Nothing,
            quick: QUICK,
            slow: SLOW,
            suspect: None,
            unknown_refusals: 0,
        }
    }
}

impl FailedRenewals {
    pub fn add(&mut self, FailedRenewal { problem, sign, asked }: FailedRenewal, now: Instant, wall_time: Timestamp) {
        self.quick.fail_for(now, asked);
        self.slow.fail(now);
        let (count, since) = self.suspect.unwrap_or((0, wall_time));
        self.suspect = (sign != Sign::Nothing).then_some((count.saturating_add(1), since));
        self.unknown_refusals = if sign == Sign::UnknownRefusal { self.unknown_refusals.saturating_add(1) } else { 0 };
        (self.problem, self.sign, self.offers_sign_in) = (Some(problem), sign, sign == Sign::ProvidersRefusal);
    }

    /// What is left of the pause before the next try.
    pub fn pause(&self, now: Instant) -> Duration {
        self.quick.remaining(now).max(self.slow.remaining(now))
    }

    /// The latest problem, while it is too early for another try.
    pub fn check_due(&self, now: Instant) -> Result<(), Problem> {
        self.problem.clone().filter(|_| !self.pause(now).is_zero()).map_or(Ok(()), Err)
    }

    /// Whether a try or two more will show what an unknown refusal meant.
    pub fn is_inconclusive(&self) -> bool {
        (1..SUSPECT_TRIES).contains(&self.unknown_refusals) && self.quick.failures() < SUSPECT_TRIES
    }

    pub fn suggests_dead_grant(&self, now: Timestamp) -> bool {
        self.unknown_refusals >= SUSPECT_TRIES
            || self.suspect.is_some_and(|(count, since)| count >= SUSPECT_TRIES && now.since(since) >= SUSPECT_AFTER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(signs: &[Sign], now: Instant) -> FailedRenewals {
        let mut failed = FailedRenewals::default();
        for sign in signs {
            failed.add(FailedRenewal { sign: *sign, ..Problem::offline("", "").into() }, now, Timestamp(0));
        }
        failed
    }

    #[test]
    fn pauses_stay_short_for_a_minute_and_then_grow() {
        let now = Instant::now();
        let pause = |count| after(&vec![Sign::ServerError; count], now).pause(now).as_millis();
        assert_eq!([1, 2, 4, 20, 21, 23, 500].map(pause), [500, 1000, 4000, 4000, 8000, 32_000, 60_000]);
    }

    #[test]
    fn only_an_unbroken_row_of_signs_makes_a_grant_suspect() {
        let (error, unknown, nothing) = (Sign::ServerError, Sign::UnknownRefusal, Sign::Nothing);
        let (soon, late) = (Timestamp(1000), Timestamp(0) + SUSPECT_AFTER);
        let is_suspect = |signs: &[Sign], at| after(signs, Instant::now()).suggests_dead_grant(at);
        assert!(is_suspect(&[unknown; 3], soon) && is_suspect(&[error, unknown, error], late));
        assert!(!is_suspect(&[error; 9], soon) && !is_suspect(&[error; 2], late) && !is_suspect(&[nothing; 9], late));
        assert!(!is_suspect(&[unknown, unknown, nothing, unknown], late));
    }
}

//! The refusals that a renewal did not cure. An outage looks like a dead token, and must not cost a string of refreshes.

use std::collections::HashMap;
use std::time::{Duration, Instant};

const REMEMBERED_FOR: Duration = Duration::from_secs(300);
/// An outage may answer in other words each time.
const MAX_WRONG_GUESSES: usize = 3;

/// Until when each stays ruled out, by its guess. `None` stands for a refusal with a challenge.
#[derive(Default)]
pub(crate) struct FutileRenewals(HashMap<Option<String>, Instant>);

impl FutileRenewals {
    pub fn report(&mut self, guess: Option<String>, helped: bool, now: Instant) {
        self.0.retain(|known, until| *until > now && !(helped && *known == guess));
        if !helped {
            self.0.entry(guess).or_insert(now + REMEMBERED_FOR);
        }
    }

    /// Whether a refusal with this guess earns no renewal now.
    pub fn rule_out(&self, guess: &Option<String>, now: Instant) -> bool {
        let recent = || self.0.iter().filter(|(_, until)| **until > now).map(|(known, _)| known);
        recent().any(|known| known == guess) || (guess.is_some() && recent().flatten().count() >= MAX_WRONG_GUESSES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guess(name: &str) -> Option<String> {
        Some(name.to_owned())
    }

    #[test]
    fn a_renewal_that_did_not_help_waits_for_minutes_or_for_word_that_it_did() {
        let (mut futile, now) = (FutileRenewals::default(), Instant::now());
        futile.report(guess("a"), false, now);
        assert!(futile.rule_out(&guess("a"), now + REMEMBERED_FOR / 2));
        assert!(!futile.rule_out(&guess("a"), now + REMEMBERED_FOR) && !futile.rule_out(&guess("b"), now));
        futile.report(guess("a"), true, now);
        assert!(!futile.rule_out(&guess("a"), now));
    }

    #[test]
    fn many_wrong_guesses_rule_out_every_guess_and_no_challenge() {
        let (mut futile, now) = (FutileRenewals::default(), Instant::now());
        for name in ["a", "b", "c"] {
            futile.report(guess(name), false, now);
        }
        assert!(futile.rule_out(&guess("d"), now) && !futile.rule_out(&None, now));
    }
}

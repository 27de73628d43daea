//! How often failures may be looked into in vain. A server whose tools fail often must not be flooded with probes.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::{Duration, Instant};

use reentry_base::Backoff;

use crate::fingerprint::{Class, Fingerprint};

/// For one refusal that keeps coming.
const SAME_WORDS: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(15)).with_free_failures(1);
/// For refusals that differ only in their words. It is laxer, so that a new one is looked into at once.
const SAME_CLASS: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(5)).with_free_failures(7);
/// For a server that makes up a code for each failure.
const ANY: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(2)).with_free_failures(23);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(60);

struct Ration<K> {
    fresh: Backoff,
    /// Each with the time of its last use.
    used: HashMap<K, (Backoff, Instant)>,
}

impl<K: Eq + Hash + Clone> Ration<K> {
    fn new(fresh: Backoff) -> Self {
        Self { fresh, used: HashMap::new() }
    }

    fn is_due(&self, key: &K, now: Instant) -> bool {
        self.used.get(key).is_none_or(|(backoff, _)| backoff.is_due(now))
    }

    fn spend(&mut self, key: &K, now: Instant) {
        self.used.retain(|_, (_, last)| now.duration_since(*last) < FORGOTTEN_AFTER);
        let (backoff, last) = self.used.entry(key.clone()).or_insert_with(|| (self.fresh.clone(), now));
        backoff.fail(now);
        *last = now;
    }
}

pub(crate) struct Rations {
    words: Ration<Fingerprint>,
    classes: Ration<Class>,
    all: Ration<()>,
}

impl Rations {
    pub fn new() -> Self {
        Self { words: Ration::new(SAME_WORDS), classes: Ration::new(SAME_CLASS), all: Ration::new(ANY) }
    }

    pub fn allow(&self, refusal: &Fingerprint, now: Instant) -> bool {
        self.words.is_due(refusal, now) && self.classes.is_due(&refusal.class, now) && self.all.is_due(&(), now)
    }

    /// The refusal was looked into, and nothing was cured.
    pub fn spend(&mut self, refusal: &Fingerprint, now: Instant) {
        self.words.spend(refusal, now);
        self.classes.spend(&refusal.class, now);
        self.all.spend(&(), now);
    }

    /// The refusal turned out to mean something.
    pub fn refill(&mut self, refusal: &Fingerprint) {
        self.words.used.remove(refusal);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(code: usize, words: &str) -> Fingerprint {
        Fingerprint::new(Class { status: None, code: Some(code.to_string()) }, words, "")
    }

    /// How many of 1,000 failures in ten seconds are looked into.
    fn probes(rations: &mut Rations, start: Instant, nth: impl Fn(usize) -> Fingerprint) -> usize {
        let mut count = 0;
        for n in 0..1000 {
            let now = start + Duration::from_millis(10) * n as u32;
            if rations.allow(&nth(n), now) {
                rations.spend(&nth(n), now);
                count += 1;
            }
        }
        count
    }

    #[test]
    fn a_flood_of_failures_gets_few_probes_however_it_varies() {
        let start = Instant::now();
        assert_eq!(probes(&mut Rations::new(), start, |_| refusal(1, "no")), 6);
        assert_eq!(probes(&mut Rations::new(), start, |n| refusal(1, &"o".repeat(n))), 12);
        assert_eq!(probes(&mut Rations::new(), start, |n| refusal(n, "no")), 30);
    }

    #[test]
    fn a_new_refusal_is_looked_into_at_once_and_an_old_one_in_the_end() {
        let (mut rations, start) = (Rations::new(), Instant::now());
        probes(&mut rations, start, |_| refusal(1, "no"));
        let now = start + Duration::from_secs(10);
        assert!(rations.allow(&refusal(1, "expired"), now) && !rations.allow(&refusal(1, "no"), now));
        assert!(rations.allow(&refusal(1, "no"), now + Duration::from_secs(15)));
    }
}

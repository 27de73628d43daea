//! Clicks that arrive as deep links, as a toast's do from Windows' notification centre.
//!
//! Any web page can fire such a link, so each notification's carries a random key of its own,
//! which works once and is shown to nothing but the system.

use reentry_base::{Secret, web};

/// The keys of the notifications that are up, with the notifier's number for each.
#[derive(Default)]
pub(crate) struct Clicks(Vec<(Secret, u32)>);

impl Clicks {
    pub fn link(key: &Secret) -> String {
        web::return_link(key.expose())
    }

    /// Also forgets the keys of notifications that are no longer up.
    pub fn expect(&mut self, key: Secret, number: u32, is_up: impl Fn(u32) -> bool) {
        self.0.retain(|(_, other)| *other != number && is_up(*other));
        self.0.push((key, number));
    }

    pub fn redeem(&mut self, id: &str) -> Option<u32> {
        self.0.extract_if(.., |(key, _)| key.matches(id)).next().map(|(_, number)| number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Launch;

    #[test]
    fn only_a_notifications_own_link_clicks_it_and_only_once() {
        let (mut clicks, stale, key) = (Clicks::default(), Secret::random(), Secret::random());
        clicks.expect(stale.clone(), 1, |_| true);
        clicks.expect(key.clone(), 2, |_| false);
        let Ok(Launch::Link(id)) = Launch::parse(&[Clicks::link(&key)]) else { panic!("the app refuses its own link") };
        for forged in ["", "2", &id[1..], stale.expose()] {
            assert_eq!(clicks.redeem(forged), None);
        }
        assert_eq!([clicks.redeem(&id), clicks.redeem(&id)], [Some(2), None]);
    }
}

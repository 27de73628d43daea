//! Sign-ins that ended in a way that no person can mend in the browser. A repeated call gets the cause, not a tab.

use std::time::{Duration, Instant};

use reentry_auth::Outlook;
use reentry_base::{Backoff, Problem, Result, Scopes, Timestamp, digest};
use reentry_config::LoginSpec;
use serde::{Deserialize, Serialize};

const PAUSES: Backoff = Backoff::new(Duration::from_secs(10 * 60), Duration::from_secs(6 * 3600));
const SHORT_PAUSES: Backoff = Backoff::new(Duration::from_secs(15), Duration::from_secs(10 * 60)).with_free_failures(1);
/// Hosts may reach one login with different options.
const MAX_REMEMBERED: usize = 8;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct DeadEnds(Vec<DeadEnd>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct DeadEnd {
    /// A digest of the options. Other options may fare better.
    set_up: String,
    /// What was asked for beyond the login's own scopes. A sign-in without those may fare better too.
    added_scopes: Scopes,
    problem: Problem,
    /// How often it has ended so.
    count: u8,
    at: Timestamp,
    pause: Duration,
}

fn set_up(spec: &LoginSpec) -> String {
    // Hosts differ in these without anybody having changed a thing.
    let mut spec = spec.clone();
    spec.network.desktop_variables.clear();
    digest(serde_json::json!(spec).to_string())
}

impl DeadEnds {
    pub fn add(
        &mut self,
        spec: &LoginSpec,
        added_scopes: &Scopes,
        problem: &Problem,
        outlook: Outlook,
        now: Timestamp,
    ) {
        let mut pauses = match outlook {
            Outlook::Mendable => return,
            Outlook::Passing => SHORT_PAUSES,
            Outlook::Unclear => PAUSES.with_free_failures(1),
            Outlook::Lasting => PAUSES,
        };
        let set_up = set_up(spec);
        let earlier = self.0.extract_if(.., |end| end.set_up == set_up && end.added_scopes == *added_scopes).next();
        let count = earlier.map_or(1, |earlier| earlier.count.saturating_add(1));
        // A back-off's own clock does not outlive the daemon, so only the length of its pause is used.
        let mut pause = Duration::ZERO;
        for _ in 0..count {
            pause = pauses.fail(Instant::now());
        }
        self.0.insert(
            0,
            DeadEnd { set_up, added_scopes: added_scopes.clone(), problem: problem.clone(), count, at: now, pause },
        );
        self.0.truncate(MAX_REMEMBERED);
    }

    /// Fails if a sign-in that needs `scopes` would only end the same way again.
    pub fn check(&self, spec: &LoginSpec, scopes: &Scopes, now: Timestamp) -> Result<()> {
        let set_up = set_up(spec);
        let applies = |end: &&DeadEnd| {
            end.set_up == set_up && scopes.covers(&end.added_scopes) && (end.at..end.at + end.pause).contains(&now)
        };
        let Some(DeadEnd { problem, .. }) = self.0.iter().find(applies) else { return Ok(()) };
        let remedy = format!(
            "{} Repeating this call starts no new sign-in for now; `{}` does.",
            problem.remedy,
            spec.login_command()
        );
        Err(Problem { remedy, ..problem.clone() })
    }

    /// A sign-in has worked. That says nothing of scopes that it did not get.
    pub fn forget_within(&mut self, granted: &Scopes) {
        self.0.retain(|end| !granted.covers(&end.added_scopes));
    }
}

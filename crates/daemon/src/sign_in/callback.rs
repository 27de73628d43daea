//! What a provider put in its redirect.

use reentry_auth::Refusal;
use reentry_base::Timestamp;

use crate::record::{Flow, Pending};

pub(crate) struct Callback {
    pub state: String,
    pub issuer: Option<String>,
    /// The loopback name at which it arrived.
    pub host: Option<String>,
    pub answer: Result<String, Refusal>,
}

impl Callback {
    /// `None` unless the query is one whole answer: a state, a code or an error, and nothing twice.
    pub fn parse(query: &str, host: Option<String>) -> Option<Self> {
        let pairs: Vec<(String, String)> = url::form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        let all = |key: &'static str| pairs.iter().filter(move |(name, _)| name == key).map(|(_, value)| value);
        let one = |key| all(key).next().cloned();
        let is_ambiguous = |key| one(key).is_some_and(|first| all(key).any(|value| *value != first));
        if ["state", "code", "iss", "error"].into_iter().any(is_ambiguous) {
            return None;
        }
        let answer = match one("error").filter(|error| !error.is_empty()) {
            Some(error) => Err(Refusal::new(&error, one("error_description").as_deref())),
            None => Ok(one("code").filter(|code| !code.is_empty())?),
        };
        Some(Self { state: one("state")?, issuer: one("iss"), host, answer })
    }

    pub fn is_for(&self, pending: &Pending, now: Timestamp) -> bool {
        now < pending.view.expires_at
            && matches!(&pending.flow, Flow::Code { authorization, .. } if authorization.state.matches(&self.state))
    }
}

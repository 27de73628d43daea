use reentry_base::Secret;
use reentry_config::LoginSpec;

use crate::client::Client;
use crate::habits::Habits;
use crate::provider::Provider;

/// One client at one provider, for one login.
#[derive(Clone, Copy)]
pub struct Authority<'a> {
    pub spec: &'a LoginSpec,
    pub provider: &'a Provider,
    pub client: &'a Client,
    pub habits: Habits,
}

impl<'a> Authority<'a> {
    /// A configured secret is taken from today's options, so that it can be rotated.
    pub(crate) fn secret(self) -> Option<&'a Secret> {
        self.spec.client.as_ref().map_or(self.client.secret.as_ref(), |configured| configured.secret.as_ref())
    }
}

//! A question of Reentry's own to the host, and whether a person answered it.

use std::time::Duration;

use reentry_protocol::elicitation::Action;
use reentry_protocol::{Frame, Object};
use tokio::time::Instant;

use crate::call::Call;

/// Nobody reads a prompt and dismisses it this fast. A host with no terminal, such as `claude -p`, does.
const TOO_QUICK: Duration = Duration::from_secs(1);

pub(super) struct Answered {
    pub action: Action,
    /// A form's fields.
    pub content: Object,
    /// It came so fast, from a host that answers by itself, that it is nobody's consent.
    pub is_automatic: bool,
}

/// `None` if the host could not ask anybody.
pub(super) async fn elicit(call: &Call, request: Frame) -> Option<Answered> {
    let asked = Instant::now();
    let outcome = call.ask(request).await;
    let (action, is_too_quick) = (Action::of(&outcome)?, asked.elapsed() < TOO_QUICK);
    // Any other host's quick decline is its user's own rule, and stands.
    let is_automatic = is_too_quick && call.profile().answers_by_itself;
    if (action == Action::Cancel && is_too_quick) || (action == Action::Decline && is_automatic) {
        return None;
    }
    Some(Answered { action, content: outcome.ok()?.members().child("content"), is_automatic })
}

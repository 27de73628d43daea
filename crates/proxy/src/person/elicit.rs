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
}

/// `None` if the host could not ask anybody.
pub(super) async fn elicit(call: &Call, request: Frame) -> Option<Answered> {
    let schema = request.params().child("requestedSchema");
    let is_empty_form = schema.has("properties") && schema.child("properties").iter().next().is_none();
    let asked = Instant::now();
    let outcome = call.ask(request).await;
    let (action, is_too_quick) = (Action::of(&outcome)?, asked.elapsed() < TOO_QUICK);
    // Any other host's quick decline or accept is its user's own rule, and stands.
    if is_too_quick
        && (action == Action::Cancel
            || (call.profile().answers_by_itself && (action == Action::Decline || is_empty_form)))
    {
        return None;
    }
    Some(Answered { action, content: outcome.ok()?.members().child("content") })
}

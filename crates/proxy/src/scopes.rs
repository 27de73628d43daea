//! The scopes that a tool is configured, or has been seen, to need.

use std::sync::Arc;

use reentry_base::Scopes;

use crate::call::Call;
use crate::memory::Memory;

#[derive(Clone)]
pub(crate) struct ToolScopes {
    pub memory: Arc<Memory>,
}

impl ToolScopes {
    pub fn needed_by(&self, call: &Call) -> Scopes {
        let Some(tool) = &call.tool else { return Scopes::default() };
        let learned = Some(self.memory.scopes_of(tool))
            .filter(|learned| call.policy.max_scopes.as_ref().is_none_or(|ceiling| ceiling.covers(learned)));
        call.policy.scopes_for(tool).union(&learned.unwrap_or_default())
    }

    pub fn learn(&self, call: &Call, scopes: &Scopes) {
        if let Some(tool) = &call.tool {
            self.memory.note_scopes(tool, scopes);
        }
    }
}

//! The scopes that a call is configured, or has been seen, to need.

use std::sync::Arc;

use reentry_base::{Scopes, digest};
use reentry_protocol::Json;

use crate::call::Call;
use crate::memory::Memory;

#[derive(Clone)]
pub(crate) struct ToolScopes {
    pub memory: Arc<Memory>,
}

impl ToolScopes {
    pub fn needed_by(&self, call: &Call) -> Scopes {
        let Some(tool) = &call.tool else { return Scopes::default() };
        let learned = self.memory.has_scopes().then(|| self.memory.scopes_of(&key(tool, call)));
        let allowed = learned.filter(|learned| call.policy.max_scopes.as_ref().is_none_or(|max| max.covers(learned)));
        call.policy.scopes_for(tool).union(&allowed.unwrap_or_default())
    }

    pub fn learn(&self, call: &Call, scopes: &Scopes) {
        if let Some(tool) = &call.tool {
            self.memory.note_scopes(key(tool, call), scopes);
        }
    }

    /// After a person's no, the server gets the word again.
    pub fn unlearn(&self, call: &Call) {
        self.learn(call, &Scopes::default());
    }
}

/// A tool may need a scope for some arguments only, so a challenge teaches nothing about others.
fn key(tool: &str, call: &Call) -> String {
    let arguments = call.request.params().get("arguments").cloned().unwrap_or(Json::NULL);
    digest([tool.as_bytes(), b"\0", arguments.as_bytes()].concat())
}

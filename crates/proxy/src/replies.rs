//! Replies in the host's era, still without the host's id.

use std::sync::Arc;

use reentry_protocol::capabilities::Greeting;
use reentry_protocol::translate::{self, Crossing};
use reentry_protocol::{Era, Frame, Json, Outcome, Revision};
use reentry_upstream::Reply;

use crate::call::Call;
use crate::lists::Catalog;
use crate::memory::Memory;

pub(crate) struct Replies {
    pub memory: Arc<Memory>,
    pub catalog: Arc<Catalog>,
}

impl Replies {
    /// One that Reentry wrote.
    pub fn own(&self, call: &Call, outcome: Outcome) -> Frame {
        let outcome = match call.era() {
            Era::Legacy => outcome,
            Era::Modern => outcome
                .map(|result| translate::complete(result.members(), call.method(), self.memory.greeting().info())),
        };
        Frame::response(Json::NULL, outcome)
    }

    pub fn translated(&self, call: &Call, Reply { frame, session }: Reply) -> Frame {
        let is_bridged_down = (session.era(), call.era()) == (Era::Modern, Era::Legacy);
        let tool = call.tool.as_deref().filter(|_| is_bridged_down).and_then(|name| self.catalog.tool(name));
        let crossing = Crossing {
            method: call.method(),
            server: session.revision(),
            host: call.client().revision,
            wraps_output: tool.is_some_and(|tool| tool.wraps_output),
        };
        let outcome = translate::outcome(frame.outcome(), &crossing, || session.greeting().info());
        frame.with_outcome(outcome)
    }

    /// A result that the server with this greeting once gave.
    pub fn remembered(&self, call: &Call, result: Json, greeting: &Greeting) -> Frame {
        let server = if greeting.era == Era::Modern { Revision::LATEST_MODERN } else { Revision::LATEST_LEGACY };
        let crossing = Crossing { method: call.method(), server, host: call.client().revision, wraps_output: false };
        self.own(call, translate::outcome(Ok(result), &crossing, || greeting.info()))
    }
}

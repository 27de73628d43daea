//! Which requests are answered here, and which go to the server.

use std::sync::Arc;

use reentry_protocol::elicitation::TRACK;
use reentry_protocol::{Era, Frame, Json, Outcome, RpcError, code, translate};

use crate::Proxy;
use crate::call::{Call, Stop};
use crate::lists::List;

impl Proxy {
    /// The reply to a call, still without the host's id.
    pub(crate) async fn route(self: &Arc<Self>, call: &Arc<Call>) -> Frame {
        call.room().await;
        let (verdict, outcome) = match self.dispatch(call).await {
            Ok(reply) => return reply,
            Err(Stop::Failed(problem)) => {
                tracing::warn!("{problem}");
                ("error", call.failure(code::BRIDGE, &format!("Reentry: {problem}")))
            }
            Err(Stop::Refused(outcome)) => ("refused", outcome),
            Err(Stop::Held(outcome)) => {
                self.approvals.give_back(call);
                ("held", outcome)
            }
        };
        let _ = call.verdict.set(verdict);
        self.own_reply(call, outcome)
    }

    // Rare paths are boxed, so that the future of an ordinary call stays small.
    async fn dispatch(self: &Arc<Self>, call: &Arc<Call>) -> Result<Frame, Stop> {
        if let Some(list) = List::of(call.method()) {
            return Box::pin(self.list(call, list)).await;
        }
        match (call.era(), call.method()) {
            (_, "tools/call") if self.is_own_tool(call) => {
                Ok(self.own_reply(call, Box::pin(self.run_own_tool(call)).await?))
            }
            (_, "tools/call") => {
                Box::pin(self.guard(call)).await?;
                self.relay(call).await
            }
            (Era::Legacy, "initialize") | (Era::Modern, "server/discover") => Ok(Box::pin(self.greet(call)).await),
            (Era::Legacy, "ping" | "logging/setLevel") => Ok(Box::pin(self.relay_if_easy(call)).await),
            (Era::Legacy, "resources/subscribe" | "resources/unsubscribe") => Box::pin(self.subscribe(call)).await,
            (Era::Legacy, TRACK) => Box::pin(self.track(call)).await,
            (Era::Modern, "subscriptions/listen") => Box::pin(self.listen(call)).await,
            (
                Era::Modern,
                removed @ ("initialize"
                | "ping"
                | "logging/setLevel"
                | "resources/subscribe"
                | "resources/unsubscribe"
                | TRACK),
            ) => Ok(self.own_reply(
                call,
                Err(RpcError::new(code::UNKNOWN_METHOD, format!("MCP 2026-07-28 has no {removed}."))),
            )),
            (_, other) if self.server.policy.restricts_calls() && other.trim().eq_ignore_ascii_case("tools/call") => {
                Err(Stop::Refused(Err(RpcError::new(code::UNKNOWN_METHOD, "The method is spelled tools/call."))))
            }
            _ => Box::pin(self.relay(call)).await,
        }
    }

    /// A reply that Reentry wrote, in the host's era.
    pub(crate) fn own_reply(&self, call: &Call, outcome: Outcome) -> Frame {
        let outcome = match call.era() {
            Era::Legacy => outcome,
            Era::Modern => outcome
                .map(|result| translate::complete(result.members(), call.method(), self.memory.greeting().info())),
        };
        Frame::response(Json::NULL, outcome)
    }
}

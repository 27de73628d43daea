//! A request on its way through: the further rounds that the server asks for, and the result in the host's terms.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use reentry_base::Problem;
use reentry_protocol::capabilities::Greeting;
use reentry_protocol::elicitation::{CREATE, UrlElicitation};
use reentry_protocol::translate::{self, Crossing, InputRequired};
use reentry_protocol::{Era, Frame, Json, Object, Outcome, Revision, code};

use crate::Proxy;
use crate::call::{Call, Stop};
use crate::person::gateway::{self, Visit};
use crate::person::rounds;
use crate::send::Answered;

/// A server that holds a call open by state-only rounds uses one for each of its own time limits.
const MAX_ROUNDS: usize = 40;
const PAUSE_BETWEEN_EMPTY_ROUNDS: Duration = Duration::from_millis(250);

impl Proxy {
    pub(crate) async fn relay(self: &Arc<Self>, call: &Arc<Call>) -> Result<Frame, Stop> {
        let mut request = call.request.clone();
        let mut visit = Visit::default();
        for _ in 0..MAX_ROUNDS {
            let answered = visit.while_sending(pin!(self.send(call, &request))).await?;
            call.note_resent();
            let outcome = answered.reply.outcome();
            let links = UrlElicitation::demanded_by(&outcome);
            if !links.is_empty() {
                match Box::pin(self.meet_demand(call, &answered, links, &mut visit)).await? {
                    Some(for_host) => return Ok(answered.reply.with_outcome(for_host)),
                    None => continue,
                }
            }
            match outcome.ok().filter(|_| answered.link.era() == Era::Modern).as_ref().and_then(InputRequired::read) {
                Some(input) if !self.host_takes(call, &input) => {
                    request = input.retry(request, Box::pin(self.gather(call, &input, &mut visit)).await?)
                }
                _ => {
                    visit.finish(call);
                    return Ok(gateway::with_unshown_link(call, self.translated(call, answered)));
                }
            }
        }
        Err(Problem::remote(
            format!("The server still wanted more input after {MAX_ROUNDS} rounds."),
            "Try the call again.",
        )
        .into())
    }

    /// Whether the server's round can go to the host as it is. Under approvals it cannot: the
    /// host's retry would be a new call, and need a new approval.
    fn host_takes(&self, call: &Call, input: &InputRequired) -> bool {
        let is_plain =
            |request: &Frame| match UrlElicitation::read(&request.params()).filter(|_| request.method() == CREATE) {
                Some(link) => self.host_shows(call, &link) && !call.profile().https_links_only,
                None => call.client().lacks_for(request).is_none(),
            };
        call.era() == Era::Modern
            && !self.server.policy.has_approvals()
            && !input.state.as_ref().and_then(Json::read::<String>).is_some_and(|state| rounds::is_handle(&state))
            && input.requests.iter().all(|(_, request)| is_plain(request))
    }

    async fn gather(
        self: &Arc<Self>,
        call: &Arc<Call>,
        input: &InputRequired,
        visit: &mut Visit,
    ) -> Result<Object, Stop> {
        if input.requests.is_empty() {
            tokio::time::sleep(PAUSE_BETWEEN_EMPTY_ROUNDS).await;
        }
        let mut answers = Object::default();
        let mut questions = Vec::new();
        for (key, request) in &input.requests {
            match UrlElicitation::read(&request.params()).filter(|_| request.method() == CREATE) {
                Some(link) => answers.set(key, self.visit_for_round(call, key, link, visit).await?.into_result()),
                None => questions
                    .push(async move { (key, request.method(), self.ask_for_server(call, request.clone()).await) }),
            }
        }
        for (key, method, answer) in futures_util::future::join_all(questions).await {
            let unanswered = |error: reentry_protocol::RpcError| match error.code() {
                code::MISSING_CAPABILITY if call.era() == Era::Modern => Stop::Refused(Err(error)),
                _ => Problem::remote(
                    format!("The server asked for {method}, and got no answer: {}", error.message()),
                    "Use a host that supports it.",
                )
                .into(),
            };
            answers.set(key, answer.map_err(unanswered)?);
        }
        Ok(answers)
    }

    pub(crate) fn translated(&self, call: &Call, Answered { reply, link }: Answered) -> Frame {
        let is_bridged_down = (link.era(), call.era()) == (Era::Modern, Era::Legacy);
        let wraps_output = call
            .tool
            .as_deref()
            .filter(|_| is_bridged_down)
            .and_then(|name| self.listed_tool(name))
            .is_some_and(|tool| tool.wraps_output);
        let crossing =
            Crossing { method: call.method(), server: link.revision, host: call.client().revision, wraps_output };
        let outcome = translate::outcome(reply.outcome(), &crossing, || link.greeting.info());
        reply.with_outcome(outcome)
    }

    pub(crate) fn translate_remembered(&self, call: &Call, result: Json, greeting: &Greeting) -> Outcome {
        let server = if greeting.era == Era::Modern { Revision::LATEST_MODERN } else { Revision::LATEST_LEGACY };
        let crossing = Crossing { method: call.method(), server, host: call.client().revision, wraps_output: false };
        translate::outcome(Ok(result), &crossing, || greeting.info())
    }
}

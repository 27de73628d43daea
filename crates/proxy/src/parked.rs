//! Asking a modern host. It takes no requests, so the call is parked, the host gets
//! `input_required` with a random handle, and its retry resumes the call where it stood.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Timestamp, random_id};
use reentry_protocol::translate::InputRequired;
use reentry_protocol::{Era, Frame, Json, Object, RpcError, code};
use tokio::sync::oneshot;

use crate::call::{Call, Round, Stage};

/// Marks a `requestState` as ours. Any other is the server's, and passes through.
const HANDLE_PREFIX: &str = "reentry.";
const PARKING_TIME: Duration = Duration::from_secs(600);

/// A server that is itself behind a Reentry has such states too, and they cannot go to the host as they are.
pub(crate) fn is_handle(state: &str) -> bool {
    state.starts_with(HANDLE_PREFIX)
}

struct Ticket {
    call: Arc<Call>,
    /// By the wall clock, since a timer does not count sleep.
    expires_at: Timestamp,
    resume: oneshot::Sender<Object>,
}

/// The calls that wait for a host's retry, by handle. A handle works once.
#[derive(Default)]
pub(crate) struct Parked(Mutex<HashMap<String, Ticket>>);

impl Parked {
    /// Runs a call's work. While the call is parked the work stands still, so a call that the
    /// host abandons never runs. `None` if the host did not come back.
    pub async fn drive<T>(&self, call: &Arc<Call>, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        if call.era() == Era::Legacy {
            return Some(work.await);
        }
        let reply = loop {
            tokio::select! {
                biased;
                () = call.abandoned() => break None,
                reply = &mut work => break Some(reply),
                () = call.questions.added.notified() => if self.park(call).await.is_none() { break None },
            }
        };
        call.questions.close();
        reply
    }

    async fn park(&self, call: &Arc<Call>) -> Option<()> {
        let Some((round, questions)) = call.questions.next_round() else { return Some(()) };
        let key = |index: usize| format!("reentry-{round}-{index}");
        let requests = questions
            .iter()
            .enumerate()
            .filter_map(|(index, question)| Some((key(index), question.request.clone()?)))
            .collect();
        let handle = format!("{HANDLE_PREFIX}{}", random_id());
        let (resume, resumed) = oneshot::channel();
        {
            let mut tickets = self.0.lock();
            tickets.retain(|_, ticket| !ticket.resume.is_closed());
            tickets.insert(
                handle.clone(),
                Ticket { call: call.clone(), expires_at: Timestamp::now() + PARKING_TIME, resume },
            );
        }
        call.advance(
            Stage::Parked,
            Some(Frame::response(
                Json::NULL,
                Ok(InputRequired { requests, state: Some(handle.as_str().into()) }.into_result()),
            )),
        );

        let answers = tokio::time::timeout(PARKING_TIME, resumed).await.ok()?.ok()?;
        for (index, question) in questions.into_iter().enumerate() {
            match answers.get(&key(index)) {
                Some(answer) => _ = question.answer.send(Ok(answer.clone())),
                None if question.request.is_none() => _ = question.answer.send(Ok(Json::EMPTY_OBJECT)),
                None if call.questions.may_renew() => call.questions.add(question),
                None => {}
            }
        }
        Some(())
    }

    /// Hands a retry to its parked call.
    pub fn resume(&self, handle: &str, method: &str, params: &Object, round: Round) -> Result<Arc<Call>, RpcError> {
        let refusal = |reason: &str| {
            RpcError::new(
                code::INVALID_PARAMS,
                format!("This requestState {reason}. Send the request again without it."),
            )
        };
        let unknown = || refusal("is unknown, used or expired");
        let mut tickets = self.0.lock();
        let original = &tickets.get(handle).ok_or_else(unknown)?.call.request;
        let before = original.params();
        let unchanged = |key| match (before.get(key), params.get(key)) {
            (Some(before), Some(now)) => before.same_as(now),
            (before, now) => before == now,
        };
        if original.method() != method || !["name", "uri", "arguments"].into_iter().all(unchanged) {
            return Err(refusal("belongs to another request"));
        }
        let is_live = |ticket: &Ticket| {
            !ticket.resume.is_closed() && !ticket.call.is_interrupted() && Timestamp::now() < ticket.expires_at
        };
        let Ticket { call, resume, .. } = tickets.remove(handle).filter(is_live).ok_or_else(unknown)?;
        // The round begins here and now, so that a cancellation on the very next line finds it.
        call.advance(Stage::Open(round), None);
        let _ = resume.send(params.child("inputResponses"));
        Ok(call)
    }

    pub fn abandon_all(&self) {
        self.0.lock().clear();
    }
}

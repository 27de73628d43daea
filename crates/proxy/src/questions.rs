//! What a call wants to ask a modern host. It takes no requests, so the questions wait for the call's next round.

use parking_lot::Mutex;
use reentry_protocol::{Frame, Object, Outcome, RpcError, code};
use tokio::sync::{Notify, oneshot};

/// Clients give up after ten rounds. Renewals stop early, to leave some for the server.
const MAX_ROUNDS_FOR_RENEWAL: u32 = 7;
/// How many rounds to assume gone when a request arrives in the middle of the server's own.
const ROUNDS_OF_UNKNOWN_PAST: u32 = 3;

pub(crate) struct Question {
    /// `None` only renews the host's time limit.
    pub request: Option<Frame>,
    pub answer: oneshot::Sender<Outcome>,
}

enum State {
    Open {
        waiting: Vec<Question>,
        rounds: u32,
    },
    /// The call is over, so no round is left to ask in.
    Closed,
}

pub(crate) struct Questions {
    state: Mutex<State>,
    pub added: Notify,
}

impl Questions {
    pub fn new(params: &Object) -> Self {
        let rounds =
            if params.has("requestState") || params.has("inputResponses") { ROUNDS_OF_UNKNOWN_PAST } else { 0 };
        Self { state: Mutex::new(State::Open { waiting: Vec::new(), rounds }), added: Notify::new() }
    }

    pub async fn ask(&self, request: Option<Frame>) -> Outcome {
        let (answer, answered) = oneshot::channel();
        self.add(Question { request, answer });
        answered
            .await
            .unwrap_or_else(|_| Err(RpcError::new(code::BRIDGE, "The host did not come back with an answer.")))
    }

    pub fn add(&self, question: Question) {
        if let State::Open { waiting, .. } = &mut *self.state.lock() {
            waiting.push(question);
            self.added.notify_one();
        }
    }

    /// The number of the next round and its questions, if somebody still waits for any.
    pub fn next_round(&self) -> Option<(u32, Vec<Question>)> {
        let State::Open { waiting, rounds } = &mut *self.state.lock() else { return None };
        waiting.retain(|question| !question.answer.is_closed());
        if waiting.is_empty() {
            return None;
        }
        *rounds += 1;
        Some((*rounds - 1, std::mem::take(waiting)))
    }

    /// Whether the host has shown that it does rounds, and has some to spare.
    pub fn may_renew(&self) -> bool {
        matches!(*self.state.lock(), State::Open { rounds: 1..MAX_ROUNDS_FOR_RENEWAL, .. })
    }

    pub fn close(&self) {
        *self.state.lock() = State::Closed;
    }
}

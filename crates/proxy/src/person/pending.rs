//! One sign-in, as this connection follows it. All the connection's calls share its one prompt.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::Result;
use reentry_ipc::SignIn;
use reentry_protocol::Era;
use reentry_protocol::elicitation::UrlElicitation;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::wording::Wording;
use crate::call::Call;

/// After this long a host's prompt may be in a window that the person is not looking at.
pub(super) const REMINDER_DELAY: Duration = Duration::from_secs(15);
/// For this long after a prompt is accepted, or a sign-in ends, it counts as having just happened.
pub(super) const RECENT: Duration = Duration::from_secs(60);

/// The ways to ask, from the best down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rung {
    /// Error -32042, on which the host prompts and then repeats its call. Only `--elicitation error` starts here.
    Error,
    Url,
    Form,
    /// The desktop app's notification, or else the browser itself.
    OutsideHost,
}

/// What the calls that are held for the sign-in are waiting on.
#[derive(Clone)]
pub(super) enum PromptState {
    Unasked,
    /// The person's answer to the prompt.
    Open {
        since: Instant,
    },
    /// The person's consent in the browser.
    Accepted {
        since: Instant,
    },
    /// The same, after a notification or a tab that the host knows nothing of.
    OutsideHost,
    Declined,
    /// Nothing could be put in front of the person, for this reason, so the link has to go out as text.
    Unseen(String),
}

pub(super) struct PendingSignIn {
    pub sign_in: SignIn,
    pub outcome: watch::Sender<Option<Result<()>>>,
    /// Each held call has a receiver.
    pub prompt: watch::Sender<PromptState>,
    /// What shows the prompt. It outlives the call that raised it.
    pub prompting: Mutex<Option<AbortOnDropHandle<()>>>,
    /// The call through which the host learnt the elicitation id, and how it did.
    pub elicited_by: Mutex<Option<(Arc<Call>, Rung)>>,
}

impl PendingSignIn {
    pub fn new(sign_in: SignIn) -> Self {
        Self {
            sign_in,
            outcome: watch::Sender::new(None),
            prompt: watch::Sender::new(PromptState::Unasked),
            prompting: Mutex::new(None),
            elicited_by: Mutex::new(None),
        }
    }

    pub async fn ended(&self) -> Result<()> {
        let mut outcome = self.outcome.subscribe();
        outcome.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone()).unwrap_or(Ok(()))
    }

    /// Joins the prompt that is up. True if there is none, so that the caller has to raise one.
    pub fn join(&self, era: Era) -> (watch::Receiver<PromptState>, bool) {
        let others_wait = self.prompt.receiver_count() > 0;
        let is_up = match *self.prompt.borrow() {
            // A modern host says nothing when it drops a prompt.
            PromptState::Open { since } => others_wait && (era == Era::Legacy || since.elapsed() < REMINDER_DELAY),
            PromptState::Accepted { since } => others_wait || since.elapsed() < RECENT,
            PromptState::OutsideHost => others_wait,
            _ => false,
        };
        if !is_up {
            *self.prompting.lock() = None;
            self.prompt.send_replace(PromptState::Open { since: Instant::now() });
        }
        (self.prompt.subscribe(), !is_up)
    }

    pub fn elicitation(&self, call: &Call, url: &url::Url) -> UrlElicitation {
        let message = Wording::of_line(call).sign_in_link(&self.sign_in);
        UrlElicitation { id: self.sign_in.id.clone(), url: url.to_string(), message }
    }
}

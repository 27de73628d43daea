//! Putting a sign-in in front of the person, in the best way that the host has.

use std::sync::Arc;
use std::time::Duration;

use reentry_base::{Problem, Result, web};
use reentry_config::{Elicitation, OpenBrowser};
use reentry_ipc::{Announce, ClaimTab, DeclineSignIn, ReleaseTab, SignIn};
use reentry_protocol::Era;
use reentry_protocol::elicitation::{self, Action};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::hold::Person;
use super::pending::{PendingSignIn, PromptState, REMINDER_DELAY};
use crate::call::Call;

/// The ways to ask, from the best down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rung {
    /// Error -32042, on which the host prompts and then repeats its call.
    Error,
    Url,
    Form,
    /// The desktop app's notification, or else the browser itself.
    OutsideHost,
}

#[derive(Clone)]
pub(crate) struct Ladder {
    pub person: Arc<Person>,
    pub open_browser: OpenBrowser,
}

impl Ladder {
    /// `is_repeatable` says whether the host would, and may, repeat the call after an error.
    pub(super) fn best_rung(&self, call: &Call, sign_in: &SignIn, is_repeatable: bool) -> Rung {
        let (person, shows_url) = (&self.person, self.person.host_shows_url(call, &sign_in.url));
        if is_repeatable && person.prefers_error(call, shows_url && call.profile().retries_on_error) {
            Rung::Error
        } else if shows_url || (person.elicitation == Elicitation::Request && call.era() == Era::Legacy) {
            Rung::Url
        } else if person.host_shows_forms(call) && self.open_browser != OpenBrowser::Never {
            Rung::Form
        } else {
            Rung::OutsideHost
        }
    }

    /// Goes down from `rung` until something has been put in front of the person.
    pub(super) async fn prompt(self, call: Arc<Call>, pending: Arc<PendingSignIn>, rung: Rung) {
        let sign_in = &pending.sign_in;
        let reminder = (rung != Rung::OutsideHost).then(|| self.remind(sign_in));
        let mut action = None;
        if rung == Rung::Url {
            *pending.elicited_by.lock() = Some(call.clone());
            action = Action::of(&call.ask(pending.elicitation(&sign_in.url).request()).await);
        }
        let host_opens = action.is_some();
        if action.is_none() && (rung == Rung::Form || (rung == Rung::Url && self.person.host_shows_forms(&call))) {
            let question =
                format!("{} Sign in now? Your browser will open at {}.", sign_in.summary(), web::domain(&sign_in.url));
            action = Action::of(&call.ask(elicitation::question(&question)).await);
        }
        drop(reminder);
        let shown = match action {
            Some(Action::Decline | Action::Cancel) => {
                let _ = self.person.daemon.ask(DeclineSignIn { id: sign_in.id.clone() }).await;
                pending.prompt.send_replace(PromptState::Declined);
                return;
            }
            Some(Action::Accept) if host_opens => self.claim_tab(sign_in, true).await.map(|_| ()),
            Some(Action::Accept) => self.open_tab(sign_in, true).await,
            None => self.prompt_outside(sign_in).await,
        };
        pending.prompt.send_replace(match shown {
            Ok(()) => PromptState::Accepted { since: Instant::now() },
            Err(problem) => PromptState::Unseen(format!("{} ", problem.cause)),
        });
    }

    async fn prompt_outside(&self, sign_in: &SignIn) -> Result<()> {
        let announce = Announce { login: sign_in.login.clone(), id: sign_in.id.clone(), delay: Duration::ZERO };
        let opens_now = match self.open_browser {
            OpenBrowser::Never => return Ok(()),
            OpenBrowser::Always => true,
            OpenBrowser::Auto => self.person.daemon.ask(announce).await?,
        };
        if opens_now {
            self.open_tab(sign_in, false).await?;
            if sign_in.user_code.as_ref().is_some_and(|code| !sign_in.url.as_str().contains(code)) {
                return Err(Problem::denied("The page that has opened asks for a code.", ""));
            }
        }
        Ok(())
    }

    async fn claim_tab(&self, sign_in: &SignIn, by_person: bool) -> Result<bool> {
        self.person.daemon.ask(ClaimTab { login: sign_in.login.clone(), id: sign_in.id.clone(), by_person }).await
    }

    async fn open_tab(&self, sign_in: &SignIn, by_person: bool) -> Result<()> {
        if !self.claim_tab(sign_in, by_person).await? {
            return Ok(());
        }
        let opened = reentry_platform::open_browser(&sign_in.url).await;
        if opened.is_err() {
            let _ = self.person.daemon.ask(ReleaseTab { login: sign_in.login.clone(), id: sign_in.id.clone() }).await;
        }
        opened
    }

    /// Has the desktop app notify too, unless the handle is dropped in time.
    pub(super) fn remind(&self, sign_in: &SignIn) -> AbortOnDropHandle<()> {
        let (daemon, is_wanted) = (self.person.daemon.clone(), self.open_browser != OpenBrowser::Never);
        let announce = Announce { login: sign_in.login.clone(), id: sign_in.id.clone(), delay: REMINDER_DELAY };
        AbortOnDropHandle::new(tokio::spawn(async move {
            if is_wanted {
                let _ = daemon.ask(announce).await;
            }
        }))
    }
}

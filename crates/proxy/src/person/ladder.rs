//! Putting a sign-in in front of the person, in the best way that the host has.

use std::sync::Arc;
use std::time::Duration;

use reentry_base::{Problem, Result, web};
use reentry_config::{Elicitation, OpenBrowser};
use reentry_ipc::{Announce, ClaimTab, SignIn};
use reentry_protocol::Era;
use reentry_protocol::elicitation::{self, Action};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::sign_in::{Followed, Prompt};
use crate::Proxy;
use crate::call::Call;

/// After this long a host's prompt may be in a window that the person is not looking at.
pub(super) const REMINDER_DELAY: Duration = Duration::from_secs(15);

/// The rows of the ladder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Way {
    Error,
    Link,
    Form,
    Outside,
}

impl Proxy {
    pub(super) fn way(&self, call: &Call, sign_in: &SignIn, is_list: bool) -> Way {
        let mode = self.server.options.elicitation.unwrap_or_default();
        let (is_legacy, shows_link) = (call.era() == Era::Legacy, self.host_shows_url(call, &sign_in.url));
        // No host repeats a list after the error.
        if !is_list && self.prefers_error(call, shows_link && call.profile().retries_on_error) {
            Way::Error
        } else if shows_link || (mode == Elicitation::Request && is_legacy) {
            Way::Link
        } else if self.host_shows_forms(call) && self.server.options.open_browser != Some(OpenBrowser::Never) {
            Way::Form
        } else {
            Way::Outside
        }
    }

    /// Whether to answer with error -32042; `by_default` decides when no flag does.
    pub(crate) fn prefers_error(&self, call: &Call, by_default: bool) -> bool {
        let mode = self.server.options.elicitation.unwrap_or_default();
        call.era() == Era::Legacy && (mode == Elicitation::Error || (mode == Elicitation::Auto && by_default))
    }

    pub(crate) fn host_shows_url(&self, call: &Call, url: &url::Url) -> bool {
        self.may_elicit(call)
            && call.client().shows_links()
            && web::is_secure(url)
            && (url.scheme() == "https" || !call.profile().https_links_only)
    }

    pub(crate) fn host_shows_forms(&self, call: &Call) -> bool {
        self.may_elicit(call) && call.client().shows_forms()
    }

    fn may_elicit(&self, call: &Call) -> bool {
        call.can_ask() && self.server.options.elicitation != Some(Elicitation::Off)
    }

    /// Goes down the ladder from `way` until something has been put in front of the person.
    pub(super) async fn prompt(self: Arc<Self>, call: Arc<Call>, followed: Arc<Followed>, way: Way) {
        let sign_in = &followed.sign_in;
        let reminder = (way != Way::Outside).then(|| self.remind(sign_in));
        let mut action = None;
        if way == Way::Link {
            followed.asking.lock().told = Some(call.clone());
            action = Action::of(&call.ask(followed.link(&sign_in.url).request()).await);
        }
        let host_opens = action.is_some();
        if action.is_none() && (way == Way::Form || (way == Way::Link && self.host_shows_forms(&call))) {
            let question =
                format!("{} Sign in now? Your browser will open at {}.", sign_in.summary(), web::domain(&sign_in.url));
            action = Action::of(&call.ask(elicitation::question(&question)).await);
        }
        drop(reminder);
        let shown = match action {
            Some(Action::Decline | Action::Cancel) => return drop(followed.prompt.send_replace(Prompt::Declined)),
            Some(Action::Accept) if host_opens => self.claim_tab(sign_in, true).await.map(drop),
            Some(Action::Accept) => self.open_tab(sign_in, true).await,
            None => self.prompt_outside(sign_in).await,
        };
        followed.asking.lock().since = Instant::now();
        followed.prompt.send_replace(
            shown.map_or_else(|problem| Prompt::Unseen(format!("{} ", problem.cause)), |()| Prompt::Accepted),
        );
    }

    /// The last row: the desktop app's notification, or else the browser itself.
    async fn prompt_outside(&self, sign_in: &SignIn) -> Result<()> {
        let announce = Announce { login: sign_in.login.clone(), id: sign_in.id.clone(), delay: Duration::ZERO };
        let opens_now = match self.server.options.open_browser.unwrap_or_default() {
            OpenBrowser::Never => return Ok(()),
            OpenBrowser::Always => true,
            OpenBrowser::Auto => self.daemon.ask(announce).await?,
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
        self.daemon.ask(ClaimTab { login: sign_in.login.clone(), id: sign_in.id.clone(), by_person }).await
    }

    async fn open_tab(&self, sign_in: &SignIn, by_person: bool) -> Result<()> {
        if !self.claim_tab(sign_in, by_person).await? {
            return Ok(());
        }
        let opened = reentry_platform::open_browser(&sign_in.url).await;
        if opened.is_err() {
            let _ =
                self.daemon.ask(reentry_ipc::ReleaseTab { login: sign_in.login.clone(), id: sign_in.id.clone() }).await;
        }
        opened
    }

    /// Has the desktop app notify too, unless the handle is dropped in time.
    pub(super) fn remind(&self, sign_in: &SignIn) -> AbortOnDropHandle<()> {
        let wanted = self.server.options.open_browser != Some(OpenBrowser::Never);
        let (daemon, announce) = (
            self.daemon.clone(),
            Announce { login: sign_in.login.clone(), id: sign_in.id.clone(), delay: REMINDER_DELAY },
        );
        AbortOnDropHandle::new(tokio::spawn(async move {
            if wanted {
                let _ = daemon.ask(announce).await;
            }
        }))
    }
}

//! Bringing the host back: after a sign-in, and on a deep link.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_hosts::Profile;
use reentry_ipc::{Asker, FollowLink, ReportReturn, Return};
use reentry_platform::desktop::{self, FocusRight, Raised};
use tokio::sync::broadcast::{self, error::RecvError};

use crate::state::host_name;
use crate::{App, os};

const MAX_REMEMBERED: usize = 256;
/// A host has used a link's activation token by then, if it ever does.
const LAUNCH_LASTS: Duration = Duration::from_secs(5);

pub(crate) struct Returning {
    app: Arc<App>,
    /// By elicitation id, newest first. A success page outlives the daemon that knew its id.
    askers: Mutex<VecDeque<(String, Asker)>>,
    notification: os::ReturnNotification,
}

impl Returning {
    pub fn new(app: Arc<App>) -> Self {
        Self { notification: os::ReturnNotification::new(app.home(), &app.program), app, askers: Mutex::default() }
    }

    /// Does what the daemon asks, and tells it what came of that.
    pub async fn raise(self: Arc<Self>, elicitation_id: String, asker: Asker, by_link: bool) {
        self.remember(&elicitation_id, &asker);
        let right = if by_link { FocusRight::Launch { token: None } } else { FocusRight::None };
        let outcome = self.bring_back(&asker, &right).await;
        let _ = self.app.client.ask(ReportReturn { elicitation_id, outcome }).await;
    }

    pub async fn follow_links(self: Arc<Self>, mut links: broadcast::Receiver<(String, FocusRight)>) {
        loop {
            match links.recv().await {
                Ok((elicitation_id, right)) => drop(tokio::spawn(self.clone().follow_link(elicitation_id, right))),
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }

    /// Even a failure stays quiet, or any web page could make the window appear.
    async fn follow_link(self: Arc<Self>, elicitation_id: String, right: FocusRight) {
        let asker = self.app.client.ask(FollowLink { elicitation_id: elicitation_id.clone() }).await.ok().flatten();
        if let Some(asker) = asker.or_else(|| self.recall(&elicitation_id)) {
            self.remember(&elicitation_id, &asker);
            self.bring_back(&asker, &right).await;
        }
        if let Some(token) = right.token() {
            tokio::time::sleep(LAUNCH_LASTS).await;
            self.app.shell.end_launch(token.to_owned());
        }
    }

    async fn bring_back(&self, asker: &Asker, right: &FocusRight) -> Return {
        self.notification.withdraw();
        if asker.ancestors == [std::process::id()] {
            return self.bring_back_own_window(right);
        }
        let by_link = *right != FocusRight::None;
        match desktop::raise_window(&asker.ancestors, right).await {
            Raised::Front => return Return::Back,
            Raised::Asked => return Return::Asked,
            Raised::Refused if !by_link => return Return::Refused,
            Raised::Refused | Raised::NoWindow => {}
        }
        // Either of the ways that are left would start a host that has ended, and a link must start nothing.
        if asker.ancestors.first().is_some_and(|host| !reentry_platform::is_running(*host)) {
            return Return::Unreachable;
        }
        let was_asked = match Profile::of(&asker.client_name).return_link {
            Some(link) => desktop::open_app_link(link, right).await,
            None => false,
        };
        // Nothing tells whether the host came. But a deep link shows that it did not at the first try.
        if was_asked && !by_link {
            return Return::Asked;
        }
        match self.notification.show(&asker.ancestors, &host_name(asker), !was_asked).await {
            true => Return::Notified,
            false if was_asked => Return::Asked,
            false => Return::Unreachable,
        }
    }

    /// A sign-in that began in the tray leads nowhere.
    fn bring_back_own_window(&self, right: &FocusRight) -> Return {
        if !self.app.shell.has_window() {
            return Return::Unreachable;
        }
        self.app.show_window(right.clone());
        Return::Asked
    }

    /// A host with no known process is left to the daemon, which lets the way to it lapse.
    fn remember(&self, elicitation_id: &str, asker: &Asker) {
        let mut askers = self.askers.lock();
        askers.retain(|(known, _)| known != elicitation_id);
        if !asker.ancestors.is_empty() {
            askers.push_front((elicitation_id.to_owned(), asker.clone()));
        }
        askers.truncate(MAX_REMEMBERED);
    }

    fn recall(&self, elicitation_id: &str) -> Option<Asker> {
        let is_wanted =
            reentry_config::Config::load(self.app.home()).ok().is_none_or(|config| config.settings.raise_host);
        let askers = self.askers.lock();
        askers.iter().find(|(known, _)| known == elicitation_id && is_wanted).map(|(_, asker)| asker.clone())
    }
}

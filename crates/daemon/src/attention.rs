//! Getting a person's attention through the desktop app: notifications, prompts, and the way back to the host.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Result, Timestamp};
use reentry_config::{Config, LoginId};
use reentry_hosts::Profile;
use reentry_ipc::{Answer, Asker, Event, Prompt, SignIn, Subject};
use reentry_platform::{Home, files};
use tokio::sync::{broadcast, oneshot};
use tokio::time::{sleep, timeout};

use crate::changes::Changes;
use crate::login::State;
use crate::logins::Logins;
use crate::peers::{Peer, Peers};

/// The app reconnects by itself after a daemon's death; this is how long it gets.
const DESKTOP_RETURN: Duration = Duration::from_secs(3);
/// A person who asks for the tab again this soon is more likely a second window than a lost tab.
const REOPEN_AFTER: Duration = Duration::from_secs(10);
/// The success page has this long to load and fire its link, so that the browser does not take the focus back.
const RAISE_DELAY: Duration = Duration::from_millis(700);
const LINK_LIFETIME: Duration = Duration::from_secs(60);

pub(crate) struct Attention {
    home: Home,
    peers: Arc<Peers>,
    logins: Arc<Logins>,
    changes: Arc<Changes>,
    prompts: Mutex<Vec<(Prompt, oneshot::Sender<Answer>)>>,
    /// Hosts that wait to be raised, by elicitation id.
    returns: Mutex<HashMap<String, Asker>>,
    links: broadcast::Sender<String>,
}

impl Attention {
    pub fn new(home: Home, peers: Arc<Peers>, logins: Arc<Logins>, changes: Arc<Changes>) -> Self {
        Self {
            home,
            peers,
            logins,
            changes,
            prompts: Default::default(),
            returns: Default::default(),
            links: broadcast::Sender::new(64),
        }
    }

    pub fn prompts(&self) -> Vec<Prompt> {
        self.prompts.lock().iter().map(|(prompt, _)| prompt.clone()).collect()
    }

    pub fn reply(&self, id: &str, answer: Answer) -> bool {
        let mut prompts = self.prompts.lock();
        let found = prompts.iter().position(|(prompt, _)| prompt.id == id);
        found.is_some_and(|index| prompts.remove(index).1.send(answer).is_ok())
    }

    async fn desktop_is_there(&self) -> bool {
        let lock = self.home.desktop_lock();
        let is_running = || lock.exists() && files::try_lock(&lock).is_ok_and(|taken| taken.is_none());
        self.peers.has_desktop() || (is_running() && timeout(DESKTOP_RETURN, self.peers.desktop_is(true)).await.is_ok())
    }

    async fn desktop_leaves(&self) {
        while self.desktop_is_there().await {
            self.peers.desktop_is(false).await;
        }
    }

    /// True if the asker has to open the browser itself.
    pub async fn announce(self: &Arc<Self>, login: LoginId, id: String, delay: Duration) -> Result<bool> {
        sleep(delay).await;
        if !self.desktop_is_there().await {
            return Ok(true);
        }
        let mut state = self.logins.get(&login).state.subscribe();
        // In a task of its own, because this wait may be called off in the middle of the write.
        let (attention, own_id) = (self.clone(), id.clone());
        let announced = tokio::spawn(async move {
            attention.edit_view(&login, &own_id, |view| !std::mem::replace(&mut view.announced, true)).await
        });
        announced.await.unwrap_or(Ok(false))?;
        let is_seen = |state: &State| {
            state
                .record()
                .and_then(|record| record.pending_with_id(&id))
                .is_none_or(|pending| pending.view.opened_at.is_some())
        };
        tokio::select! {
            biased;
            _ = state.wait_for(is_seen) => Ok(false),
            () = self.desktop_leaves() => Ok(true),
        }
    }

    pub async fn claim_tab(&self, login: &LoginId, id: &str, by_person: bool) -> Result<bool> {
        let now = Timestamp::now();
        self.edit_view(login, id, |view| {
            let is_due = view.opened_at.is_none_or(|opened| by_person && now.since(opened) > REOPEN_AFTER);
            if is_due {
                view.opened_at = Some(now);
            }
            is_due
        })
        .await
    }

    pub async fn release_tab(&self, login: &LoginId, id: &str) -> Result<()> {
        self.edit_view(login, id, |view| view.opened_at.take().is_some()).await?;
        Ok(())
    }

    /// Stores a change to a pending sign-in, if it is still pending and `change` says that there is one.
    async fn edit_view(&self, login: &LoginId, id: &str, change: impl FnOnce(&mut SignIn) -> bool) -> Result<bool> {
        let Some(mut turn) = self.logins.turn_of(login).await? else { return Ok(false) };
        let changed = turn
            .record
            .pending
            .as_mut()
            .filter(|pending| pending.view.id == id)
            .is_some_and(|pending| change(&mut pending.view));
        if changed {
            turn.save().await?;
        }
        Ok(changed)
    }

    /// An approval can also be given at a terminal, so only it is worth asking with no desktop app.
    pub async fn ask_person(&self, prompt: Prompt) -> Answer {
        struct Shown<'a>(&'a Attention, String);
        impl Drop for Shown<'_> {
            fn drop(&mut self) {
                self.0.prompts.lock().retain(|(prompt, _)| prompt.id != self.1);
                self.0.changes.note();
            }
        }
        let needs_desktop = !matches!(prompt.subject, Subject::Approval { .. });
        if needs_desktop && !self.desktop_is_there().await {
            return Answer::Nobody;
        }
        let (sender, answer) = oneshot::channel();
        let _shown = Shown(self, prompt.id.clone());
        self.prompts.lock().push((prompt, sender));
        self.changes.note();
        tokio::select! {
            answer = answer => answer.unwrap_or(Answer::Nobody),
            () = self.desktop_leaves(), if needs_desktop => Answer::Nobody,
        }
    }

    pub async fn await_link(&self, elicitation_id: String, asker: Asker) {
        let mut links = self.links.subscribe();
        while links.recv().await.ok().is_none_or(|id| id != elicitation_id) {}
        self.raise(asker, elicitation_id);
    }

    pub fn open_link(&self, elicitation_id: &str) {
        let _ = self.links.send(elicitation_id.to_owned());
        let asker = self.returns.lock().remove(elicitation_id);
        if let Some(asker) = asker {
            self.raise(asker, elicitation_id.to_owned());
        }
    }

    /// After a sign-in, raises its host once: on the deep link, or shortly without it.
    pub fn return_to_host(self: &Arc<Self>, sign_in: &SignIn) {
        self.returns.lock().insert(sign_in.id.clone(), sign_in.asker.clone());
        let (attention, id) = (self.clone(), sign_in.id.clone());
        tokio::spawn(async move {
            sleep(RAISE_DELAY).await;
            if attention.peers.has_desktop() {
                attention.open_link(&id);
            }
            sleep(LINK_LIFETIME).await;
            attention.returns.lock().remove(&id);
        });
    }

    fn raise(&self, asker: Asker, elicitation_id: String) {
        if self.raises_hosts() {
            self.peers.send(Peer::is_desktop, &Event::Raise { asker, elicitation_id });
        }
    }

    fn raises_hosts(&self) -> bool {
        Config::load(&self.home).ok().is_none_or(|config| config.settings.raise_host)
    }

    /// The link that the success page fires: ours if the app is there to catch it, else the host's own.
    pub fn return_link(&self, sign_in: &SignIn) -> Option<String> {
        let app = std::env::current_exe()
            .map(|own| own.with_file_name(format!("reentry-desktop{}", std::env::consts::EXE_SUFFIX)));
        // An app that has run before has registered the scheme, and the link starts it.
        let is_installed = self.home.desktop_lock().exists() && app.is_ok_and(|app| app.exists());
        if self.peers.has_desktop() || is_installed {
            return Some(format!("mcp-auth-complete://done?elicitation_id={}", sign_in.id));
        }
        Profile::of(&sign_in.asker.client_name).return_link_for(&sign_in.id).filter(|_| self.raises_hosts())
    }
}

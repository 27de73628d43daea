//! Getting a person's attention through the desktop app: notifications and prompts.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Result, Timestamp};
use reentry_config::LoginId;
use reentry_ipc::{Answer, Prompt, SignIn, Subject};
use reentry_platform::{Home, files};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use crate::changes::Changes;
use crate::login::State;
use crate::logins::Logins;
use crate::peers::Peers;

/// The app reconnects by itself after a daemon's death; this is how long it gets.
const DESKTOP_RETURN: Duration = Duration::from_secs(3);
/// A person who asks for the tab again this soon is more likely a second window than a lost tab.
const REOPEN_AFTER: Duration = Duration::from_secs(10);

pub(crate) struct Attention {
    home: Home,
    peers: Arc<Peers>,
    logins: Arc<Logins>,
    changes: Arc<Changes>,
    prompts: Mutex<Vec<(Prompt, oneshot::Sender<Answer>)>>,
}

impl Attention {
    pub fn new(home: Home, peers: Arc<Peers>, logins: Arc<Logins>, changes: Arc<Changes>) -> Self {
        Self { home, peers, logins, changes, prompts: Default::default() }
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

    pub async fn desktop_leaves(&self) {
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

    pub async fn advise_restart(&self, login: &LoginId, id: &str, host: String) -> Result<()> {
        self.edit_view(login, id, |view| view.host_to_restart.replace(host.clone()) != Some(host)).await?;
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
}

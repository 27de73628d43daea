//! One login in memory. Anybody may look at it; changes take turns.

use std::sync::Arc;

use reentry_base::{Problem, Result};
use reentry_config::{LoginId, LoginSpec};
use reentry_ipc::{Change, Event};
use tokio::sync::{Mutex, OwnedMutexGuard, watch};
use tokio::time::Instant;

use crate::Daemon;
use crate::futile_renewals::FutileRenewals;
use crate::index::IndexedLogin;
use crate::record::Record;
use crate::sign_in::{RetryLink, Running};

pub(crate) struct Login {
    pub id: LoginId,
    pub state: watch::Sender<State>,
    turn: Arc<Mutex<()>>,
}

#[derive(Default)]
pub(crate) struct State {
    pub stored: Stored,
    /// As a proxy or a command last gave it.
    pub spec: Option<LoginSpec>,
    /// Why the keystore or the provider cannot be used now.
    pub trouble: Option<Problem>,
    /// After a failed refresh: how many have failed, and when to try the next.
    pub backoff: Option<(u32, Instant)>,
    /// The server refused a fresh token, so until then no tab opens by itself.
    pub distrusted: Option<(Problem, Instant)>,
    pub futile_renewals: FutileRenewals,
    pub running: Option<Running>,
    pub retry_link: Option<RetryLink>,
}

#[derive(Default)]
pub(crate) enum Stored {
    #[default]
    Unread,
    Absent,
    Saved(Arc<Record>),
    /// Newer than the keystore's copy, which refused the write. It is kept, but not used, until it is saved.
    Unsaved(Arc<Record>),
}

impl State {
    pub fn record(&self) -> Option<&Arc<Record>> {
        match &self.stored {
            Stored::Saved(record) | Stored::Unsaved(record) => Some(record),
            Stored::Unread | Stored::Absent => None,
        }
    }

    pub fn distrust(&self) -> Result<()> {
        self.distrusted
            .as_ref()
            .filter(|(_, until)| *until > Instant::now())
            .map_or(Ok(()), |(problem, _)| Err(problem.clone()))
    }
}

impl Login {
    pub fn new(id: LoginId) -> Self {
        Self { id, state: watch::Sender::default(), turn: Arc::default() }
    }

    pub fn record(&self) -> Option<Arc<Record>> {
        self.state.borrow().record().cloned()
    }

    pub fn is_loaded(&self) -> bool {
        !matches!(self.state.borrow().stored, Stored::Unread)
    }

    pub fn is_unsaved(&self) -> bool {
        matches!(self.state.borrow().stored, Stored::Unsaved(_))
    }

    pub fn is_busy(&self) -> bool {
        let state = self.state.borrow();
        state.running.is_some() || state.retry_link.is_some() || matches!(state.stored, Stored::Unsaved(_))
    }

    /// Waits for the change that is under way, and allows no other.
    pub async fn settle(&self) -> OwnedMutexGuard<()> {
        self.turn.clone().lock_owned().await
    }

    pub fn item(&self) -> String {
        format!("login-{}", self.id)
    }
}

/// The right to change one login, with a copy of its record to change.
pub(crate) struct Turn {
    pub daemon: Arc<Daemon>,
    pub login: Arc<Login>,
    pub record: Record,
    _guard: OwnedMutexGuard<()>,
}

impl Daemon {
    /// The turn of a login whose options are at hand.
    pub(crate) async fn turn(self: &Arc<Self>, spec: LoginSpec) -> Result<Turn> {
        let login = self.login(&spec.id);
        let guard = self.load(&login).await?;
        login.state.send_modify(|state| state.spec = Some(spec.clone()));
        let record = login.record().map_or_else(
            || Record::new(spec.clone()),
            |record| Record { spec: spec.clone(), ..Record::clone(&record) },
        );
        Ok(Turn { daemon: self.clone(), login, record, _guard: guard })
    }

    /// The turn of a login by its id; `None` if its options are not known.
    pub(crate) async fn turn_of(self: &Arc<Self>, id: &LoginId) -> Result<Option<Turn>> {
        let login = self.login(id);
        let guard = self.load(&login).await?;
        let (stored, latest) = (login.record().map(Arc::unwrap_or_clone), login.state.borrow().spec.clone());
        let record = match (stored, latest) {
            (Some(record), Some(spec)) => Some(Record { spec, ..record }),
            (stored, latest) => stored.or(latest.map(Record::new)),
        };
        Ok(record.map(|record| Turn { daemon: self.clone(), login, record, _guard: guard }))
    }

    /// Reads the login if it has not been read, so that its status is the truth.
    pub(crate) async fn refresh_view(self: &Arc<Self>, login: &Arc<Login>) {
        if !login.is_loaded() || login.is_unsaved() {
            let _ = self.load(login).await;
        }
    }

    /// Tries again to store what waits in memory, and names the servers for which that fails.
    pub(crate) async fn save_unsaved(self: &Arc<Self>) -> Vec<String> {
        let mut logins = self.all_logins();
        logins.retain(|login| login.is_unsaved());
        futures_util::future::join_all(logins.iter().map(|login| self.refresh_view(login))).await;
        logins
            .iter()
            .filter(|login| login.is_unsaved())
            .filter_map(|login| Some(login.record()?.spec.label()))
            .collect()
    }

    async fn load(self: &Arc<Self>, login: &Arc<Login>) -> Result<OwnedMutexGuard<()>> {
        let queued = Instant::now();
        let guard = login.settle().await;
        let unsaved = match &*login.state.borrow() {
            State { stored: Stored::Absent | Stored::Saved(_), .. } => return Ok(guard),
            // Those who queued behind a keychain that did not answer share its verdict.
            State { trouble: Some(problem), .. } if queued.elapsed().as_secs() >= 1 => return Err(problem.clone()),
            state => state.record().cloned(),
        };
        let was_unsaved = unsaved.is_some();
        let loaded = match unsaved {
            Some(record) => self.store(login, &record).await.map(|()| Some(record)),
            None if self.index.get(&login.id).is_none() => Ok(None),
            None => self.vault.read(&login.item()).await.map(|record| record.map(Arc::new)),
        };
        login.state.send_modify(|state| {
            state.trouble = loaded.as_ref().err().cloned();
            if let Ok(record) = &loaded {
                state.stored = record.clone().map_or(Stored::Absent, Stored::Saved);
            }
        });
        self.changed.notify_one();
        if let Some(pending) = loaded?.as_ref().and_then(|record| record.pending.as_ref()).filter(|_| !was_unsaved) {
            self.resume_sign_in(login, pending).await;
        }
        Ok(guard)
    }

    /// The index is written first: it may name an item that is not there, but never misses one.
    pub(crate) async fn store(&self, login: &Login, record: &Record) -> Result<()> {
        let known =
            |pending| IndexedLogin { url: record.spec.url.clone(), account: record.spec.account.clone(), pending };
        let (was_pending, is_pending) =
            (self.index.get(&login.id).is_some_and(|known| known.pending), record.pending.is_some());
        self.index
            .update(&self.vault, |index| drop(index.logins.insert(login.id.clone(), known(was_pending || is_pending))))
            .await?;
        self.vault.write(&login.item(), record).await?;
        // A flag that stays up costs only one needless read.
        let _ = self
            .index
            .update(&self.vault, |index| drop(index.logins.insert(login.id.clone(), known(is_pending))))
            .await;
        Ok(())
    }

    pub(crate) fn tell_proxies(&self, login: &LoginId, change: Change) {
        self.peers.send(|peer| peer.serves(login), &Event::LoginChanged { login: login.clone(), change });
    }
}

impl Turn {
    /// Stores the record. If that fails, nothing has changed.
    pub async fn save(&self) -> Result<()> {
        self.daemon.store(&self.login, &self.record).await?;
        self.publish(Stored::Saved(Arc::new(self.record.clone())), None);
        Ok(())
    }

    /// Stores a record that cannot be had again, such as a rotated token. If that fails, it waits in memory.
    pub async fn keep(&self) -> Result<()> {
        self.save()
            .await
            .inspect_err(|problem| self.publish(Stored::Unsaved(Arc::new(self.record.clone())), Some(problem.clone())))
    }

    pub fn publish(&self, stored: Stored, trouble: Option<Problem>) {
        self.login.state.send_modify(|state| (state.stored, state.trouble, state.backoff) = (stored, trouble, None));
        self.daemon.changed.notify_one();
    }
}

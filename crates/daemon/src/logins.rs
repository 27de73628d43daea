//! All logins, each read from the keystore when it is first needed.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use futures_util::future::join_all;
use parking_lot::Mutex;
use reentry_base::Result;
use reentry_config::{LoginId, LoginSpec};
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::changes::Changes;
use crate::index::IndexedLogin;
use crate::login::{Login, Permit, State, Stored};
use crate::record::Record;
use crate::storage::Storage;
use crate::turn::Turn;

pub(crate) struct Logins {
    storage: Arc<Storage>,
    changes: Arc<Changes>,
    all: Mutex<HashMap<LoginId, Arc<Login>>>,
    read_pending: Notify,
}

impl Logins {
    pub fn new(storage: Arc<Storage>, changes: Arc<Changes>) -> Self {
        Self { storage, changes, all: Default::default(), read_pending: Default::default() }
    }

    pub fn get(&self, id: &LoginId) -> Arc<Login> {
        self.all.lock().entry(id.clone()).or_insert_with(|| Arc::new(Login::new(id.clone()))).clone()
    }

    pub fn all(&self) -> Vec<Arc<Login>> {
        self.all.lock().values().cloned().collect()
    }

    /// Those that the keystore holds, read or not.
    pub fn stored(&self) -> BTreeMap<LoginId, IndexedLogin> {
        self.storage.index.logins()
    }

    /// Those whose stored record may hold a pending sign-in.
    pub fn maybe_pending(&self) -> Vec<LoginId> {
        self.storage.index.pending()
    }

    /// Resolves when a record with a pending sign-in has been read, which only an earlier daemon can have begun.
    pub async fn pending_was_read(&self) {
        self.read_pending.notified().await;
    }

    /// The turn of a login whose options are at hand.
    pub async fn turn(&self, spec: LoginSpec) -> Result<Turn> {
        let login = self.get(&spec.id);
        let permit = self.load(&login, login.wait_for_turn()).await?;
        login.state.send_modify(|state| state.spec = Some(spec.clone()));
        let record = login.record().map_or_else(
            || Record::new(spec.clone()),
            |record| Record { spec: spec.clone(), ..Record::clone(&record) },
        );
        Ok(Turn::new(login, record, permit, self.storage.clone(), self.changes.clone()))
    }

    /// The turn of a login by its id; `None` if its options are not known.
    pub async fn turn_of(&self, id: &LoginId) -> Result<Option<Turn>> {
        let login = self.get(id);
        let permit = self.load(&login, login.wait_for_turn()).await?;
        Ok(self.known_turn(login, permit))
    }

    /// The same for a sign-out, which does not wait for whoever has the turn.
    pub async fn seize_turn_of(&self, id: &LoginId) -> Result<Option<Turn>> {
        let login = self.get(id);
        let permit = self.load(&login, login.seize_turn()).await?;
        Ok(self.known_turn(login, permit))
    }

    fn known_turn(&self, login: Arc<Login>, permit: Permit) -> Option<Turn> {
        let (stored, latest) = (login.record().map(Arc::unwrap_or_clone), login.state.borrow().spec.clone());
        let record = match (stored, latest) {
            (Some(record), Some(spec)) => Some(Record { spec, ..record }),
            (stored, latest) => stored.or(latest.map(Record::new)),
        };
        record.map(|record| Turn::new(login, record, permit, self.storage.clone(), self.changes.clone()))
    }

    pub async fn turn_of_pending(&self, login: &LoginId, id: &str) -> Option<Turn> {
        self.turn_of(login).await.ok().flatten().filter(|turn| turn.record.pending_with_id(id).is_some())
    }

    /// Reads the login if it is unread and stores it if it is unsaved, so that its status is the truth.
    pub async fn sync(&self, login: &Arc<Login>) {
        if !login.is_loaded() || login.is_unsaved() {
            let _ = self.load(login, login.wait_for_turn()).await;
        }
    }

    /// Tries again to store what waits in memory, and names the servers for which that fails.
    pub async fn save_unsaved(&self) -> Vec<String> {
        let mut logins = self.all();
        logins.retain(|login| login.is_unsaved());
        join_all(logins.iter().map(|login| self.sync(login))).await;
        logins
            .iter()
            .filter(|login| login.is_unsaved())
            .filter_map(|login| Some(login.record()?.spec.label()))
            .collect()
    }

    async fn load(&self, login: &Login, turn: impl Future<Output = Permit>) -> Result<Permit> {
        let queued = Instant::now();
        let permit = turn.await;
        let unsaved = match &*login.state.borrow() {
            State { stored: Stored::Absent | Stored::Saved(_), .. } => return Ok(permit),
            // Those who queued behind a keychain that did not answer share its verdict.
            State { trouble: Some(problem), .. } if queued.elapsed().as_secs() >= 1 => return Err(problem.clone()),
            state => state.record().cloned(),
        };
        let _storing = login.begin_storing(&permit).await?;
        let was_unsaved = unsaved.is_some();
        let loaded = match unsaved {
            Some(record) => self.storage.write_login(&login.id, &record).await.map(|()| Some(record)),

            None => self.storage.read_login(&login.id).await.map(|record| record.map(Arc::new)),
        };
        login.state.send_modify(|state| {
            state.trouble = loaded.as_ref().err().cloned();
            if let Ok(record) = &loaded {
                state.stored = record.clone().map_or(Stored::Absent, Stored::Saved);
            }
        });
        self.changes.note();
        if loaded?.is_some_and(|record| record.pending.is_some()) && !was_unsaved {
            self.read_pending.notify_one();
        }
        Ok(permit)
    }
}

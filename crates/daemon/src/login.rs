//! One login in memory. Anybody may look at it; changes take turns.

use std::sync::Arc;

use reentry_base::{Problem, Result};
use reentry_config::{LoginId, LoginSpec};
use tokio::sync::{OwnedMutexGuard, watch};
use tokio::time::Instant;

use crate::futile_renewals::FutileRenewals;
use crate::record::Record;

pub(crate) struct Login {
    pub id: LoginId,
    pub state: watch::Sender<State>,
    turn: Arc<tokio::sync::Mutex<()>>,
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

    /// Waits for the change that is under way, and allows no other.
    pub async fn wait_for_turn(&self) -> OwnedMutexGuard<()> {
        self.turn.clone().lock_owned().await
    }
}

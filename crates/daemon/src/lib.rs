//! The one owner of a user's logins. It may be killed at any instant, so whatever it has shown
//! to anybody is stored first.

mod access;
mod attention;
mod endpoint;
mod futile_renewals;
mod http_server;
mod index;
mod login;
mod record;
mod refresh;
mod secrets;
mod sign_in;
mod sign_out;
mod socket;
mod status;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_audit::{Entry, Trail};
use reentry_base::{Problem, Result, Timestamp};
use reentry_config::{LoginId, LoginSpec};
use reentry_ipc::{Event, STOP_PATIENCE};
use reentry_platform::{self as platform, Home, Listener, files};
use reentry_store::Vault;
use tokio::sync::{Notify, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::attention::Attention;
use crate::endpoint::Endpoints;
use crate::index::Index;
use crate::login::Login;
use crate::sign_in::Ports;
use crate::socket::Peers;

const IDLE_EXIT: Duration = Duration::from_secs(60);
const HOUSEKEEPING: Duration = Duration::from_secs(20);
// A refresh writes to the keystore before and after its grant, for 5 s at most each.
const _: () = assert!(STOP_PATIENCE.as_secs() >= reentry_auth::GRANT_TIMEOUT.as_secs() + 10);

pub(crate) struct Daemon {
    home: Home,
    vault: Vault,
    index: Index,
    logins: Mutex<HashMap<LoginId, Arc<Login>>>,
    secrets: Mutex<HashMap<String, reentry_base::Secret>>,
    peers: Peers,
    ports: Ports,
    /// One for each sign-in that may be pending.
    sign_in_slots: Arc<Semaphore>,
    attention: Attention,
    endpoints: Endpoints,
    trail: Arc<Trail>,
    /// The status has changed.
    changed: Notify,
    stop: CancellationToken,
}

/// A daemon that holds the lock and the socket, and is ready to be connected to.
pub struct Started {
    daemon: Arc<Daemon>,
    listener: Listener,
    lock: std::fs::File,
}

/// Locks, then binds. `None` if another daemon has the lock.
pub fn start(home: Home) -> Result<Option<Started>> {
    files::private_folder(&home.state(""))?;
    let Some(lock) = files::try_lock(&home.state("daemon.lock"))? else { return Ok(None) };
    let vault = Vault::new(&home)?;
    let index = Index::load(&home, vault.settled())?;
    let listener = Listener::bind(&home).map_err(|error| Problem::file("listen in", &home.state(""), &error))?;
    let daemon = Daemon {
        trail: Arc::new(Trail::new(&home)),
        home,
        vault,
        index,
        logins: Mutex::default(),
        secrets: Mutex::default(),
        peers: Peers::default(),
        ports: Ports::default(),
        sign_in_slots: Arc::new(Semaphore::new(sign_in::MAX_PENDING)),
        attention: Attention::default(),
        endpoints: Endpoints::default(),
        changed: Notify::new(),
        stop: CancellationToken::new(),
    };
    Ok(Some(Started { daemon: Arc::new(daemon), listener, lock }))
}

impl Started {
    /// Serves until told to stop or, with `exit_when_idle`, until nothing has needed it for a while.
    /// The process should end when this returns: that releases the lock.
    pub async fn serve(self, exit_when_idle: bool) {
        let Self { daemon, mut listener, lock } = self;
        tokio::spawn(daemon.clone().publish_status());
        tokio::spawn(daemon.clone().keep_house(exit_when_idle));
        loop {
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok(stream) => drop(tokio::spawn(daemon.clone().serve_peer(stream))),
                    Err(error) => {
                        tracing::warn!("A connection was turned away: {error}.");
                        tokio::time::sleep(Duration::from_millis(20)).await;
                    }
                },
                () = daemon.stop.cancelled() => break,
                () = platform::terminated() => break,
            }
        }
        drop(listener);
        daemon.peers.send(|_| true, &Event::Stopping);
        let logins = daemon.all_logins();
        let settled = async {
            daemon.endpoints.close_all().await;
            let settle = async |login: &Arc<Login>| {
                drop(login.settle().await);
                if login.is_unsaved() {
                    daemon.refresh_view(login).await;
                }
                login.settle().await
            };
            futures_util::future::join_all(logins.iter().map(settle)).await
        };
        let turns = tokio::time::timeout(STOP_PATIENCE, settled).await;
        daemon.trail.flush();
        // The last replies are still on their way out.
        tokio::time::sleep(Duration::from_millis(10)).await;
        std::mem::forget((turns, lock));
    }
}

impl Daemon {
    fn login(&self, id: &LoginId) -> Arc<Login> {
        self.logins.lock().entry(id.clone()).or_insert_with(|| Arc::new(Login::new(id.clone()))).clone()
    }

    fn all_logins(&self) -> Vec<Arc<Login>> {
        self.logins.lock().values().cloned().collect()
    }

    /// Takes up what an earlier daemon left, and keeps trying while the keychain is locked.
    async fn keep_house(self: Arc<Self>, exit_when_idle: bool) {
        loop {
            let unfinished =
                self.index.pending().into_iter().map(|id| self.login(&id)).filter(|login| !login.is_loaded());
            let unfinished: Vec<_> = unfinished.collect();
            tokio::join!(
                futures_util::future::join_all(unfinished.iter().map(|login| self.refresh_view(login))),
                self.save_unsaved(),
                self.resume_endpoints()
            );
            self.endpoints.expire_sessions();
            let is_needed = self.index.has_endpoints() || self.all_logins().iter().any(|login| login.is_busy());
            if exit_when_idle && !is_needed && self.peers.idle_for().is_some_and(|idle| idle >= IDLE_EXIT) {
                return self.stop.cancel();
            }
            tokio::time::sleep(HOUSEKEEPING).await;
        }
    }

    fn audit(&self, spec: &LoginSpec, host: Option<&str>, event: &str, outcome: &str, summary: Option<String>) {
        if spec.audited {
            let entry = Entry {
                host: host.map(str::to_owned),
                summary,
                ..Entry::new(Timestamp::now(), &spec.server_name(), &spec.account, event, outcome)
            };
            self.trail.record(move || entry);
        }
    }
}

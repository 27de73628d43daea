//! The daemon's side of its socket: who is connected, and what each question does.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Problem, Result};
use reentry_config::LoginId;
use reentry_ipc::wire::{self, FromDaemon, Greeting, Reader, ToDaemon, Writer};
use reentry_ipc::{Event, Question, Request};
use reentry_platform::Stream;
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::Daemon;

const MAX_PEERS: usize = 1024;

enum Role {
    Command,
    Proxy { login: LoginId, host: String },
    Watcher { desktop: bool },
}

pub(crate) struct Peer {
    writer: Writer,
    role: Role,
}

impl Peer {
    pub fn serves(&self, id: &LoginId) -> bool {
        matches!(&self.role, Role::Proxy { login, .. } if login == id)
    }

    pub fn watches(&self) -> bool {
        matches!(self.role, Role::Watcher { .. })
    }

    pub fn is_desktop(&self) -> bool {
        matches!(self.role, Role::Watcher { desktop: true })
    }
}

pub(crate) struct Peers {
    connected: watch::Sender<HashMap<u64, Peer>>,
    last_left: Mutex<Instant>,
    next_id: AtomicU64,
}

impl Default for Peers {
    fn default() -> Self {
        Self { connected: watch::Sender::default(), last_left: Mutex::new(Instant::now()), next_id: AtomicU64::new(0) }
    }
}

impl Peers {
    pub fn send(&self, to: impl Fn(&Peer) -> bool, event: &Event) {
        let message = FromDaemon::Event(event.clone());
        for peer in self.connected.borrow().values().filter(|peer| to(peer)) {
            match event {
                Event::Status(_) => peer.writer.send_latest(&message),
                _ => peer.writer.send(&message),
            }
        }
    }

    pub fn any(&self, wanted: impl Fn(&Peer) -> bool) -> bool {
        self.connected.borrow().values().any(wanted)
    }

    pub fn has_desktop(&self) -> bool {
        self.any(Peer::is_desktop)
    }

    /// Resolves when a desktop app is connected, or when none is.
    pub async fn desktop_is(&self, connected: bool) {
        let _ = self.connected.subscribe().wait_for(|peers| peers.values().any(Peer::is_desktop) == connected).await;
    }

    pub fn hosts_of(&self, id: &LoginId) -> Vec<String> {
        let host = |peer: &Peer| match &peer.role {
            Role::Proxy { login, host } if login == id => Some(host.clone()),
            _ => None,
        };
        self.connected
            .borrow()
            .values()
            .filter_map(host)
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    pub fn idle_for(&self) -> Option<Duration> {
        self.connected.borrow().is_empty().then(|| self.last_left.lock().elapsed())
    }

    fn assign(&self, peer: u64, role: Role) {
        self.connected.send_modify(|peers| _ = peers.entry(peer).and_modify(|peer| peer.role = role));
    }
}

/// Ties a handler's result to the answer that its question promises.
fn answer_type<Q: Question>(_: &Q) -> fn(Result<Q::Answer>) -> Result<Value> {
    |answer| Ok(serde_json::to_value(answer?).unwrap_or_default())
}

impl Daemon {
    pub(crate) async fn serve_peer(self: Arc<Self>, stream: Stream) {
        let Ok(Ok((theirs, mut reader, writer))) =
            tokio::time::timeout(Duration::from_secs(10), wire::greet(stream)).await
        else {
            return;
        };
        if theirs.is_newer_than(&Greeting::ours()) {
            tracing::info!("Making way for Reentry {}.", reentry_base::text::plain(&theirs.version, 20));
            self.stop.cancel();
            // The newcomer waits for this connection to close, which the end of the process does.
            return std::future::pending().await;
        }
        if self.peers.connected.borrow().len() >= MAX_PEERS {
            return drop(tokio::time::timeout(Duration::from_secs(1), self.turn_away(reader, writer)).await);
        }
        let peer = self.peers.next_id.fetch_add(1, Ordering::Relaxed);
        self.peers
            .connected
            .send_modify(|peers| drop(peers.insert(peer, Peer { writer: writer.clone(), role: Role::Command })));
        let gone = CancellationToken::new();
        let mut waits: HashMap<u64, CancellationToken> = HashMap::new();
        while let Some(message) = reader.next().await {
            match message {
                ToDaemon::Cancel { id } => drop(waits.remove(&id).map(|wait| wait.cancel())),
                ToDaemon::Ask { id, request } => {
                    let request = serde_json::from_value::<Request>(request);
                    // Only waiting can be called off. Work runs to its end, or a rotated token could be lost.
                    let is_wait = matches!(
                        request,
                        Ok(Request::AwaitSignIn(_) | Request::Announce(_) | Request::Ask(_) | Request::AwaitLink(_))
                    );
                    let wanted = if is_wait { gone.child_token() } else { CancellationToken::new() };
                    if is_wait {
                        waits.retain(|_, wait| !wait.is_cancelled());
                        waits.insert(id, wanted.clone());
                    }
                    let (daemon, writer) = (self.clone(), writer.clone());
                    tokio::spawn(async move {
                        let unknown = |_| {
                            Problem::local(
                                "The running daemon does not know this request.",
                                "Run `reentry daemon stop`, and try again.",
                            )
                        };
                        if let Some(outcome) = wanted
                            .run_until_cancelled(async { daemon.dispatch(peer, request.map_err(unknown)?).await })
                            .await
                        {
                            writer.send(&FromDaemon::Reply { id, outcome });
                        }
                        wanted.cancel();
                    });
                }
            }
        }
        gone.cancel();
        self.peers.connected.send_modify(|peers| drop(peers.remove(&peer)));
        *self.peers.last_left.lock() = Instant::now();
        self.changed.notify_one();
    }

    /// Refuses every question but the one that makes room.
    async fn turn_away(self: &Arc<Self>, mut reader: Reader, writer: Writer) {
        while let Some(ToDaemon::Ask { id, request }) = reader.next().await {
            let outcome = match serde_json::from_value(request) {
                Ok(stop @ Request::Stop(_)) => self.dispatch(u64::MAX, stop).await,
                _ => Err(Problem::local(
                    format!("Reentry's daemon has {MAX_PEERS} connections, which is its limit."),
                    "End the `reentry` processes that hosts have left behind.",
                )),
            };
            writer.send(&FromDaemon::Reply { id, outcome });
        }
    }

    async fn dispatch(self: &Arc<Self>, peer: u64, request: Request) -> Result<Value> {
        // Each arm is boxed, so that a thousand waiting questions do not each take the size of the largest.
        macro_rules! on {
            ($question:ident => $body:expr) => {{
                let answered = answer_type(&*$question);
                let $question = *$question;
                answered(Box::pin(async move { $body }).await)
            }};
        }
        match request {
            Request::Attach(q) => on!(q => {
                self.peers.assign(peer, Role::Proxy { login: q.login.id.clone(), host: q.asker.title });
                self.login(&q.login.id).state.send_modify(|state| state.spec = Some(q.login));
                self.changed.notify_one();
                Ok(())
            }),
            Request::GetAccess(q) => on!(q => self.access(q.login, q.rejected).await),
            Request::ReportRenewal(q) => on!(q => {
                let now = std::time::Instant::now();
                self.login(&q.login).state.send_modify(|state| state.futile_renewals.report(q.guess, q.helped, now));
                Ok(())
            }),
            Request::Distrust(q) => on!(q => Ok(self.distrust(&q.login, &q.rejection, q.problem).await)),
            Request::BeginSignIn(q) => on!(q => self.turn(q.login).await?.begin_sign_in(q.need, q.asker).await),
            Request::BeginKnownSignIn(q) => on!(q => self.begin_known_sign_in(&q.login, q.asker).await),
            Request::AwaitSignIn(q) => on!(q => self.await_sign_in(&q.login, &q.id).await),
            Request::ClaimTab(q) => on!(q => self.claim_tab(&q.login, &q.id, q.by_person).await),
            Request::ReleaseTab(q) => on!(q => self.release_tab(&q.login, &q.id).await),
            Request::Announce(q) => on!(q => self.announce(q.login, q.id, q.delay).await),
            Request::PasteRedirect(q) => on!(q => self.paste_redirect(&q.login, &q.id, &q.url).await),
            Request::FindLogins(q) => on!(q => Ok(self.find_logins(&q.url, &q.account))),
            Request::SignOut(q) => on!(q => self.sign_out(&q.login, q.forget).await),
            Request::Adopt(q) => on!(q => self.adopt(q.login, q.tokens).await),
            Request::GetStatus(_q) => on!(_q => Ok(self.status().await)),
            Request::Watch(q) => on!(q => {
                self.peers.assign(peer, Role::Watcher { desktop: q.desktop });
                self.status().await;
                self.changed.notify_one();
                Ok(())
            }),
            Request::ConfigChanged(_q) => on!(_q => {
                self.changed.notify_one();
                Ok(())
            }),
            Request::Ask(q) => on!(q => Ok(self.ask_person(q.prompt).await)),
            Request::Reply(q) => on!(q => Ok(self.attention.reply(&q.prompt, q.answer))),
            Request::AwaitLink(q) => on!(q => {
                self.await_link(q.elicitation_id, q.asker).await;
                Ok(())
            }),
            Request::OpenLink(q) => on!(q => {
                self.open_link(&q.elicitation_id);
                Ok(())
            }),
            Request::SetSecret(q) => on!(q => self.set_secret(&q.name, q.value).await),
            Request::ListSecrets(_q) => on!(_q => Ok(self.index.secrets().into_iter().collect())),
            Request::ProbeKeystore(_q) => on!(_q => self.probe_keystore().await),
            Request::OpenEndpoint(q) => on!(q => self.open_endpoint(q).await),
            Request::CloseEndpoint(q) => on!(q => self.close_endpoint(&q.login).await),
            Request::Stop(_q) => on!(_q => {
                let unsaved = self.save_unsaved().await;
                self.stop.cancel();
                Ok(unsaved)
            }),
        }
    }
}

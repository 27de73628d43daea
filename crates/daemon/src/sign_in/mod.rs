//! A pending sign-in, from its start to its end.

mod begin;
mod callback;
mod end;
mod pages;
mod prepare;
mod redirect;

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use reentry_auth::LastFault;
use reentry_base::{Problem, Result, Secret, Timestamp};
use reentry_config::{LoginId, LoginSpec};
use reentry_ipc::{Asker, Need};
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::Daemon;
use crate::http_server::{Serving, Sockets};
use crate::login::Login;
use crate::record::{Flow, Pending};

/// A timer does not count sleep, so a long wait looks at the wall clock this often.
const CLOCK_CHECK: Duration = Duration::from_secs(5);
pub(crate) const MAX_PENDING: usize = 256;

/// The redirect listeners. Sign-ins on one port share it, and it closes with the last of them.
#[derive(Default)]
pub(crate) struct Ports(tokio::sync::Mutex<HashMap<u16, Weak<Port>>>);

pub(crate) struct Port {
    number: u16,
    _serving: Serving,
}

/// What a pending sign-in holds while this daemon runs it.
pub(crate) struct Running {
    port: Option<Arc<Port>>,
    _waiting: DropGuard,
    _slot: Option<OwnedSemaphorePermit>,
}

/// The "try again" link of a failure page.
pub(crate) struct RetryLink {
    token: Secret,
    spec: LoginSpec,
    need: Need,
    asker: Asker,
    _port: Arc<Port>,
}

impl Daemon {
    async fn listen_on(self: &Arc<Self>, number: u16) -> io::Result<Arc<Port>> {
        let mut ports = self.ports.0.lock().await;
        let sockets = match ports.get(&number).map(Weak::upgrade) {
            Some(Some(port)) => return Ok(port),
            Some(None) => Sockets::bind_again(number).await?,
            None => Sockets::bind(number).await?,
        };
        let number = sockets.port;
        let port = Arc::new(Port { number, _serving: sockets.serve(callback::router(self.clone(), number)) });
        ports.insert(number, Arc::downgrade(&port));
        Ok(port)
    }

    /// Takes over a sign-in that an earlier daemon began, so that its open tab still works.
    pub(crate) async fn resume_sign_in(self: &Arc<Self>, login: &Arc<Login>, pending: &Pending) {
        let port = match pending.flow.loopback() {
            Some(loopback) => {
                self.ports.0.lock().await.entry(loopback.port).or_default();
                self.listen_on(loopback.port).await.map(Some).map_err(|error| port_problem(loopback.port, &error))
            }
            None => Ok(None),
        };
        self.run_sign_in(login, pending, port, self.sign_in_slot().ok());
    }

    fn sign_in_slot(&self) -> Result<OwnedSemaphorePermit> {
        self.sign_in_slots.clone().try_acquire_owned().map_err(|_| {
            Problem::local(
                format!("{MAX_PENDING} sign-ins are pending already, which is Reentry's limit."),
                "Finish some, or end them with `reentry logout`; `reentry status` lists them.",
            )
        })
    }

    /// Watches the sign-in's clock and, in the device flow, polls the provider. A `port` that failed ends it.
    fn run_sign_in(
        self: &Arc<Self>,
        login: &Arc<Login>,
        pending: &Pending,
        port: Result<Option<Arc<Port>>>,
        slot: Option<OwnedSemaphorePermit>,
    ) {
        let waiting = CancellationToken::new();
        let running =
            Running { port: port.clone().ok().flatten(), _waiting: waiting.clone().drop_guard(), _slot: slot };
        login.state.send_modify(|state| (state.running, state.retry_link) = (Some(running), None));
        let (daemon, pending, failure) = (self.clone(), pending.clone(), port.err());
        let task: std::pin::Pin<Box<dyn Future<Output = ()> + Send>> = Box::pin(async move {
            let Pending { view, spec, flow, .. } = &pending;
            let last_poll = LastFault::default();
            let device = async {
                let Flow::Device { consent, code } = flow else { return std::future::pending().await };
                let spec = daemon.filled(spec).await?;
                consent
                    .registration
                    .authority(&spec)
                    .await_device(code, &consent.scopes.all(), Timestamp::now, &last_poll)
                    .await
                    .map_err(|failure| failure.problem("the sign-in"))
            };
            let expiry = async {
                while Timestamp::now() < view.expires_at && failure.is_none() {
                    tokio::time::sleep(view.expires_at.since(Timestamp::now()).min(CLOCK_CHECK)).await;
                }
            };
            let tokens = tokio::select! {
                () = waiting.cancelled() => return,
                tokens = device => Some(tokens),
                // The timer ends it on time even if the wall clock is set back.
                _ = tokio::time::timeout(view.expires_at.since(view.started_at), expiry) => None,
            };
            let Some(mut turn) = daemon.turn_of_pending(&view.login, &view.id).await else { return };
            match (tokens, failure) {
                (Some(tokens), _) => drop(turn.end_with_tokens(tokens).await),
                (None, Some(problem)) => turn.abandon(problem).await,
                (None, None) => turn.abandon(last_poll.take().unwrap_or_else(|| expired(spec))).await,
            }
        });
        tokio::spawn(task);
    }

    async fn turn_of_pending(self: &Arc<Self>, login: &LoginId, id: &str) -> Option<crate::login::Turn> {
        self.turn_of(login).await.ok().flatten().filter(|turn| turn.record.pending_with_id(id).is_some())
    }

    pub(crate) async fn await_sign_in(self: &Arc<Self>, login: &LoginId, id: &str) -> Result<()> {
        let login = self.login(login);
        // In a task of its own, because this wait may be called off while the record is being read.
        let (daemon, unread) = (self.clone(), login.clone());
        let _ = tokio::spawn(async move { daemon.refresh_view(&unread).await }).await;
        let mut state = login.state.subscribe();
        let _ = state.wait_for(|state| state.record().is_none_or(|record| record.pending_with_id(id).is_none())).await;
        let state = state.borrow();
        match (state.record().and_then(|record| record.last_sign_in.as_ref()), &state.trouble) {
            (Some((last, outcome)), _) if last == id => outcome.clone(),
            (_, Some(problem)) => Err(problem.clone()),
            _ => Err(Problem::denied("That sign-in is over.", "Try again to start a new one.")),
        }
    }
}

fn expired(spec: &LoginSpec) -> Problem {
    Problem::denied(
        format!("The sign-in to {} was not finished in time.", spec.label()),
        "Try again; --sign-in-timeout allows longer.",
    )
}

fn port_problem(port: u16, error: &io::Error) -> Problem {
    let remedy = "End the program that uses it, or register another redirect URI with the provider and give its port with --port.";
    Problem::local(format!("The sign-in needs port {port} for its redirect, and cannot listen there: {error}."), remedy)
}

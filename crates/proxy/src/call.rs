//! One request of the host's, from its arrival to its answer, over however many rounds.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use reentry_base::Problem;
use reentry_hosts::Profile;
use reentry_protocol::capabilities::McpClient;
use reentry_protocol::elicitation::UrlElicitation;
use reentry_protocol::{Era, Frame, Json, Object, Outcome, RpcError, code, meta, translate};
use serde_json::json;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::host::Host;
use crate::outlet::Outlet;
use crate::person::rounds::Questions;
use crate::upstream::Upstream;

/// The request that the host is waiting on now. A modern host makes a new one for each round.
pub(crate) struct Round {
    id: Json,
    outlet: Outlet,
    progress_token: Option<Json>,
    started: Instant,
}

impl Round {
    pub fn new(id: Json, outlet: Outlet, meta: &Object) -> Self {
        Self { id, outlet, progress_token: meta.get("progressToken").cloned(), started: Instant::now() }
    }
}

/// Why a request ends without the server's answer.
pub(crate) enum Stop {
    Failed(Problem),
    /// The policy, or a person, said no.
    Refused(Outcome),
    /// It waited for a person, who may still act.
    Held(Outcome),
}

impl From<Problem> for Stop {
    fn from(problem: Problem) -> Self {
        Self::Failed(problem)
    }
}

#[derive(Default)]
struct Progress {
    last: f64,
    /// What is added to the server's values, so that they go on rising after our own.
    offset: f64,
    /// The request has been sent again, so the server may count from the start.
    resent: bool,
}

pub(crate) struct Call {
    pub serial: u64,
    pub request: Frame,
    pub tool: Option<String>,
    pub upstream: Arc<Upstream>,
    pub started: Instant,
    /// The token under which the server reports progress, whichever round is open.
    pub progress_token: Option<Json>,
    /// The least severe log level that a modern host wants.
    pub log_level: Option<String>,
    pub questions: Questions,
    /// A server's link that nobody could be shown, and that goes out with the result instead.
    pub unshown_link: OnceLock<UrlElicitation>,
    /// How it ended, for the audit trail, where the reply does not say.
    pub verdict: OnceLock<&'static str>,
    pub host_cancellation: OnceLock<Frame>,
    /// The digest and expiry of its approval, until the server has taken the call.
    pub unused_approval: Mutex<Option<(String, reentry_base::Timestamp)>>,
    host: Arc<Host>,
    round: Mutex<Option<Round>>,

    progress: Mutex<Progress>,
    cancel: CancellationToken,
}

impl Call {
    pub fn new(request: Frame, params: &Object, upstream: Arc<Upstream>, host: Arc<Host>, round: Round) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let is_modern = upstream.client.era() == Era::Modern;
        Self {
            serial: SERIAL.fetch_add(1, Ordering::Relaxed),
            tool: (request.method() == "tools/call").then(|| params.string("name")).flatten(),
            log_level: is_modern.then(|| params.child("_meta").string(meta::LOG_LEVEL)).flatten(),
            questions: Questions::new(params),
            request,
            upstream,
            started: round.started,
            progress_token: round.progress_token.clone(),
            unshown_link: OnceLock::new(),
            verdict: OnceLock::new(),
            host_cancellation: OnceLock::new(),
            host,
            round: Mutex::new(Some(round)),
            unused_approval: Mutex::new(None),
            progress: Mutex::default(),
            cancel: CancellationToken::new(),
        }
    }

    pub fn method(&self) -> &str {
        self.request.method()
    }

    pub fn client(&self) -> &McpClient {
        &self.upstream.client
    }

    pub fn era(&self) -> Era {
        self.client().era()
    }

    pub fn profile(&self) -> &'static Profile {
        Profile::of(&self.client().name())
    }

    /// Whether the host waits on it under another id than `id`, which it has had in an earlier round.
    pub fn has_outlived(&self, id: &Json) -> bool {
        self.round.lock().as_ref().is_some_and(|round| !round.id.same_as(id))
    }

    /// Resolves when nobody reads this round's stream any more, which is how a modern host cancels over HTTP.
    pub async fn abandoned(&self) {
        let outlet = self.round.lock().as_ref().map(|round| round.outlet.clone());
        match outlet {
            Some(outlet) => outlet.closed().await,
            None => std::future::pending().await,
        }
    }

    /// Resolves once the host has read enough of what waits for it.
    pub async fn room(&self) {
        if let Some(outlet) = self.full_outlet() {
            outlet.room().await;
        }
    }

    pub fn full_outlet(&self) -> Option<Outlet> {
        self.round.lock().as_ref().map(|round| &round.outlet).filter(|outlet| outlet.is_full()).cloned()
    }

    /// Whether it has been answered with a question, and waits for the host's retry.
    pub fn is_parked(&self) -> bool {
        self.round.lock().is_none()
    }

    /// When the host's clock for this request started.
    pub fn round_started(&self) -> Instant {
        self.round.lock().as_ref().map_or(self.started, |round| round.started)
    }

    pub fn begin_round(&self, round: Round) {
        *self.round.lock() = Some(round);
    }

    /// Answers the open round; with no reply, only lets go of it.
    pub fn finish(&self, reply: Option<Frame>) {
        if let (Some(round), Some(reply)) = (self.round.lock().take(), reply) {
            round.outlet.send(reply.with_id(round.id));
        }
    }

    pub fn cancel(&self, notification: Option<Frame>) {
        if let Some(notification) = notification {
            let _ = self.host_cancellation.set(notification);
        }
        self.cancel.cancel();
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancel.is_cancelled()
    }

    pub async fn cancelled(&self) {
        self.cancel.cancelled().await;
    }

    /// Sends a message with this call while it is open; after that, a legacy host gets it unasked.
    pub fn tell(&self, frame: Frame) {
        match &*self.round.lock() {
            Some(round) if round.outlet.is_open() => round.outlet.send(frame),
            _ if self.era() == Era::Legacy => self.host.tell(frame),
            _ => {}
        }
    }

    /// Whether the host can be asked anything during this call.
    pub fn can_ask(&self) -> bool {
        self.era() == Era::Legacy || translate::takes_rounds(self.method())
    }

    /// Asks the host in the way of its era: by a request, or by ending this round.
    pub async fn ask(&self, request: Frame) -> Outcome {
        match self.era() {
            Era::Legacy => self.host.ask(request, |frame| self.tell(frame)).await,
            Era::Modern if self.can_ask() => self.questions.ask(Some(request)).await,
            Era::Modern => Err(RpcError::new(
                code::BRIDGE,
                format!("A host of MCP 2026-07-28 cannot be asked anything during {}.", self.method()),
            )),
        }
    }

    /// Tells the host that the call is alive while it waits for a person.
    pub fn report_waiting(&self, message: &str) {
        let mut progress = self.progress.lock();
        progress.last = progress.last.floor() + 1.0;
        progress.offset = progress.last + 1.0;
        self.send_progress(Frame::new(
            "notifications/progress",
            json!({ "progress": progress.last as u64, "message": message }),
        ));
    }

    pub fn note_resent(&self) {
        self.progress.lock().resent = true;
    }

    pub fn relay_progress(&self, notification: Frame) {
        let mut progress = self.progress.lock();
        self.send_progress(notification.edit_params(|params| {
            let reported = params.read::<f64>("progress").unwrap_or_default();
            if std::mem::take(&mut progress.resent)
                && progress.last > 0.0
                && reported + progress.offset <= progress.last
            {
                progress.offset = progress.last.floor() + 1.0;
            }
            let offset = progress.offset;
            progress.last = reported + offset;
            for key in ["progress", "total"] {
                if let Some(value) = params.read::<f64>(key).filter(|_| offset > 0.0).map(|value| value + offset) {
                    params.set(key, if value.fract() == 0.0 { json!(value as i64) } else { json!(value) });
                }
            }
        }));
    }

    /// A host that is far behind goes without: the next report replaces this one.
    fn send_progress(&self, notification: Frame) {
        if let Some(Round { progress_token: Some(token), outlet, .. }) = &*self.round.lock()
            && !outlet.is_full()
        {
            outlet.send(notification.edit_params(|params| params.set("progressToken", token.clone())));
        }
    }

    /// A failure in the form in which the model and the person will see it.
    pub fn failure(&self, code: i64, message: &str) -> Outcome {
        if self.method() == "tools/call" {
            Ok(translate::text_result(message, true).into())
        } else {
            Err(RpcError::new(code, message))
        }
    }
}

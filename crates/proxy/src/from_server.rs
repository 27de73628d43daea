//! What the server sends besides replies: its notifications and its own requests.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use reentry_protocol::elicitation::{COMPLETE, CREATE, UrlElicitation};
use reentry_protocol::{Era, Frame, Json, Kind, Outcome, RpcError, code, meta, translate};
use reentry_upstream::{Connector, Listener, Session, Tag};
use tokio_util::sync::CancellationToken;

use crate::call::Call;
use crate::calls::Calls;
use crate::host::Host;
use crate::lifetime::Lifetime;
use crate::listens::{Listens, tagged};
use crate::lists::{Catalog, Shown};
use crate::memory::Memory;
use crate::outlet::Outlet;
use crate::person::Gateways;
use crate::upstreams::Upstreams;

const MAX_OPEN_REQUESTS: usize = 256;

/// A session's address, and the id of a request that the server made on it.
type RequestKey = (usize, Json);

pub(crate) struct FromServer {
    pub host: Arc<Host>,
    pub calls: Arc<Calls>,
    pub listens: Arc<Listens>,
    pub gateways: Arc<Gateways>,
    pub catalog: Arc<Catalog>,
    pub shown: Arc<Shown>,
    pub memory: Arc<Memory>,
    pub connector: Arc<Connector>,
    pub upstreams: Arc<Upstreams>,
    /// The server's requests that the host has yet to answer, each with the token that withdraws it.
    pub open_requests: Mutex<HashMap<RequestKey, CancellationToken>>,
    pub lifetime: Lifetime,
}

impl Listener for FromServer {
    fn hear(self: Arc<Self>, session: &Arc<Session>, message: Frame, tag: Option<Tag>) {
        let call = tag.and_then(|serial| self.calls.get(serial));
        if message.kind() == Kind::Request {
            let call = call.or_else(|| self.likely_call(session));
            self.serve_request(session.clone(), message, call);
        } else {
            self.pass_on(session, message, call);
        }
    }

    fn backlog(&self, session: &Session, tag: Option<Tag>) -> Option<BoxFuture<'static, ()>> {
        let full: Vec<Outlet> = match tag {
            Some(serial) => vec![self.calls.get(serial)?.full_outlet()?],
            None => self.host.full_outlet().into_iter().chain(self.listens.full_outlets(session)).collect(),
        };
        if full.is_empty() {
            return None;
        }
        Some(Box::pin(async move {
            for outlet in full {
                outlet.room().await;
            }
        }))
    }

    fn opened(&self, session: &Session) {
        self.memory.note_session(self.connector.findings(), &session.greeting());
    }

    fn may_have_missed(&self) {
        self.shown.recheck();
    }
}

fn key(session: &Arc<Session>, id: Option<&Json>) -> RequestKey {
    (Arc::as_ptr(session).addr(), id.cloned().unwrap_or(Json::NULL))
}

impl FromServer {
    /// `call` is the call on whose stream the notification came, if it came on one.
    fn pass_on(&self, session: &Arc<Session>, notification: Frame, call: Option<Arc<Call>>) {
        let (params, era) = (notification.params(), session.client().era());
        match (notification.method(), call) {
            ("notifications/progress", call) => self.pass_on_progress(session, notification, call),
            ("notifications/cancelled", _) => {
                if let Some(withdrawn) = self.open_requests.lock().get(&key(session, params.get("requestId"))) {
                    withdrawn.cancel();
                }
            }
            ("notifications/message", call) if era == Era::Modern => {
                let rank = |level: Option<&str>| level.and_then(translate::log_rank);
                // The shared stream cannot wait for one call's reader.
                let likely = || self.likely_call(session).filter(|call| call.full_outlet().is_none());
                if let Some(call) = call.or_else(likely)
                    && let Some(least) = rank(call.log_level.as_deref())
                    && rank(params.string("level").as_deref()) >= Some(least)
                {
                    call.tell(notification);
                }
            }
            (COMPLETE, call) => {
                let (id, completions) =
                    (params.string("elicitationId").unwrap_or_default(), &self.gateways.completions);
                if era == Era::Legacy && (session.client().shows_links() || completions.was_passed_on(&id)) {
                    self.tell(call, notification);
                }
                completions.complete(id);
            }
            // A listen that is relayed whole keeps its tag, under the host's own id.
            (_, Some(call)) if params.child("_meta").has(meta::SUBSCRIPTION) => call.tell(tagged(notification, &call)),
            (method, call) => {
                let is_list = method.ends_with("/list_changed");
                let is_change = is_list || method == "notifications/resources/updated";
                if is_list {
                    self.shown.outdate();
                    self.catalog.invalidate();
                }
                let untagged = notification
                    .edit_params(|params| params.edit("_meta", |fields| _ = fields.remove(meta::SUBSCRIPTION)));
                match (era, call) {
                    (Era::Modern, _) if is_change => self.listens.deliver(&untagged, Some(session)),
                    (Era::Modern, None) => {}
                    (_, call) => self.tell(call, untagged),
                }
            }
        }
    }

    fn pass_on_progress(&self, session: &Session, notification: Frame, call: Option<Arc<Call>>) {
        let params = notification.params();
        let Some(token) = params.get("progressToken") else { return };
        let owns = |call: &Call| call.progress_token.as_ref().is_some_and(|own| own.same_as(token));
        let owner = || self.calls.find(|call| owns(call) && call.goes_to(session)).pop();
        match call.filter(|call| owns(call)).or_else(owner) {
            Some(call) => call.relay_progress(notification),
            // A task goes on reporting after the call that began it.
            None if session.greeting().capabilities().has("tasks") && session.client().era() == Era::Legacy => {
                self.host.tell(notification)
            }
            None => {}
        }
    }

    fn tell(&self, call: Option<Arc<Call>>, frame: Frame) {
        match call {
            Some(call) => call.tell(frame),
            None => self.host.tell(frame),
        }
    }

    /// A message on the shared stream names no call. If only one could have caused it, it is that one's.
    fn likely_call(&self, session: &Session) -> Option<Arc<Call>> {
        let mut calls = self.calls.find(|call| call.goes_to(session) && translate::takes_rounds(call.method()));
        // A host need never come back to a parked call.
        if !calls.iter().all(|call| call.is_parked()) {
            calls.retain(|call| !call.is_parked());
        }
        calls.pop().filter(|_| calls.is_empty())
    }

    fn serve_request(self: Arc<Self>, session: Arc<Session>, request: Frame, call: Option<Arc<Call>>) {
        let (key, withdrawn, excuse) =
            (key(&session, request.id()), CancellationToken::new(), session.excuse_silence());
        let is_flood = self.open_requests.lock().len() >= MAX_OPEN_REQUESTS;
        self.open_requests.lock().insert(key.clone(), withdrawn.clone());
        self.lifetime.clone().spawn(async move {
            let outcome = match is_flood {
                true => Some(Err(RpcError::new(code::BRIDGE, "Too many requests are waiting for the host."))),
                false => withdrawn.run_until_cancelled(self.get_answer(&session, request, call.as_ref())).await,
            };
            self.open_requests.lock().remove(&key);
            if let Some(outcome) = outcome {
                self.deliver(&session, Frame::response(key.1, outcome)).await;
            }
            drop(excuse);
        });
    }

    async fn get_answer(&self, session: &Session, request: Frame, call: Option<&Arc<Call>>) -> Outcome {
        let (client, link) = (session.client(), UrlElicitation::read(&request.params()));
        match (call, link.filter(|_| request.method() == CREATE)) {
            _ if request.method() == "ping" && client.era() == Era::Modern => Ok(Json::EMPTY_OBJECT),
            (Some(call), link) => {
                let answer = async {
                    match link {
                        Some(link) => self.gateways.answer_request(call, request, link).await,
                        None => call.ask_for_server(request).await,
                    }
                };
                tokio::select! {
                    answer = answer => answer,
                    _ = call.interrupted() => Err(RpcError::new(code::BRIDGE, "The host cancelled the call.")),
                }
            }
            (None, _) if client.era() == Era::Modern => Err(RpcError::new(
                code::BRIDGE,
                "A host of MCP 2026-07-28 can be asked only on the stream of a tool call, prompt or read.",
            )),
            (None, Some(link)) if url::Url::parse(&link.url).ok().filter(reentry_base::web::is_secure).is_none() => {
                Err(RpcError::new(code::INVALID_PARAMS, "The link is neither https nor on this machine."))
            }
            (None, Some(_)) if !client.shows_links() => Err(RpcError::new(
                code::INVALID_PARAMS,
                "This host can be shown a link only on the stream of the call that needs it.",
            )),
            (None, _) => self.host.ask(request, |frame| self.host.tell(frame)).await,
        }
    }

    async fn deliver(&self, session: &Arc<Session>, response: Frame) {
        let Some(upstream) = self.upstreams.of_session(session) else { return };
        if let Err(error) = upstream.answer(session, &response).await {
            tracing::debug!("a message did not reach the server: {}", error.into_problem());
        }
    }
}

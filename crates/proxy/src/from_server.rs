//! What the server sends besides replies: its notifications and its own requests.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use reentry_protocol::elicitation::{COMPLETE, CREATE, UrlElicitation};
use reentry_protocol::{Era, Frame, Json, Kind, Outcome, RpcError, code, meta, translate};
use tokio_util::sync::CancellationToken;

use crate::Proxy;
use crate::call::Call;
use crate::outlet::Outlet;
use crate::upstream::Session;

const MAX_OPEN_REQUESTS: usize = 256;

/// The server's requests that the host has yet to answer, by link and id.
#[derive(Default)]
pub(crate) struct ServerRequests(Mutex<HashMap<(usize, Json), CancellationToken>>);

impl Proxy {
    /// `call` is the call on whose stream the message came, if it came on one.
    pub(crate) fn hear(self: &Arc<Self>, link: &Arc<Session>, frame: Frame, call: Option<&Arc<Call>>) {
        if frame.kind() == Kind::Request {
            return self.serve_request(link, frame, call.cloned().or_else(|| self.likely_call(link)));
        }
        let params = frame.params();
        match frame.method() {
            "notifications/progress" => {
                let Some(token) = params.get("progressToken") else { return };
                let owns =
                    |call: &Call| call.progress_token.as_ref().is_some_and(|own| own == token || own.same_as(token));
                match call
                    .filter(|call| owns(call))
                    .cloned()
                    .or_else(|| self.find_calls(|call| owns(call) && link.serves(call)).pop())
                {
                    Some(call) => call.relay_progress(frame),
                    // A task goes on reporting after the call that began it.
                    None if link.greeting.capabilities().has("tasks") && link.client.era() == Era::Legacy => {
                        self.host.tell(frame)
                    }
                    None => {}
                }
            }
            "notifications/cancelled" => {
                let key = (Arc::as_ptr(link) as usize, params.get("requestId").cloned().unwrap_or(Json::NULL));
                self.server_requests.0.lock().get(&key).inspect(|request| request.cancel());
            }
            "notifications/message" if link.client.era() == Era::Modern => {
                let rank = |level: Option<&str>| level.and_then(translate::log_rank);
                let wants = |call: &Arc<Call>| {
                    rank(call.log_level.as_deref())
                        .is_some_and(|least| rank(params.string("level").as_deref()) >= Some(least))
                };
                // The shared stream cannot wait for one call's reader.
                let likely = || self.likely_call(link).filter(|call| call.full_outlet().is_none());
                call.cloned().or_else(likely).filter(wants).inspect(|call| call.tell(frame));
            }
            COMPLETE => {
                self.gateway.complete(params.string("elicitationId").unwrap_or_default());
                if link.client.era() == Era::Legacy
                    && (link.client.shows_links()
                        || self.gateway.was_passed_on(&params.string("elicitationId").unwrap_or_default()))
                {
                    self.tell(call, frame);
                }
            }
            // A listen that is relayed whole keeps its tag, under the host's own id.
            _ if params.child("_meta").has(meta::SUBSCRIPTION) && call.is_some() => {
                call.inspect(|call| call.tell(crate::subscriptions::tagged(frame, call)));
            }
            method => {
                if method.ends_with("/list_changed") {
                    self.lists.outdate();
                }
                let is_change = method.ends_with("/list_changed") || method == "notifications/resources/updated";
                let frame =
                    frame.edit_params(|params| params.edit("_meta", |fields| drop(fields.remove(meta::SUBSCRIPTION))));
                match link.client.era() {
                    Era::Modern if is_change => self.listeners.deliver(&frame, Some(link)),
                    Era::Modern => drop(call.inspect(|call| call.tell(frame))),
                    Era::Legacy => self.tell(call, frame),
                }
            }
        }
    }

    fn tell(&self, call: Option<&Arc<Call>>, frame: Frame) {
        match call {
            Some(call) => call.tell(frame),
            None => self.host.tell(frame),
        }
    }

    /// A message on the shared stream names no call. If only one could have caused it, it is that one's.
    fn likely_call(&self, link: &Session) -> Option<Arc<Call>> {
        let mut calls = self.find_calls(|call| link.serves(call) && translate::takes_rounds(call.method()));
        // A host need never come back to a parked call.
        if !calls.iter().all(|call| call.is_parked()) {
            calls.retain(|call| !call.is_parked());
        }
        calls.pop().filter(|_| calls.is_empty())
    }

    /// Those who hear a link's shared stream, and are behind with it.
    pub(crate) fn full_outlets(&self, link: &Session) -> Vec<Outlet> {
        self.host.full_outlet().into_iter().chain(self.listeners.full_outlets(link)).collect()
    }

    fn serve_request(self: &Arc<Self>, link: &Arc<Session>, request: Frame, call: Option<Arc<Call>>) {
        let id = request.id().cloned().unwrap_or(Json::NULL);
        let (key, withdrawn) = ((Arc::as_ptr(link) as usize, id.clone()), CancellationToken::new());
        let is_flood = self.server_requests.0.lock().len() >= MAX_OPEN_REQUESTS;
        self.server_requests.0.lock().insert(key.clone(), withdrawn.clone());
        let (proxy, link, waiting) = (self.clone(), link.clone(), link.waiting_for_host());
        self.spawn(async move {
            let outcome = match is_flood {
                true => Some(Err(RpcError::new(code::BRIDGE, "Too many requests are waiting for the host."))),
                false => withdrawn.run_until_cancelled(proxy.answer_request(&link, request, call)).await,
            };
            proxy.server_requests.0.lock().remove(&key);
            if let Some(outcome) = outcome {
                link.post(Frame::response(id, outcome)).await;
            }
            drop(waiting);
        });
    }

    async fn answer_request(&self, link: &Session, request: Frame, call: Option<Arc<Call>>) -> Outcome {
        let page = UrlElicitation::read(&request.params()).filter(|_| request.method() == CREATE);
        match (call, page) {
            _ if request.method() == "ping" && link.client.era() == Era::Modern => Ok(Json::EMPTY_OBJECT),
            (Some(call), page) => {
                let answer = async {
                    match page {
                        Some(page) => self.answer_link_request(&call, request, page).await,
                        None => self.ask_for_server(&call, request).await,
                    }
                };
                tokio::select! {
                    answer = answer => answer,
                    () = call.cancelled() => Err(RpcError::new(code::BRIDGE, "The host cancelled the call.")),
                }
            }
            (None, _) if link.client.era() == Era::Modern => Err(RpcError::new(
                code::BRIDGE,
                "A host of MCP 2026-07-28 can be asked only on the stream of a tool call, prompt or read.",
            )),
            (None, Some(page)) if url::Url::parse(&page.url).ok().filter(reentry_base::web::is_secure).is_none() => {
                Err(RpcError::new(code::INVALID_PARAMS, "The link is neither https nor on this machine."))
            }
            (None, Some(_)) if !link.client.shows_links() => Err(RpcError::new(
                code::INVALID_PARAMS,
                "This host can be shown a link only on the stream of the call that needs it.",
            )),
            (None, _) => self.host.ask(request, |frame| self.host.tell(frame)).await,
        }
    }

    /// Puts a server's question to the host, if the host has said that it can answer.
    pub(crate) async fn ask_for_server(&self, call: &Call, request: Frame) -> Outcome {
        let is_known = matches!(request.method(), CREATE | "sampling/createMessage" | "roots/list");
        match (call.client().lacks_for(&request), call.era()) {
            (Some(needed), era) => {
                let error = RpcError::new(
                    if era == Era::Modern { code::MISSING_CAPABILITY } else { code::UNKNOWN_METHOD },
                    format!("The host does not support this {}.", request.method()),
                );
                Err(error.with_data(reentry_protocol::Object::default().with("requiredCapabilities", needed)))
            }
            (None, Era::Modern) if !is_known => {
                Err(RpcError::new(code::UNKNOWN_METHOD, "A host of MCP 2026-07-28 takes no such request."))
            }
            (None, _) => call.ask(request).await,
        }
    }
}

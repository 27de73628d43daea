//! What the host sends: each request gets a task of its own, which ends in exactly one answer unless it is cancelled.

use std::sync::Arc;

use bytes::Bytes;
use reentry_base::text;
use reentry_protocol::capabilities::McpClient;
use reentry_protocol::{Era, Frame, Invalid, Json, Kind, Object, Revision, RpcError, code};

use crate::Proxy;
use crate::call::{Call, Round};
use crate::outlet::{Outgoing, Outlet};
use crate::person::rounds;

const MAX_CALLS: usize = 10_000;

impl Proxy {
    /// Takes one line or body from the host. Whatever belongs to it goes to `outlet`.
    pub fn receive(self: &Arc<Self>, bytes: &Bytes, outlet: &Outlet) {
        let Some(batch) = Frame::parse_batch(bytes) else {
            return match Frame::parse(bytes) {
                Ok(frame) => self.receive_frame(frame, outlet),
                Err(invalid) => self.receive_invalid(invalid, outlet),
            };
        };
        let (collector, mut collected) = Outlet::new();
        for member in batch {
            match member {
                Ok(frame) => self.receive_frame(frame, &collector),
                Err(invalid) => self.receive_invalid(invalid, &collector),
            }
        }
        let outlet = outlet.clone();
        self.tasks.spawn(async move {
            let mut responses = Vec::new();
            while let Some(message) = collected.next().await {
                outlet.room().await;
                match message {
                    Outgoing::One(frame) if frame.kind() == Kind::Response => responses.push(frame),
                    other => outlet.send_outgoing(other),
                }
            }
            if !responses.is_empty() {
                outlet.send_outgoing(Outgoing::Batch(responses));
            }
        });
    }

    /// A malformed answer fails its question. An error under that id would pass for the end of the host's own request.
    fn receive_invalid(&self, invalid: Invalid, outlet: &Outlet) {
        if !(invalid.may_be_response && self.host.answered(Some(&invalid.id), Err(invalid.error.clone()))) {
            outlet.send(invalid.into_response());
        }
    }

    pub fn receive_frame(self: &Arc<Self>, frame: Frame, outlet: &Outlet) {
        match (frame.kind(), frame.method()) {
            (Kind::Request, _) => {
                let id = frame.id().cloned().unwrap_or(Json::NULL);
                if let Err(error) = self.start(frame, id.clone(), outlet) {
                    outlet.send(Frame::response(id, Err(error)));
                }
            }
            (Kind::Response, _) => drop(self.host.answered(frame.id(), frame.outcome())),
            (Kind::Notification, "notifications/initialized") => self.host.mark_ready(),
            (Kind::Notification, "notifications/cancelled") => self.cancel(&frame),
            (Kind::Notification, _) => self.spawn(self.clone().forward_notification(frame)),
        }
    }

    fn start(self: &Arc<Self>, request: Frame, id: Json, outlet: &Outlet) -> Result<(), RpcError> {
        let params = request.params();
        let meta = params.child("_meta");
        let client = self.client_of(request.method(), &params, &meta)?;
        let round = Round::new(id.clone(), outlet.clone(), &meta);
        if let Some(handle) = params.string("requestState").filter(|state| rounds::is_handle(state)) {
            let call = self.parked.resume(&handle, request.method(), &params, round)?;
            self.calls.lock().insert(&call, &id);
            return Ok(());
        }
        if self.calls.lock().iter().len() >= MAX_CALLS {
            return Err(RpcError::new(
                code::BRIDGE,
                format!("{MAX_CALLS} requests are already waiting. Try again when some have ended."),
            ));
        }
        let call = Arc::new(Call::new(request, &params, self.upstream_for(&client), self.host.clone(), round));
        self.calls.lock().insert(&call, &id);
        let proxy = self.clone();
        self.tasks.spawn(async move {
            let work = proxy.route(&call);
            let reply = tokio::select! {
                biased;
                () = call.cancelled() => proxy.cut_short(&call),
                reply = proxy.parked.drive(&call, work) => reply,
            };
            proxy.calls.lock().remove(&call);
            proxy.record_call(&call, reply.as_ref());
            call.finish(reply);
        });
        Ok(())
    }

    /// The answer to a cancelled call: none if the host cancelled it.
    fn cut_short(&self, call: &Call) -> Option<Frame> {
        let _ = call.verdict.set("cancelled");
        let message = "Reentry closed this connection before the server answered. The call may have run.";
        call.host_cancellation.get().is_none().then(|| self.own_reply(call, call.failure(code::BRIDGE, message)))
    }

    fn client_of(&self, method: &str, params: &Object, meta: &Object) -> Result<Arc<McpClient>, RpcError> {
        if let Some(client) = McpClient::from_meta(meta)? {
            return Ok(Arc::new(client));
        }
        if method == "initialize" {
            return Ok(self.greeted.lock().insert(Arc::new(McpClient::from_handshake(params))).clone());
        }
        if method == "server/discover" {
            return Ok(Arc::new(McpClient {
                revision: Revision::LATEST_MODERN,
                capabilities: Json::EMPTY_OBJECT,
                info: None,
            }));
        }
        if method != "ping" {
            self.host.mark_ready();
        }
        Ok(self.greeted.lock().clone().unwrap_or_else(|| Arc::new(McpClient::from_handshake(&Object::default()))))
    }

    fn cancel(&self, notification: &Frame) {
        let params = notification.params();
        let Some(id) = params.get("requestId") else { return };
        for call in self.calls.lock().with_id(id).filter(|call| call.method() != "initialize") {
            call.cancel(Some(notification.clone()));
        }
    }

    async fn forward_notification(self: Arc<Self>, notification: Frame) {
        // A server that ignores a missing id would run it, past every check of the policy.
        if !notification.method().starts_with("notifications/") && self.server.policy.restricts_calls() {
            return tracing::warn!(
                "Dropped \"{}\": it has no id, so it cannot be checked.",
                text::plain(notification.method(), 60)
            );
        }
        if let Some(upstream) = self.upstreams().pop()
            && let Ok(link) = self.connect_silently(&upstream).await
            && (link.era() == Era::Legacy || notification.method() != "notifications/roots/list_changed")
        {
            link.post(notification).await;
        }
    }
}

//! What the host sends: each request gets a task of its own, which ends in exactly one answer unless it is cancelled.

use std::sync::Arc;

use bytes::Bytes;
use reentry_base::text;
use reentry_protocol::capabilities::Client;
use reentry_protocol::{Era, Frame, Json, Kind, Object, Revision, RpcError, code};

use crate::Proxy;
use crate::call::{Call, Round};
use crate::outlet::{Outgoing, Outlet};

const MAX_CALLS: usize = 10_000;

impl Proxy {
    /// Takes one line or body from the host. Whatever belongs to it goes to `outlet`.
    pub fn receive(self: &Arc<Self>, bytes: &Bytes, outlet: &Outlet) {
        let Some(batch) = Frame::parse_batch(bytes) else {
            return match Frame::parse(bytes) {
                Ok(frame) => self.receive_frame(frame, outlet),
                Err(invalid) => outlet.send(invalid.into_response()),
            };
        };
        let (collector, mut collected) = Outlet::new();
        for member in batch {
            match member {
                Ok(frame) => self.receive_frame(frame, &collector),
                Err(invalid) => collector.send(invalid.into_response()),
            }
        }
        let outlet = outlet.clone();
        self.tasks.spawn(async move {
            let mut responses = Vec::new();
            while let Some(message) = collected.recv().await {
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

    pub fn receive_frame(self: &Arc<Self>, frame: Frame, outlet: &Outlet) {
        match (frame.kind(), frame.method()) {
            (Kind::Request, _) => {
                let id = frame.id().cloned().unwrap_or(Json::NULL);
                if let Err(error) = self.start(frame, id.clone(), outlet) {
                    outlet.send(Frame::response(id, Err(error)));
                }
            }
            (Kind::Response, _) => self.host.answered(&frame),
            (Kind::Notification, "notifications/initialized") => self.host.mark_ready(),
            (Kind::Notification, "notifications/cancelled") => self.cancel(&frame),
            (Kind::Notification, _) => self.spawn(self.clone().forward_notification(frame)),
        }
    }

    fn start(self: &Arc<Self>, request: Frame, id: Json, outlet: &Outlet) -> Result<(), RpcError> {
        let params = request.params();
        let meta = params.child("_meta");
        let client = self.client_of(request.method(), &params, &meta)?;
        let round = Round::new(id, outlet.clone(), &meta);
        let Some(round) = self.parked.resume(&request, &params, round)? else { return Ok(()) };
        if self.calls.lock().len() >= MAX_CALLS {
            return Err(RpcError::new(
                code::BRIDGE,
                format!("{MAX_CALLS} requests are already waiting. Try again when some have ended."),
            ));
        }
        let call = Arc::new(Call::new(request, &params, self.upstream_for(&client), self.host.clone(), round));
        self.calls.lock().insert(call.serial, call.clone());
        let proxy = self.clone();
        self.tasks.spawn(async move {
            let work = proxy.route(&call);
            let reply = tokio::select! {
                biased;
                () = call.cancelled() => None,
                reply = proxy.parked.drive(&call, work) => reply,
            };
            proxy.calls.lock().remove(&call.serial);
            proxy.record_call(&call, reply.as_ref());
            call.finish(reply);
        });
        Ok(())
    }

    fn client_of(&self, method: &str, params: &Object, meta: &Object) -> Result<Arc<Client>, RpcError> {
        if let Some(client) = Client::from_meta(meta)? {
            return Ok(Arc::new(client));
        }
        if method == "initialize" {
            return Ok(self.greeted.lock().insert(Arc::new(Client::from_handshake(params))).clone());
        }
        if method == "server/discover" {
            return Ok(Arc::new(Client {
                revision: Revision::LATEST_MODERN,
                capabilities: Json::EMPTY_OBJECT,
                info: None,
            }));
        }
        if method != "ping" {
            self.host.mark_ready();
        }
        Ok(self.greeted.lock().clone().unwrap_or_else(|| Arc::new(Client::from_handshake(&Object::default()))))
    }

    fn cancel(&self, notification: &Frame) {
        let params = notification.params();
        let Some(id) = params.get("requestId") else { return };
        for call in self.find_calls(|call| call.method() != "initialize" && call.has_id(id)) {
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

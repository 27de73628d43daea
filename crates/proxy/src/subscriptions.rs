//! What the host wants to hear of: `resources/subscribe` in one era, `subscriptions/listen` in the other.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_ipc::Purpose;
use reentry_protocol::{Era, Frame, Json, Object, RpcError, code, meta};
use serde_json::json;

use crate::Proxy;
use crate::call::{Call, Stop};
use crate::outlet::Outlet;
use crate::upstream::{LIST_FILTERS, RESOURCE_FILTER, Session};

/// How long an acknowledgement waits for the server's own, so that no early update is missed.
const ACKNOWLEDGE_WITHIN: Duration = Duration::from_millis(800);

struct Listener {
    call: Arc<Call>,
    methods: Vec<String>,
    resources: BTreeSet<String>,
}

/// A modern host's open listens. They are Reentry's own, so they outlast sessions and sign-ins.
#[derive(Default)]
pub(crate) struct Listeners(Mutex<Vec<Listener>>);

impl Listeners {
    /// `from` is the link that reported the change; `None` for one that Reentry found itself.
    pub fn deliver(&self, change: &Frame, from: Option<&Session>) {
        let uri = change.params().string("uri");
        for listener in self.0.lock().iter().filter(|listener| from.is_none_or(|link| link.serves(&listener.call))) {
            // An update may be about a part of the resource that was subscribed to.
            let covers = |uri: &String| {
                listener.resources.iter().any(|wanted| {
                    uri.strip_prefix(wanted)
                        .is_some_and(|rest| rest.is_empty() || rest.starts_with(['/', '#']) || wanted.ends_with('/'))
                })
            };
            if listener.methods.iter().any(|method| method == change.method()) || uri.as_ref().is_some_and(covers) {
                listener.call.tell(tagged(change.clone(), &listener.call));
            }
        }
    }

    pub fn full_outlets(&self, link: &Session) -> Vec<Outlet> {
        let listeners = self.0.lock();
        let calls = listeners.iter().map(|listener| &listener.call).filter(|call| link.serves(call));
        calls.filter_map(|call| call.full_outlet()).collect()
    }

    fn publish_wishes(&self, call: &Call) {
        let listeners = self.0.lock();
        let same_session = listeners.iter().filter(|listener| Arc::ptr_eq(&listener.call.upstream, &call.upstream));
        call.upstream.wishes.lock().resources =
            same_session.flat_map(|listener| listener.resources.iter().cloned()).collect();
    }
}

pub(crate) fn tagged(notification: Frame, listen: &Call) -> Frame {
    notification.edit_params(|params| tag(params, listen))
}

fn closing_result(mut result: Object, listen: &Call) -> Json {
    tag(&mut result, listen);
    result.into()
}

fn tag(members: &mut Object, listen: &Call) {
    let id = listen.request.id().cloned().unwrap_or(Json::NULL);
    members.edit("_meta", |fields| fields.set(meta::SUBSCRIPTION, id));
}

impl Proxy {
    /// Tells the host of a change that Reentry found, in whichever era it listens.
    pub(crate) fn announce(&self, change: Frame) {
        self.listeners.deliver(&change, None);
        if self.upstreams().iter().any(|upstream| upstream.client.era() == Era::Legacy) {
            self.host.tell(change);
        }
    }

    pub(crate) async fn subscribe(self: &Arc<Self>, call: &Arc<Call>) -> Result<Frame, Stop> {
        let Some(uri) = call.request.params().string("uri") else {
            return Ok(self.own_reply(call, Err(RpcError::new(code::INVALID_PARAMS, "The request names no uri."))));
        };
        let link = self.with_sign_in(call, None, Purpose::Call, || self.connect_silently(&call.upstream)).await?;
        let subscribes = call.method() == "resources/subscribe";
        let wish = || {
            let resources = &mut call.upstream.wishes.lock().resources;
            if subscribes { resources.insert(uri.clone()) } else { resources.remove(&uri) }
        };
        if link.era() == Era::Legacy {
            let reply = self.relay(call).await?;
            if reply.outcome().is_ok() {
                wish();
                call.upstream.live_link().unwrap_or(link).note_subscription(&uri, subscribes).await;
            }
            return Ok(reply);
        }
        if !link.takes_subscriptions() {
            return Ok(self.own_reply(
                call,
                Err(RpcError::new(code::UNKNOWN_METHOD, "The server offers no subscriptions to resources.")),
            ));
        }
        wish();
        link.sync().await;
        Ok(self.own_reply(call, Ok(Json::EMPTY_OBJECT)))
    }

    pub(crate) async fn listen(self: &Arc<Self>, call: &Arc<Call>) -> Result<Frame, Stop> {
        let wanted = call.request.params().child("notifications");
        let (proxy, upstream) = (self.clone(), call.upstream.clone());
        let connecting = tokio::spawn(async move { proxy.connect_silently(&upstream).await.ok() });
        let link = tokio::time::timeout(ACKNOWLEDGE_WITHIN, connecting).await.ok().and_then(Result::ok).flatten();
        let is_known = |key: &str| key == RESOURCE_FILTER || LIST_FILTERS.iter().any(|(filter, _)| *filter == key);
        if link.as_ref().is_some_and(|link| link.era() == Era::Modern) && !wanted.iter().all(|(key, _)| is_known(key)) {
            let reply = self.relay(call).await?;
            let outcome = reply.outcome().map(|result| closing_result(result.members(), call));
            return Ok(reply.with_outcome(outcome));
        }

        let capabilities = self.memory.greeting().capabilities();
        let lists: Vec<_> = LIST_FILTERS
            .into_iter()
            .filter(|(filter, list)| wanted.read(filter) == Some(true) && capabilities.has(list))
            .collect();
        let offers_resources = capabilities.child("resources").read("subscribe") == Some(true);
        let mut resources: BTreeSet<String> =
            wanted.read(RESOURCE_FILTER).filter(|_| offers_resources).unwrap_or_default();
        let mut honoured =
            lists.iter().fold(Object::default(), |honoured, (filter, _)| honoured.with(filter, json!(true)));

        call.upstream.wishes.lock().resources.extend(resources.iter().cloned());
        let _listening = Listening { proxy: self, call };
        if let Some(link) = link {
            let ready = async { tokio::join!(link.sync(), link.stream_settled()) };
            let _ = tokio::time::timeout(ACKNOWLEDGE_WITHIN, ready).await;
            resources.retain(|uri| !link.has_declined(uri));
        } else {
            self.lists.recheck();
        }
        if !resources.is_empty() {
            honoured.set(RESOURCE_FILTER, Json::of(&resources));
        }
        call.tell(tagged(
            Frame::new("notifications/subscriptions/acknowledged", Object::default().with("notifications", honoured)),
            call,
        ));
        let methods = lists.iter().map(|(_, list)| format!("notifications/{list}/list_changed")).collect();
        self.listeners.0.lock().push(Listener { call: call.clone(), methods, resources });
        self.listeners.publish_wishes(call);

        self.closing.cancelled().await;
        Ok(self.own_reply(call, Ok(closing_result(Object::default(), call))))
    }
}

/// Takes a listen's wishes back when it ends or is cancelled.
struct Listening<'a> {
    proxy: &'a Proxy,
    call: &'a Arc<Call>,
}

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        self.proxy.listeners.0.lock().retain(|listener| listener.call.serial != self.call.serial);
        self.proxy.listeners.publish_wishes(self.call);
        if let Some(link) = self.call.upstream.live_link().filter(|_| !self.proxy.closing.is_cancelled()) {
            self.proxy.spawn(async move { link.sync().await });
        }
    }
}

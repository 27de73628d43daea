//! A modern host's open `subscriptions/listen`s. They are Reentry's own, so they outlast sessions and sign-ins.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use reentry_protocol::{Frame, Json, Object, meta};
use reentry_upstream::Session;

use crate::call::Call;
use crate::outlet::Outlet;

pub(crate) struct Listen {
    pub call: Arc<Call>,
    pub methods: Vec<String>,
    pub resources: BTreeSet<String>,
}

impl Listen {
    /// An update may be about a part of the resource that was subscribed to.
    fn covers(&self, uri: &str) -> bool {
        self.resources.iter().any(|wanted| {
            uri.strip_prefix(wanted)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['/', '#']) || wanted.ends_with('/'))
        })
    }
}

#[derive(Default)]
pub(crate) struct Listens(Mutex<Vec<Listen>>);

impl Listens {
    pub fn add(&self, listen: Listen) {
        let call = listen.call.clone();
        self.0.lock().push(listen);
        self.pass_on_resources(&call);
    }

    pub fn remove(&self, call: &Call) {
        self.0.lock().retain(|listen| listen.call.serial != call.serial);
        self.pass_on_resources(call);
    }

    /// `from` is the session that reported the change; `None` for one that Reentry found itself.
    pub fn deliver(&self, change: &Frame, from: Option<&Session>) {
        let uri = change.params().string("uri");
        for listen in self.0.lock().iter().filter(|listen| from.is_none_or(|session| listen.call.goes_to(session))) {
            let is_wanted = listen.methods.iter().any(|method| method == change.method());
            if is_wanted || uri.as_deref().is_some_and(|uri| listen.covers(uri)) {
                listen.call.tell(tagged(change.clone(), &listen.call));
            }
        }
    }

    pub fn full_outlets(&self, session: &Session) -> Vec<Outlet> {
        let listens = self.0.lock();
        let calls = listens.iter().map(|listen| &listen.call).filter(|call| call.goes_to(session));
        calls.filter_map(|call| call.full_outlet()).collect()
    }

    /// The server is to be subscribed to whatever any listen of that client wants.
    fn pass_on_resources(&self, call: &Call) {
        let listens = self.0.lock();
        let same_client = listens.iter().filter(|listen| Arc::ptr_eq(&listen.call.upstream, &call.upstream));
        let wanted = same_client.flat_map(|listen| listen.resources.iter().cloned()).collect();
        call.upstream.subscriptions.edit_resources(|resources| *resources = wanted);
    }
}

/// A notification, marked as that listen's.
pub(crate) fn tagged(notification: Frame, listen: &Call) -> Frame {
    notification.edit_params(|params| tag(params, listen))
}

pub(crate) fn closing_result(mut result: Object, listen: &Call) -> Json {
    tag(&mut result, listen);
    result.into()
}

fn tag(members: &mut Object, listen: &Call) {
    let id = listen.request.id().cloned().unwrap_or(Json::NULL);
    members.edit("_meta", |fields| fields.set(meta::SUBSCRIPTION, id));
}

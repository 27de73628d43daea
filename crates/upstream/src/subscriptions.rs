//! The log level and the resources that a client wants to hear of. Every new session has to be told them again.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use reentry_protocol::{Era, Frame, Json, Object, translate};
use serde_json::json;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use crate::fault::Fault;
use crate::recovery::{Recovery, Sending};
use crate::request::Request;
use crate::session::Session;
use crate::streams::{LastingStream, RECONNECT};

/// The filters of `subscriptions/listen`, with the capability behind each.
pub const LIST_FILTERS: [(&str, &str); 3] =
    [("toolsListChanged", "tools"), ("promptsListChanged", "prompts"), ("resourcesListChanged", "resources")];
pub const RESOURCE_FILTER: &str = "resourceSubscriptions";
/// How long anybody waits for the server to be told. After that it is told in the background.
const PATIENCE: Duration = Duration::from_secs(1);
const ACKNOWLEDGED_WITHIN: Duration = Duration::from_secs(2);

#[derive(Clone, Default, PartialEq, Eq)]
struct Wanted {
    log_level: Option<String>,
    resources: BTreeSet<String>,
}

/// What one session has been told.
#[derive(Default)]
struct Sent {
    session: Weak<Session>,
    wanted: Wanted,
    /// The filter of the open listen, in the modern era.
    listen: Option<(Object, AbortOnDropHandle<Option<()>>)>,
}

pub struct Subscriptions {
    recovery: Arc<Recovery>,
    wanted: Mutex<Wanted>,
    sent: tokio::sync::Mutex<Sent>,
    /// The resources that the server has turned down.
    declined: Arc<Mutex<BTreeSet<String>>>,
    /// The server could not be told.
    failed: Notify,
}

impl Subscriptions {
    pub(crate) fn new(recovery: Arc<Recovery>) -> Self {
        Self {
            recovery,
            wanted: Mutex::default(),
            sent: Default::default(),
            declined: Arc::default(),
            failed: Notify::new(),
        }
    }

    pub(crate) fn log_level(&self) -> Option<String> {
        self.wanted.lock().log_level.clone()
    }

    pub fn set_log_level(&self, level: String) {
        self.wanted.lock().log_level = Some(level);
    }

    /// A legacy session has one level, so it is the most verbose that any request has wanted.
    pub(crate) fn lower_log_level(&self, level: &str) {
        let mut wanted = self.wanted.lock();
        let current = wanted.log_level.as_deref().and_then(translate::log_rank);
        if translate::log_rank(level).is_some_and(|rank| current.is_none_or(|current| rank < current)) {
            wanted.log_level = Some(level.to_owned());
        }
    }

    pub fn has_resources(&self) -> bool {
        !self.wanted.lock().resources.is_empty()
    }

    pub fn edit_resources(&self, change: impl FnOnce(&mut BTreeSet<String>)) {
        change(&mut self.wanted.lock().resources);
    }

    /// Notes a change that the client has made at the server itself.
    pub async fn note_sent(&self, session: &Arc<Session>, change: impl Fn(&mut BTreeSet<String>)) {
        let mut sent = self.sent_to(session).await;
        self.edit_resources(&change);
        change(&mut sent.wanted.resources);
    }

    pub fn was_declined(&self, uri: &str) -> bool {
        self.declined.lock().contains(uri)
    }

    /// Tells the current session, if there is one, whatever it has not been told.
    pub async fn sync(self: &Arc<Self>) {
        if let Some(session) = self.recovery.sessions.current() {
            self.sync_with(&session).await;
        }
    }

    pub(crate) async fn sync_with(self: &Arc<Self>, session: &Arc<Session>) {
        let (subscriptions, told) = (self.clone(), session.clone());
        let telling = session.while_alive(async move {
            if subscriptions.tell(&told).await.is_err() {
                subscriptions.failed.notify_one();
            }
        });
        let _ = timeout(PATIENCE, telling).await;
    }

    /// No client will repeat what it has asked for, so whatever the server could not be told is tried again.
    pub(crate) async fn keep_synced(self: Arc<Self>, session: Arc<Session>) {
        loop {
            self.failed.notified().await;
            let (mut backoff, mut asked) = (RECONNECT, None);
            loop {
                let pause = backoff.fail_for(Instant::now().into_std(), asked);
                let _ = timeout(pause, self.recovery.credentials.next_change()).await;
                let Err(fault) = self.tell(&session).await else { break };
                asked = fault.wait();
            }
        }
    }

    async fn sent_to(&self, session: &Arc<Session>) -> tokio::sync::MutexGuard<'_, Sent> {
        let mut sent = self.sent.lock().await;
        if sent.session.as_ptr() != Arc::as_ptr(session) && session.is_alive() {
            *sent = Sent { session: Arc::downgrade(session), ..Sent::default() };
            self.declined.lock().clear();
        }
        sent
    }

    async fn tell(&self, session: &Arc<Session>) -> Result<(), Fault> {
        let sent = &mut *self.sent_to(session).await;
        let wanted = self.wanted.lock().clone();
        if session.era() == Era::Modern {
            self.listen_for(session, &wanted, sent).await;
            return Ok(());
        }
        let ask = async |method, params| self.ask(session, &Frame::new(method, params)).await;
        if let Some(level) = wanted.log_level.as_ref().filter(|_| wanted.log_level != sent.wanted.log_level) {
            ask("logging/setLevel", json!({ "level": level })).await?;
        }
        for uri in wanted.resources.difference(&sent.wanted.resources) {
            if !ask("resources/subscribe", json!({ "uri": uri })).await? {
                self.declined.lock().insert(uri.clone());
            }
        }
        for uri in sent.wanted.resources.difference(&wanted.resources) {
            self.declined.lock().remove(uri);
            ask("resources/unsubscribe", json!({ "uri": uri })).await?;
        }
        sent.wanted = wanted;
        Ok(())
    }

    /// False if the server turns this very request down.
    async fn ask(&self, session: &Arc<Session>, request: &Frame) -> Result<bool, Fault> {
        let sending = Sending { message: Some(request), on: Some(session), ..Sending::default() };
        let send = |session: Arc<Session>, credential| async move {
            session.request(Request::new(request), &credential).await
        };
        match self.recovery.run(sending, send).await {
            Ok(reply) => Ok(reply.outcome().is_ok()),
            Err(Fault::Refused(failure)) if !failure.is_passing() && !failure.is_general => Ok(false),
            Err(fault) => Err(fault),
        }
    }

    async fn listen_for(&self, session: &Arc<Session>, wanted: &Wanted, sent: &mut Sent) {
        let capabilities = session.greeting().capabilities();
        let announced =
            LIST_FILTERS.into_iter().filter(|(_, list)| capabilities.child(list).read("listChanged") == Some(true));
        let mut filter = announced.fold(Object::default(), |filter, (key, _)| filter.with(key, json!(true)));
        if !wanted.resources.is_empty() {
            filter.set(RESOURCE_FILTER, Json::of(&wanted.resources));
        }
        if filter.is_empty() {
            sent.listen = None;
        } else if sent.listen.as_ref().is_none_or(|(open, _)| *open != filter) {
            let listen = Listen {
                recovery: self.recovery.clone(),
                session: session.clone(),
                filter: filter.clone(),
                declined: self.declined.clone(),
                settled: CancellationToken::new(),
            };
            // The old listen closes only once the new one is acknowledged, so nothing falls between.
            let settled = listen.settled.clone();
            let task = AbortOnDropHandle::new(session.while_alive(listen.keep_open()));
            let _ = timeout(ACKNOWLEDGED_WITHIN, settled.cancelled()).await;
            sent.listen = Some((filter, task));
        }
    }
}

/// A `subscriptions/listen` that Reentry keeps open for its client.
struct Listen {
    recovery: Arc<Recovery>,
    session: Arc<Session>,
    filter: Object,
    declined: Arc<Mutex<BTreeSet<String>>>,
    /// Cancelled once its first try has been acknowledged, or has ended.
    settled: CancellationToken,
}

impl Listen {
    async fn keep_open(self) {
        let request = &Frame::new("subscriptions/listen", Object::default().with("notifications", self.filter.clone()));
        let (listen, stream) = (&self, &LastingStream::new(&self.recovery, &self.session));
        let read = |credential| async move {
            let mut acknowledgements = listen.session.acknowledgement.subscribe();
            let acknowledged = async {
                let _ = acknowledgements.changed().await;
                listen.note_declined(acknowledgements.borrow().as_ref());
                stream.note_open();
                listen.settled.cancel();
                std::future::pending().await
            };
            let ended = tokio::select! {
                biased;
                ended = acknowledged => ended,
                ended = listen.session.request(Request::new(request), &credential) => ended,
            };
            listen.settled.cancel();
            ended.map(|_| None)
        };
        stream.keep_open(read).await;
    }

    fn note_declined(&self, acknowledgement: Option<&Frame>) {
        let taken = acknowledgement.map(|frame| frame.params().child("notifications")).unwrap_or_default();
        let resources = |filter: &Object| filter.read::<BTreeSet<String>>(RESOURCE_FILTER).unwrap_or_default();
        *self.declined.lock() = &resources(&self.filter) - &resources(&taken);
    }
}

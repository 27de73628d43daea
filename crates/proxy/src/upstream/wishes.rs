//! The log level and the subscriptions that the host has asked for, which every new link has to be told again.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use reentry_protocol::{Era, Frame, Json, Object, translate};
use serde_json::json;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::Fault;
use super::link::Session;
use super::streams::Backoff;

/// The filters of `subscriptions/listen`, with the capability behind each.
pub(crate) const LIST_FILTERS: [(&str, &str); 3] =
    [("toolsListChanged", "tools"), ("promptsListChanged", "prompts"), ("resourcesListChanged", "resources")];
pub(crate) const RESOURCE_FILTER: &str = "resourceSubscriptions";
/// How long anybody waits for the server to take the wishes. After that it is told in the background.
const PATIENCE: Duration = Duration::from_secs(1);
const ACKNOWLEDGED_WITHIN: Duration = Duration::from_secs(2);

#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Wishes {
    pub log_level: Option<String>,
    pub resources: BTreeSet<String>,
}

impl Wishes {
    /// A legacy session has one level, so it is the most verbose that any request has wanted.
    pub fn want_logs_from(&mut self, level: &str) {
        let current = self.log_level.as_deref().and_then(translate::log_rank);
        if translate::log_rank(level).is_some_and(|wanted| current.is_none_or(|current| wanted < current)) {
            self.log_level = Some(level.to_owned());
        }
    }
}

/// What the server has been told on one link.
#[derive(Default)]
pub(super) struct Told {
    wishes: Wishes,
    listen: Option<(Object, AbortOnDropHandle<()>)>,
}

impl Session {
    /// Tells the server whatever it has not been told.
    pub async fn sync(self: &Arc<Self>) {
        let link = self.clone();
        let _ = timeout(PATIENCE, self.while_alive(async move { drop(link.tell_wishes().await) })).await;
    }

    /// Like [`Self::sync`], for a new link. No host will repeat its wishes, so a passing fault is tried again.
    pub(super) async fn restore_wishes(self: &Arc<Self>) {
        let (link, mut backoff) = (self.clone(), Backoff::new());
        let restored = self.while_alive(async move {
            while link.tell_wishes().await.is_err_and(|fault| fault.is_passing()) {
                backoff.wait(None).await;
            }
        });
        let _ = timeout(PATIENCE, restored).await;
    }

    /// Notes what the host has told the server itself.
    pub async fn note_subscription(&self, uri: &str, subscribed: bool) {
        let resources = &mut self.told.lock().await.wishes.resources;
        let _ = if subscribed { resources.insert(uri.to_owned()) } else { resources.remove(uri) };
    }

    /// Whether the server has turned a subscription down.
    pub fn has_declined(&self, uri: &str) -> bool {
        self.declined.lock().contains(uri)
    }

    /// Reads the server's acknowledgement of a listen with this filter.
    pub(super) fn note_acknowledged(&self, filter: &Object, acknowledgement: &Frame) {
        let resources = |filter: &Object| filter.read::<BTreeSet<String>>(RESOURCE_FILTER).unwrap_or_default();
        *self.declined.lock() = &resources(filter) - &resources(&acknowledgement.params().child("notifications"));
    }

    async fn tell_wishes(self: &Arc<Self>) -> Result<(), Fault> {
        let mut told = self.told.lock().await;
        let wishes = self.wishes.lock().clone();
        if self.era() == Era::Modern {
            self.listen_for(&wishes, &mut told).await;
            return Ok(());
        }
        let before = &told.wishes;
        if let Some(level) = wishes.log_level.as_ref().filter(|_| wishes.log_level != before.log_level) {
            self.request(Frame::new("logging/setLevel", json!({ "level": level }))).await?;
        }
        for uri in wishes.resources.difference(&before.resources) {
            if self.request(Frame::new("resources/subscribe", json!({ "uri": uri }))).await?.outcome().is_err() {
                self.declined.lock().insert(uri.clone());
            }
        }
        for uri in before.resources.difference(&wishes.resources) {
            self.declined.lock().remove(uri);
            self.request(Frame::new("resources/unsubscribe", json!({ "uri": uri }))).await?;
        }
        told.wishes = wishes;
        Ok(())
    }

    async fn listen_for(self: &Arc<Self>, wishes: &Wishes, told: &mut Told) {
        let capabilities = self.greeting.capabilities();
        let announced =
            LIST_FILTERS.into_iter().filter(|(_, list)| capabilities.child(list).read("listChanged") == Some(true));
        let mut filter = announced.fold(Object::default(), |filter, (key, _)| filter.with(key, json!(true)));
        if !wishes.resources.is_empty() {
            filter.set(RESOURCE_FILTER, Json::of(&wishes.resources));
        }
        if told.listen.as_ref().map_or(!filter.is_empty(), |(open, _)| *open != filter) {
            // The old listen closes only once the new one is acknowledged, so nothing falls between.
            let acknowledged = CancellationToken::new();
            let task = tokio::spawn(Self::listen(Arc::downgrade(self), filter.clone(), acknowledged.clone()));
            let task = AbortOnDropHandle::new(task);
            let _ = timeout(ACKNOWLEDGED_WITHIN, acknowledged.cancelled()).await;
            told.listen = Some((filter, task));
        }
    }
}

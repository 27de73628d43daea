//! Whole lists, fetched for Reentry's own use, and the comparison of what the host has with the truth.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use reentry_base::{Problem, text};
use reentry_protocol::{Frame, Json, MAX_MESSAGE_BYTES, Object, code};
use tokio::time::{Instant, timeout};

use super::{List, Page};
use crate::Proxy;
use crate::upstream::{Fault, Upstream};

const MAX_PAGES: usize = 1000;

impl Proxy {
    pub(crate) async fn fetch_list(self: &Arc<Self>, upstream: &Arc<Upstream>, list: List) -> Result<Json, Fault> {
        let unusable = |reason: &str| {
            Fault::Failed(Problem::remote(format!("The server's {} failed: {reason}", list.method), "Try again."))
        };
        let (began, mut items, mut size) = (Instant::now(), Vec::new(), 0);
        let (mut cursor, mut cursors_seen, mut items_seen) = (None::<Json>, HashSet::new(), HashSet::new());
        for _ in 0..MAX_PAGES {
            let params = cursor.iter().fold(Object::default(), |params, cursor| params.with("cursor", cursor.clone()));
            let reply = Box::pin(self.send_silently(upstream, &Frame::new(list.method, params), None)).await?.reply;
            let page = match reply.outcome().map(|result| Page::read(list, &result.members())) {
                Ok(Some(page)) => page,
                _ if cursor.as_ref().is_some_and(Page::may_be_no_cursor) => Page::default(),
                Ok(None) => return Err(unusable("its reply holds no list.")),
                Err(error) if error.code() == code::UNKNOWN_METHOD => Page::default(),
                Err(error) => return Err(unusable(&text::plain(&error.message(), 200))),
            };
            size += reply.size();
            if size > MAX_MESSAGE_BYTES {
                return Err(unusable(&format!("it is longer than {} MiB.", MAX_MESSAGE_BYTES >> 20)));
            }
            // A server that ignores its own cursor starts over.
            let is_new = page.items.first().is_none_or(|first| !items_seen.contains(first));
            items_seen.extend(page.next.iter().flat_map(|_| page.items.iter().cloned()));
            items.extend(page.items.into_iter().filter(|_| is_new));
            cursor = page.next.filter(|next| is_new && cursors_seen.insert(next.clone()));
            if cursor.is_none() {
                return Ok(self.note_list(list, items, began));
            }
        }
        Err(unusable(&format!("it has more than {MAX_PAGES} pages.")))
    }

    /// For the life of the connection: whenever asked to, reaches the server again and announces what differs.
    pub(crate) async fn keep_lists_true(self: Arc<Self>) {
        loop {
            self.lists.recheck.notified().await;
            let mut pause = Duration::from_millis(500);
            while let Err(fault) = self.compare_lists().await {
                self.lists.stale.store(true, Ordering::Relaxed);
                if matches!(fault, Fault::Refused(_)) {
                    break;
                }
                let _ = timeout(pause, self.lists.recheck.notified()).await;
                pause = (pause * 2).min(Duration::from_secs(30));
            }
        }
    }

    async fn compare_lists(self: &Arc<Self>) -> Result<(), Fault> {
        let upstreams = self.upstreams();
        let Some(upstream) = upstreams.last() else { return Ok(()) };
        self.lists.stale.store(false, Ordering::Relaxed);
        for upstream in
            upstreams.iter().filter(|other| Arc::ptr_eq(other, upstream) || !other.wishes.lock().resources.is_empty())
        {
            self.connect_silently(upstream).await?;
        }
        let lists: Vec<List> = self.lists.shown.lock().keys().copied().collect();
        for list in lists {
            let began = Instant::now();
            let truth = self.fetch_list(upstream, list).await?;
            let shown = self.lists.shown.lock().insert(list, Some(truth.clone())).flatten();
            if !shown.is_some_and(|shown| shown.same_as(&truth)) {
                if !self.lists.catalog.has_changed_since(began) {
                    self.lists.announced.lock().insert(list, Instant::now());
                }
                self.announce(Frame::new(list.changed, Json::EMPTY_OBJECT));
            }
        }
        Ok(())
    }
}

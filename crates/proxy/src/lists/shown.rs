//! What the host has been given of each list, and whether that is known to be true.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use parking_lot::Mutex;
use reentry_protocol::Json;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::list::{List, Page};

/// A host that acts on `list_changed` does so within this time.
const ANNOUNCEMENT_LASTS: Duration = Duration::from_secs(5);

/// A paged list that the host is in the middle of.
struct Walk {
    next: Json,
    items: Vec<Json>,
    began: Instant,
}

#[derive(Default)]
struct State {
    /// The items that the host was last given; `None` where it got a stand-in or an error.
    lists: BTreeMap<List, Option<Json>>,
    walks: HashMap<List, Walk>,
    /// When each list was found changed. The host's next request gets that very list, or a slow one that
    /// differs every time would be announced for ever.
    announced: HashMap<List, Instant>,
    /// Something in `lists` did not come from the server.
    is_stale: bool,
    guessed_capabilities: bool,
}

#[derive(Default)]
pub(crate) struct Shown {
    state: Mutex<State>,
    pub(super) recheck: Notify,
}

impl Shown {
    pub fn note_guessed_capabilities(&self) {
        self.state.lock().guessed_capabilities = true;
    }

    pub(super) fn guessed_capabilities(&self) -> bool {
        self.state.lock().guessed_capabilities
    }

    /// The server itself has announced a change, so nothing fetched before it is current.
    pub fn outdate(&self) {
        self.state.lock().announced.clear();
    }

    /// Has the server reached again, and what the host has compared with the truth.
    pub fn recheck(&self) {
        self.recheck.notify_one();
    }

    pub fn recheck_if_stale(&self) {
        if self.state.lock().is_stale {
            self.recheck();
        }
    }

    pub(super) fn set_stale(&self, is_stale: bool) {
        self.state.lock().is_stale = is_stale;
    }

    /// Whether the host's tools are not the server's at all.
    pub fn has_stand_in(&self) -> bool {
        self.state.lock().lists.get(&List::TOOLS).is_some_and(Option::is_none)
    }

    pub(super) fn lists(&self) -> Vec<List> {
        self.state.lock().lists.keys().copied().collect()
    }

    pub(super) fn note_unverified(&self, list: List, items: Option<Json>) {
        let mut state = self.state.lock();
        state.lists.insert(list, items);
        state.is_stale = true;
    }

    /// True if the host had other items.
    pub(super) fn note_true(&self, list: List, items: &Json) -> bool {
        let before = self.state.lock().lists.insert(list, Some(items.clone())).flatten();
        !before.is_some_and(|before| before.same_as(items))
    }

    pub(super) fn note_announced(&self, list: List, now: Instant) {
        self.state.lock().announced.insert(list, now);
    }

    /// Whether a request for the list follows Reentry's own announcement.
    pub(super) fn take_announced(&self, list: List, now: Instant) -> bool {
        self.state.lock().announced.remove(&list).is_some_and(|at| now - at < ANNOUNCEMENT_LASTS)
    }

    /// Once the host has walked all of a list's pages, gives the whole list and when its first page was asked for.
    pub(super) fn note_page(
        &self,
        list: List,
        cursor: Option<&Json>,
        page: &Page,
        asked: Instant,
    ) -> Option<(Json, Instant)> {
        let mut state = self.state.lock();
        let (mut items, began) = match (cursor, state.walks.remove(&list)) {
            (None, _) => (Vec::new(), asked),
            (Some(cursor), Some(walk)) if walk.next.same_as(cursor) => (walk.items, walk.began),
            (Some(_), _) => return None,
        };
        items.extend(page.items.iter().cloned());
        let whole = page.next.as_ref().is_none_or(Page::may_be_no_cursor).then(|| Json::array(items.iter().cloned()));
        state.walks.extend(page.next.clone().map(|next| (list, Walk { next, items, began })));
        state.lists.insert(list, Some(whole.clone()?));
        whole.zip(Some(began))
    }
}

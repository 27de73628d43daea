//! What the host has been given of each list, and whether that is known to be true.

use std::collections::{BTreeMap, BTreeSet, HashMap};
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

/// What the host was last given for a list.
pub(super) enum Given {
    Items(Json),
    /// Nothing of the server's, for want of a sign-in.
    StandIn,
    Error,
}

/// What is checked against the server, each on its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// That there are sessions, on which changes are heard.
    Sessions,
    List(List),
}

impl Subject {
    pub fn all() -> impl Iterator<Item = Self> {
        List::ALL.into_iter().map(Self::List).chain([Self::Sessions])
    }
}

#[derive(Default)]
struct State {
    lists: BTreeMap<List, Given>,
    walks: HashMap<List, Walk>,
    /// When each list was found changed. The host's next request gets that very list, or a slow one that
    /// differs every time would be announced for ever.
    announced: HashMap<List, Instant>,
    /// What is not known to be true.
    stale: BTreeSet<Subject>,
    guessed_capabilities: bool,
}

pub(crate) struct Shown {
    state: Mutex<State>,
    pub(super) rechecks: BTreeMap<Subject, Notify>,
}

impl Shown {
    pub fn new() -> Self {
        Self { state: Mutex::default(), rechecks: Subject::all().map(|subject| (subject, Notify::new())).collect() }
    }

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
        Subject::all().for_each(|subject| self.recheck_one(subject));
    }

    pub(super) fn recheck_one(&self, subject: Subject) {
        if let Some(recheck) = self.rechecks.get(&subject) {
            recheck.notify_one();
        }
    }

    pub fn recheck_if_stale(&self) {
        self.state.lock().stale.iter().for_each(|subject| self.recheck_one(*subject));
    }

    pub(super) fn set_stale(&self, subject: Subject, is_stale: bool) {
        let stale = &mut self.state.lock().stale;
        if is_stale {
            stale.insert(subject);
        } else {
            stale.remove(&subject);
        }
    }

    /// Whoever signs in next may see other lists, and needs another session.
    pub fn note_signed_out(&self) {
        self.state.lock().stale.extend(Subject::all());
    }

    /// It may be another person now.
    pub fn note_signed_in(&self) {
        let private = List::ALL.into_iter().filter(|list| *list != List::TOOLS);
        self.state.lock().stale.extend(private.map(Subject::List));
        self.recheck_if_stale();
    }

    /// Whether the host's tools are not the server's at all.
    pub fn has_stand_in(&self) -> bool {
        matches!(self.state.lock().lists.get(&List::TOOLS), Some(Given::StandIn | Given::Error))
    }

    pub(super) fn has(&self, list: List) -> bool {
        self.state.lock().lists.contains_key(&list)
    }

    pub(super) fn note_unverified(&self, list: List, given: Given) {
        let mut state = self.state.lock();
        state.lists.insert(list, given);
        state.stale.insert(Subject::List(list));
    }

    /// True if the host had other items.
    pub(super) fn note_true(&self, list: List, items: &Json) -> bool {
        let before = self.state.lock().lists.insert(list, Given::Items(items.clone()));
        !matches!(before, Some(Given::Items(before)) if before.same_as(items))
    }

    /// True if the host was last given an error, and so has not been shown the way to sign in.
    pub(super) fn note_needs_sign_in(&self, list: List) -> bool {
        match self.state.lock().lists.get_mut(&list) {
            Some(given @ Given::Error) => {
                *given = Given::StandIn;
                true
            }
            _ => false,
        }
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
        state.lists.insert(list, Given::Items(whole.clone()?));
        whole.zip(Some(began))
    }
}

//! Lists: live if the server is quick, else from memory, and corrected by `list_changed`.

pub mod catalog;
mod fetch;
pub mod memory;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Code, Problem};
use reentry_ipc::Purpose;
use reentry_protocol::{Frame, Json, Object, code};
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout};

use crate::Proxy;
use crate::call::{Call, Stop};
use crate::handshake::PATIENCE_WITH_MEMORY;
use crate::lists::catalog::Catalog;
use crate::send::Answered;
use crate::upstream::Fault;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct List {
    pub method: &'static str,
    key: &'static str,
    changed: &'static str,
}

impl List {
    pub const TOOLS: Self = Self { method: "tools/list", key: "tools", changed: "notifications/tools/list_changed" };
    const ALL: [Self; 4] = [
        Self::TOOLS,
        Self { method: "prompts/list", key: "prompts", changed: "notifications/prompts/list_changed" },
        Self { method: "resources/list", key: "resources", changed: "notifications/resources/list_changed" },
        Self {
            method: "resources/templates/list",
            key: "resourceTemplates",
            changed: "notifications/resources/list_changed",
        },
    ];

    pub fn of(method: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|list| list.method == method)
    }
}

#[derive(Default)]
struct Page {
    items: Vec<Json>,
    next: Option<Json>,
}

impl Page {
    /// `None` if the result holds no list. Servers written in Go send an empty one as null.
    fn read(list: List, result: &Object) -> Option<Self> {
        let items = result.get(list.key)?;
        let items = if *items == Json::NULL { Vec::new() } else { items.items()? };
        Some(Self { items, next: result.get("nextCursor").filter(|cursor| cursor.is_string()).cloned() })
    }

    /// The empty string is a cursor like any other, but some servers mean the end by it.
    fn may_be_no_cursor(cursor: &Json) -> bool {
        cursor.as_bytes() == b"\"\""
    }
}

/// A paged list that the host is in the middle of.
struct Walk {
    next: Json,
    items: Vec<Json>,
    began: Instant,
}

#[derive(Default)]
pub(crate) struct Lists {
    /// The items that the host was last given; `None` where it got a stand-in or an error.
    shown: Mutex<BTreeMap<List, Option<Json>>>,
    walks: Mutex<HashMap<List, Walk>>,
    /// When each list was found changed. The host's next request gets that very list, or a slow one that
    /// differs every time would be announced for ever.
    announced: Mutex<HashMap<List, Instant>>,
    /// Something in `shown` did not come from the server.
    stale: AtomicBool,
    guessed_capabilities: AtomicBool,
    recheck: Notify,
    pub catalog: Catalog,
}

impl Lists {
    pub fn note_guessed_capabilities(&self) {
        self.guessed_capabilities.store(true, Ordering::Relaxed);
    }

    /// The server itself has announced a change, so nothing fetched before it is current.
    pub fn outdate(&self) {
        self.announced.lock().clear();
        self.catalog.invalidate();
    }

    /// Connects again, and compares what the host has with the truth.
    pub fn recheck(&self) {
        self.recheck.notify_one();
    }

    pub fn recheck_if_stale(&self) {
        if self.stale.load(Ordering::Relaxed) {
            self.recheck();
        }
    }

    /// Whether the host's tools are not the server's at all.
    pub fn has_stand_in(&self) -> bool {
        self.shown.lock().get(&List::TOOLS).is_some_and(Option::is_none)
    }

    fn note_unverified(&self, list: List, items: Option<Json>) {
        self.shown.lock().insert(list, items);
        self.stale.store(true, Ordering::Relaxed);
    }
}

impl Proxy {
    pub(crate) async fn list(self: &Arc<Self>, call: &Arc<Call>, list: List) -> Result<Frame, Stop> {
        if call.request.params().has("cursor") {
            let answered = self.send(call, &call.request).await?;
            return Ok(self.show_page(call, list, answered));
        }
        let remembered = self.memory.list(list.method);
        let was_announced =
            self.lists.announced.lock().remove(&list).is_some_and(|at| at.elapsed() < Duration::from_secs(5));
        if let Some(items) = remembered.clone().filter(|_| was_announced) {
            return Ok(self.show_items(call, list, items, false));
        }
        let attempt = self.attempt_list(call);
        let attempt =
            if remembered.is_some() { timeout(PATIENCE_WITH_MEMORY, attempt).await.ok() } else { Some(attempt.await) };
        let fault = match attempt.and_then(Result::ok) {
            Some(Ok(answered)) => return Ok(self.show_page(call, list, answered)),
            Some(Err(fault)) => Some(fault),
            None => None,
        };
        self.lists.note_unverified(list, remembered.clone());
        if !matches!(fault, Some(Fault::Refused(_))) {
            self.lists.recheck();
        }
        match (remembered, fault) {
            (Some(items), _) => Ok(self.show_items(call, list, items, false)),
            (None, Some(Fault::Refused(_))) if self.memory.has_lists() && list != List::TOOLS => {
                Ok(self.show_items(call, list, Json::array([]), false))
            }
            (None, Some(Fault::Refused(refusal))) => {
                match self.send_after(call, &call.request, Some(refusal), Purpose::List).await {
                    Ok(answered) => Ok(self.show_page(call, list, answered)),
                    Err(Stop::Failed(problem)) if problem.code != Code::Denied => Err(problem.into()),
                    Err(_) => Ok(self.show_items(call, list, Json::array([]), true)),
                }
            }
            (None, fault) => Err(fault
                .map_or_else(|| Problem::local("Reentry is closing.", "Start it again."), Fault::into_problem)
                .into()),
        }
    }

    /// Asks the server in a task of its own, so that giving up on it cancels no connection in the making.
    fn attempt_list(self: &Arc<Self>, call: &Arc<Call>) -> oneshot::Receiver<Result<Answered, Fault>> {
        let (proxy, call, (sender, attempt)) = (self.clone(), call.clone(), oneshot::channel());
        self.spawn(async move {
            let sent = proxy.send_silently(&call.upstream, &call.request, Some(&call));
            tokio::select! {
                answered = sent => drop(sender.send(answered)),
                () = call.cancelled() => {}
            }
        });
        attempt
    }

    fn show_page(&self, call: &Call, list: List, answered: Answered) -> Frame {
        let result = match answered.reply.outcome() {
            Ok(result) => result,
            // The handshake promised a list that this server turns out not to have.
            Err(error)
                if error.code() == code::UNKNOWN_METHOD
                    && (self.lists.guessed_capabilities.load(Ordering::Relaxed) || self.server.options.auth_tools) =>
            {
                return self.show_items(call, list, Json::array([]), false);
            }
            Err(_) => return self.translated(call, answered),
        };
        self.sign_ins.proved(call.method());
        let result = result.members();
        let Some(page) = Page::read(list, &result) else { return self.translated(call, answered) };
        let cursor = call.request.params().get("cursor").filter(|cursor| **cursor != Json::NULL).cloned();
        self.note_page(list, cursor.as_ref(), &page, call.started);
        let Answered { reply, link } = answered;
        let offered = (list == List::TOOLS)
            .then(|| self.offered_tools(&page.items, link.era(), cursor.is_none(), false))
            .flatten();
        let reply = match offered {
            Some(tools) => reply.with_outcome(Ok(result.with(list.key, tools).into())),
            None => reply,
        };
        self.translated(call, Answered { reply, link })
    }

    fn show_items(&self, call: &Call, list: List, items: Json, signed_out: bool) -> Frame {
        let greeting = self.memory.greeting();
        let offered = (list == List::TOOLS)
            .then(|| self.offered_tools(&items.items().unwrap_or_default(), greeting.era, true, signed_out))
            .flatten();
        let result = Object::default().with(list.key, offered.unwrap_or(items));
        self.own_reply(call, self.translate_remembered(call, result.into(), &greeting))
    }

    /// Remembers a list once the host has walked all of its pages.
    fn note_page(&self, list: List, cursor: Option<&Json>, page: &Page, asked: Instant) {
        let (mut items, began) = match (cursor, self.lists.walks.lock().remove(&list)) {
            (None, _) => (Vec::new(), asked),
            (Some(cursor), Some(walk)) if walk.next.same_as(cursor) => (walk.items, walk.began),
            (Some(_), _) => return,
        };
        items.extend(page.items.iter().cloned());
        if page.next.as_ref().is_none_or(Page::may_be_no_cursor) {
            let whole = self.note_list(list, items.iter().cloned(), began);
            self.lists.shown.lock().insert(list, Some(whole));
        }
        self.lists.walks.lock().extend(page.next.clone().map(|next| (list, Walk { next, items, began })));
    }

    /// `began` is when its first page was asked for.
    fn note_list(&self, list: List, items: impl IntoIterator<Item = Json>, began: Instant) -> Json {
        let items = Json::array(items);
        self.memory.note_list(list.method, &items);
        if list == List::TOOLS {
            self.lists.catalog.refreshed(began);
        }
        items
    }
}

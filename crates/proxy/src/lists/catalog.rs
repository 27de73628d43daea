//! What Reentry itself needs to know about the server's tools.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use reentry_base::text;
use reentry_protocol::headers::{self, Mirror};
use reentry_protocol::{Era, Frame, Json, Object, translate};
use tokio::time::Instant;

use crate::Proxy;
use crate::apart::apart;
use crate::lists::List;
use crate::upstream::{Fault, Upstream};

/// A server need not announce its changes, and a policy should not rest on old marks.
const FRESH_FOR: Duration = Duration::from_secs(300);
/// Some servers announce a change during every list.
const MAX_FETCHES: usize = 3;

/// The default is that of a tool which is not listed: nothing is assumed in its favour.
#[derive(Clone, Default)]
pub(crate) struct Tool {
    pub mirrors: Vec<Mirror>,
    pub wraps_output: bool,
    pub read_only: bool,
    pub harmless: bool,
}

impl Tool {
    fn marked(fields: &Object) -> Self {
        let marks = fields.child("annotations");
        let read_only = marks.read("readOnlyHint") == Some(true);
        Self { read_only, harmless: read_only || marks.read("destructiveHint") == Some(false), ..Self::default() }
    }
}

#[derive(Default)]
pub(crate) struct Catalog {
    /// Built from the remembered list when first needed.
    tools: Mutex<Option<HashMap<String, Tool>>>,
    /// When the last list was asked for, and when the server last announced a change.
    fetched: Mutex<Option<Instant>>,
    changed: Mutex<Option<Instant>>,
    fetching: tokio::sync::Mutex<()>,
}

impl Catalog {
    pub fn refreshed(&self, asked: Instant) {
        *self.tools.lock() = None;
        *self.fetched.lock() = Some(asked);
    }

    pub fn invalidate(&self) {
        *self.changed.lock() = Some(Instant::now());
    }

    /// An announcement may overtake the reply to an earlier list.
    pub fn has_changed_since(&self, asked: Instant) -> bool {
        self.changed.lock().is_some_and(|changed| changed >= asked)
    }

    pub fn is_fresh(&self) -> bool {
        self.fetched.lock().is_some_and(|fetched| fetched.elapsed() < FRESH_FOR && !self.has_changed_since(fetched))
    }
}

impl Proxy {
    pub(crate) async fn refresh_catalog(self: &Arc<Self>, upstream: &Arc<Upstream>) -> Result<(), Fault> {
        apart(self.clone().fetch_catalog(upstream.clone())).await
    }

    /// Boxed by name, because a fetch is itself sent by way of the catalog.
    fn fetch_catalog(self: Arc<Self>, upstream: Arc<Upstream>) -> BoxFuture<'static, Result<(), Fault>> {
        Box::pin(async move {
            let _turn = self.lists.catalog.fetching.lock().await;
            for _ in (0..MAX_FETCHES).take_while(|_| !self.lists.catalog.is_fresh()) {
                self.fetch_list(&upstream, List::TOOLS).await?;
            }
            Ok(())
        })
    }

    /// The tool as it was last listed.
    pub(crate) fn listed_tool(&self, name: &str) -> Option<Tool> {
        let build = || {
            let mut tools = HashMap::new();
            for entry in self.memory.list(List::TOOLS.method).and_then(|items| items.items()).unwrap_or_default() {
                let fields = entry.members();
                let tool = Tool {
                    mirrors: headers::mirrors(&entry).unwrap_or_default(),
                    wraps_output: translate::needs_wrapping(&fields),
                    ..Tool::marked(&fields)
                };
                // Of two tools with one name, either might be the one that runs.
                let merge = |earlier: &mut Tool| {
                    (earlier.read_only, earlier.harmless) =
                        (earlier.read_only && tool.read_only, earlier.harmless && tool.harmless)
                };
                tools.entry(fields.string("name").unwrap_or_default()).and_modify(merge).or_insert(tool);
            }
            tools
        };
        self.lists.catalog.tools.lock().get_or_insert_with(build).get(name).cloned()
    }

    /// The `Mcp-*` headers that a modern host's request has to carry, as far as the tool is known.
    pub fn expected_headers(&self, request: &Frame) -> Vec<(String, String)> {
        let tool =
            (request.method() == "tools/call").then(|| self.listed_tool(&request.params().string("name")?)).flatten();
        headers::of_request(request, &tool.unwrap_or_default().mirrors)
    }

    /// A page of tools as the host may see it; `None` if that is the page as it is.
    pub(crate) fn offered_tools(
        &self,
        tools: &[Json],
        server: Era,
        first_page: bool,
        signed_out: bool,
    ) -> Option<Json> {
        let policy = &self.server.policy;
        let own = self.own_tools(signed_out);
        let is_offered = |entry: &&Json| {
            if server == Era::Legacy && own.is_empty() && !policy.filters_tools() {
                return true;
            }
            let fields = entry.members();
            let name = fields.string("name").unwrap_or_default();
            if let (Era::Modern, Err(reason)) = (server, headers::mirrors(entry)) {
                tracing::warn!("The tool \"{}\" is left out: {}.", text::plain(&name, 80), text::plain(&reason, 200));
                return false;
            }
            policy.hides(&name).is_none()
                && (!policy.read_only || Tool::marked(&fields).read_only)
                && !own.iter().any(|(taken, _)| *taken == name)
        };
        let mut offered: Vec<Json> = tools.iter().filter(is_offered).cloned().collect();
        let unchanged = offered.len() == tools.len() && (own.is_empty() || !first_page);
        offered.extend(own.into_iter().filter(|_| first_page).map(|(_, definition)| definition));
        (!unchanged).then(|| Json::array(offered))
    }
}

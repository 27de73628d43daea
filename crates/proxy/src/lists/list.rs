//! The four lists of MCP, and their pages.

use reentry_protocol::{Json, Object};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct List {
    pub method: &'static str,
    pub key: &'static str,
    pub changed: &'static str,
}

impl List {
    pub const TOOLS: Self = Self { method: "tools/list", key: "tools", changed: "notifications/tools/list_changed" };
    pub const ALL: [Self; 4] = [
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
pub(super) struct Page {
    pub items: Vec<Json>,
    pub next: Option<Json>,
}

impl Page {
    /// `None` if the result holds no list. Servers written in Go send an empty one as null.
    pub fn read(list: List, result: &Object) -> Option<Self> {
        let items = result.get(list.key)?;
        let items = if *items == Json::NULL { Vec::new() } else { items.items()? };
        Some(Self { items, next: result.get("nextCursor").filter(|cursor| cursor.is_string()).cloned() })
    }

    /// The empty string is a cursor like any other, but some servers mean the end by it.
    pub fn may_be_no_cursor(cursor: &Json) -> bool {
        cursor.as_bytes() == b"\"\""
    }
}

//! What is remembered of a login's server between launches. None of it is secret.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Result, Scopes};
use reentry_config::LoginId;
use reentry_platform::{Home, files};
use reentry_protocol::Json;
use reentry_protocol::capabilities::Greeting;
use reentry_upstream::{Dialect, Findings};
use serde::{Deserialize, Serialize};
use tokio_util::task::TaskTracker;

/// How long the server gets before memory answers for it. Some hosts go on without a server after one second,
/// for the handshake and the lists together.
pub(crate) const PATIENCE_WITH_MEMORY: Duration = Duration::from_millis(400);
const FORMAT: u32 = 1;
const MAX_LEARNED_TOOLS: usize = 5000;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Remembered {
    version: u32,
    dialect: Option<Dialect>,
    greeting: Option<Greeting>,
    /// Whole lists, as arrays in the server's own form, by method.
    lists: BTreeMap<String, Json>,
    /// The scopes that challenges have named, by tool.
    tool_scopes: BTreeMap<String, Scopes>,
}

pub(crate) struct Memory {
    /// `None` if the file is a newer build's, which is left alone.
    path: Option<PathBuf>,
    remembered: Mutex<Remembered>,
    writing: Mutex<()>,
    saves: TaskTracker,
}

fn path(home: &Home, login: &LoginId) -> PathBuf {
    home.state("remembered").join(format!("{login}.json"))
}

/// Deletes what is remembered of a login.
pub fn forget(home: &Home, login: &LoginId) -> Result<()> {
    files::remove(&path(home, login))
}

impl Memory {
    /// A damaged file counts as empty: the server can tell all of it again.
    pub fn load(home: &Home, login: &LoginId) -> Self {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let path = path(home, login);
        let bytes = files::read(&path).ok().flatten().unwrap_or_default();
        let remembered =
            serde_json::from_slice(&bytes).ok().filter(|remembered: &Remembered| remembered.version == FORMAT);
        let is_newer =
            remembered.is_none() && serde_json::from_slice(&bytes).is_ok_and(|file: Versioned| file.version > FORMAT);
        let remembered = Remembered { version: FORMAT, ..remembered.unwrap_or_default() };
        Self {
            path: (!is_newer).then_some(path),
            remembered: Mutex::new(remembered),
            writing: Mutex::new(()),
            saves: TaskTracker::new(),
        }
    }

    pub fn has_greeting(&self) -> bool {
        self.remembered.lock().greeting.is_some()
    }

    pub fn greeting(&self) -> Greeting {
        self.remembered.lock().greeting.clone().unwrap_or_else(Greeting::unknown)
    }

    pub fn findings(&self) -> Findings {
        Findings { dialect: self.remembered.lock().dialect }
    }

    pub fn has_lists(&self) -> bool {
        !self.remembered.lock().lists.is_empty()
    }

    pub fn list(&self, method: &str) -> Option<Json> {
        self.remembered.lock().lists.get(method).cloned()
    }

    pub fn scopes_of(&self, tool: &str) -> Scopes {
        self.remembered.lock().tool_scopes.get(tool).cloned().unwrap_or_default()
    }

    pub fn note_session(self: &Arc<Self>, findings: Findings, greeting: &Greeting) {
        self.update(|remembered| {
            let same_dialect = std::mem::replace(&mut remembered.dialect, findings.dialect) == findings.dialect;
            remembered.greeting.replace(greeting.clone()).as_ref() == Some(greeting) && same_dialect
        });
    }

    pub fn note_list(self: &Arc<Self>, method: &str, items: &Json) {
        self.update(|remembered| remembered.lists.insert(method.to_owned(), items.clone()).as_ref() == Some(items));
    }

    /// Empty `scopes` forget the tool.
    pub fn note_scopes(self: &Arc<Self>, tool: &str, scopes: &Scopes) {
        self.update(|Remembered { tool_scopes, .. }| match scopes.is_empty() {
            true => tool_scopes.remove(tool).is_none(),
            false => {
                tool_scopes.len() >= MAX_LEARNED_TOOLS
                    || tool_scopes.insert(tool.to_owned(), scopes.clone()).as_ref() == Some(scopes)
            }
        });
    }

    /// `change` says whether all is as it was. If not, the file is written in the background.
    fn update(self: &Arc<Self>, change: impl FnOnce(&mut Remembered) -> bool) {
        if change(&mut self.remembered.lock()) {
            return;
        }
        let memory = self.clone();
        self.saves.spawn_blocking(move || {
            let _turn = memory.writing.lock();
            let snapshot = memory.remembered.lock().clone();
            if let (Some(path), Ok(bytes)) = (&memory.path, serde_json::to_vec(&snapshot))
                && let Err(problem) = files::replace(path, &bytes)
            {
                tracing::warn!("The server's lists cannot be remembered. {problem}");
            }
        });
    }

    pub async fn flush(&self) {
        self.saves.close();
        self.saves.wait().await;
    }
}

use reentry_base::Problem;

/// The identifier in `tauri.conf.json`, by which Windows and macOS know the app.
pub const APP_ID: &str = "dev.reentry.desktop";

/// What entitles this program to move the focus. Only Linux has a token for it, and not always.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum FocusRight {
    #[default]
    None,
    /// A click on one of Reentry's notifications.
    Click { token: Option<String> },
    /// A start of the app, by its launcher or by a link.
    Launch { token: Option<String> },
}

impl FocusRight {
    pub fn token(&self) -> Option<&str> {
        match self {
            Self::None => None,
            Self::Click { token } | Self::Launch { token } => token.as_deref(),
        }
    }
}

/// What came of raising a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Raised {
    /// The system says that it has the focus.
    Front,
    /// The system took the request, and does not tell what came of it.
    Asked,
    Refused,
    /// There is none, or none that another program can reach.
    NoWindow,
}

/// What this desktop can do.
pub struct Abilities {
    pub notifications: Finding,
    /// Whether the deep link reaches Reentry.
    pub links: Finding,
    /// Whether a host's window can be brought back.
    pub way_back: Finding,
}

pub enum Finding {
    Works(String),
    Lacks(Problem),
    /// The system does not tell.
    Unknown(String),
}

impl Finding {
    pub(crate) fn lacks(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::Lacks(Problem::local(cause.into(), remedy.into()))
    }
}

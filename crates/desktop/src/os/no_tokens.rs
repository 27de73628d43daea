//! What Windows and macOS do not need, since they have no activation tokens.

use std::path::Path;

use reentry_base::{Problem, Result};
use reentry_platform::Home;
use reentry_platform::desktop::FocusRight;

pub fn leave_focus_right(_: &Home) {}

pub(crate) fn take_focus_right(_: &Home) -> FocusRight {
    FocusRight::Launch { token: None }
}

/// The toolkit's own request is all that there is.
pub(crate) async fn raise_own_window() {}

/// No notification can activate another app here. On Windows the host's taskbar button flashes instead.
pub(crate) struct ReturnNotification;

impl ReturnNotification {
    pub fn new(_: &Home, _: &Path) -> Self {
        Self
    }

    pub async fn show(&self, _ancestors: &[u32], _host: &str, _urgent: bool) -> bool {
        false
    }

    pub fn withdraw(&self) {}
}

pub fn send_return_notification() -> Result<()> {
    Err(Problem::config("--notify is only for the app's own use on Linux.", "Leave it out."))
}

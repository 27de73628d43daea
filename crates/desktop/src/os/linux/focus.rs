//! The activation token of a start of the app. A second copy passes only its arguments to the first, so the token goes by a file.

use std::path::PathBuf;

use reentry_platform::desktop::launchers::TOKEN_VARIABLES;
use reentry_platform::desktop::{self, FocusRight};
use reentry_platform::{Home, files};

/// Has to come before the toolkit starts, which takes the token out of the environment.
pub fn leave_focus_right(home: &Home) {
    let token = TOKEN_VARIABLES.into_iter().find_map(|name| std::env::var(name).ok().filter(|token| !token.is_empty()));
    let _ = match token {
        Some(token) => files::replace(&file(home), token.as_bytes()),
        None => files::remove(&file(home)),
    };
}

pub(crate) fn take_focus_right(home: &Home) -> FocusRight {
    let token = std::fs::read_to_string(file(home)).ok();
    let _ = files::remove(&file(home));
    FocusRight::Launch { token }
}

/// KDE takes no startup id of X's, and some window managers refuse the toolkit's own request.
pub(crate) async fn raise_own_window() {
    desktop::raise_window(&[std::process::id()], &FocusRight::None).await;
}

fn file(home: &Home) -> PathBuf {
    home.state("activation-token")
}

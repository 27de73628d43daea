//! Only the foreground process, one that it starts, or one that it allows may bring a window to the front.

mod abilities;
mod window;

use std::path::Path;
use std::process::Command;
use std::time::Duration;

pub use abilities::abilities;
use windows_registry::{CLASSES_ROOT, CURRENT_USER};

use super::types::{FocusRight, Raised};
use crate::Home;
use crate::os::link_opener;
use crate::thread::within;

const PATIENCE: Duration = Duration::from_secs(2);

/// Raises the topmost window of the nearest of `ancestors` that has one. A link's right has come to this process
/// by itself: the second copy of the app passes it on.
pub async fn raise_window(ancestors: &[u32], _: &FocusRight) -> Raised {
    let ancestors = ancestors.to_vec();
    within(PATIENCE, move || window::raise(&ancestors)).await.unwrap_or(Raised::Refused)
}

/// There are no tokens here.
pub async fn activation_token(_: &FocusRight) -> Option<String> {
    None
}

/// Lets what `opener` opens take the focus. That is a running program, which is no child of ours.
pub(crate) async fn pass_focus(_opener: &mut Command, right: &FocusRight) {
    window::share_foreground_right(matches!(right, FocusRight::Click { .. }));
}

/// The browser comes by itself here.
pub(crate) async fn raise_browser(_: &FocusRight) {}

/// Opens a link with the app that has registered its scheme. False if none has, where Windows would offer its store.
pub async fn open_app_link(link: &str, right: &FocusRight) -> bool {
    if link.split_once(':').is_none_or(|(scheme, _)| CLASSES_ROOT.open(scheme).is_err()) {
        return false;
    }
    let mut opener = link_opener();
    pass_focus(&mut opener, right).await;
    opener.arg(link).spawn().map(crate::reap).is_ok()
}

/// A link starts the app with the account's variables, and no terminal's.
pub fn links_reach(home: &Home) -> bool {
    let of_account = CURRENT_USER.open("Environment").and_then(|variables| variables.get_string(Home::VARIABLE));
    home.custom_root().is_none_or(|root| of_account.is_ok_and(|own| Path::new(&own) == root))
}

/// Whether the scheme leads to this copy of the app, as it does after the installer.
pub fn is_packaged(app: &Path) -> bool {
    abilities::link_handler().contains(app.to_string_lossy().trim_start_matches(r"\\?\"))
}

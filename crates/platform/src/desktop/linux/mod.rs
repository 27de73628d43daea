//! X11 and Wayland. Wayland has no request that raises another program's window, so each compositor needs its own way.

mod abilities;
mod bus;
mod kwin;
pub mod launchers;
mod lineage;
pub mod notifications;
mod x11;
mod x11_connection;

use std::process::{Command, Stdio};
use std::time::Duration;

pub use abilities::abilities;
pub use launchers::is_packaged;

use self::launchers::Launcher;
use super::types::{FocusRight, Raised};
use crate::thread::within;

const PATIENCE: Duration = Duration::from_secs(2);

/// Raises the topmost window of the nearest of `ancestors` that has one.
pub async fn raise_window(ancestors: &[u32], _: &FocusRight) -> Raised {
    let ancestors = ancestors.to_vec();
    let processes = within(PATIENCE, move || lineage::through_tmux(&ancestors)).await.unwrap_or_default();
    if let Some(raised) = kwin::raise(&processes, &[]).await {
        return raised;
    }
    let raise = move || match bus::is_wayland() {
        // X sees only some windows here, and one of a farther ancestor would be the wrong one.
        true => x11::raise(lineage::up_to_first_app(&processes)),
        false => x11::raise(&processes),
    };
    within(PATIENCE, raise).await.unwrap_or(Raised::NoWindow)
}

/// The token that came with `right`, or else a startup id of X's, which GNOME takes in its place.
pub async fn activation_token(right: &FocusRight) -> Option<String> {
    match right.token() {
        Some(token) => Some(token.to_owned()),
        None => within(PATIENCE, x11::announce_launch).await?,
    }
}

/// Lets what `opener` opens take the focus.
pub(crate) async fn pass_focus(opener: &mut Command, right: &FocusRight) {
    let token = activation_token(right).await;
    for name in launchers::TOKEN_VARIABLES {
        match &token {
            Some(token) => opener.env(name, token),
            // One that this process inherited is spent.
            None => opener.env_remove(name),
        };
    }
}

/// Raises the default browser on KDE, which takes no startup id of X's in place of a token.
pub(crate) async fn raise_browser(right: &FocusRight) {
    if right.token().is_some() || bus::with_owner_of(bus::KWIN).await.is_none() {
        return;
    }
    let Ok(Some(handler)) = launchers::handler_of("https").await else { return };
    let is_browser = |launcher: &Launcher| handler.strip_suffix(".desktop") == Some(&launcher.id);
    if let Some(browser) = Launcher::all().into_iter().find(is_browser) {
        kwin::raise(&[], &browser.window_names()).await;
    }
}

/// Opens a link with the program that has registered its scheme. False if none has.
pub async fn open_app_link(link: &str, right: &FocusRight) -> bool {
    // Without a handler, xdg-open would give it to the browser.
    let Some((scheme, _)) = link.split_once(':') else { return false };
    if !matches!(launchers::handler_of(scheme).await, Ok(Some(_))) {
        return false;
    }
    let mut opener = Command::new("xdg-open");
    opener.arg(link).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    crate::os::detach(&mut opener);
    pass_focus(&mut opener, right).await;
    opener.spawn().map(crate::reap).is_ok()
}

/// The app that a link starts has the browser's or the portal's variables, which cannot be known.
pub fn links_reach(_: &crate::Home) -> bool {
    true
}

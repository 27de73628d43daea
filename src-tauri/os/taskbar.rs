//! What Linux and Windows share.

use reentry_desktop::Icon;
use tauri::{AppHandle, RunEvent};

/// The icons bring their own tile, so they show on light and dark bars alike.
pub const ICONS_ARE_TEMPLATES: bool = false;

pub fn tray_picture(icon: Icon) -> &'static [u8] {
    match icon {
        Icon::Well => include_bytes!("../../icons/tray-well.png"),
        Icon::NeedsYou => include_bytes!("../../icons/tray-attention.png"),
        Icon::Offline => include_bytes!("../../icons/tray-offline.png"),
    }
}

/// A taskbar shows windows, not apps, so it follows the window by itself.
pub fn show_in_dock(_: &AppHandle, _shown: bool) {}

/// A link, or a second start, comes as a new process here, never as an event.
pub fn launches(_: &RunEvent) -> Vec<Vec<String>> {
    Vec::new()
}

pub fn is_reopen(_: &RunEvent) -> bool {
    false
}

use std::path::Path;

use reentry_desktop::Icon;
use tauri::{ActivationPolicy, AppHandle, Builder, RunEvent, WebviewWindow, Wry};

/// The menu bar colours a template to suit itself.
pub const ICONS_ARE_TEMPLATES: bool = true;

pub fn tray_picture(icon: Icon) -> &'static [u8] {
    match icon {
        Icon::Well => include_bytes!("../../icons/template-well.png"),
        Icon::NeedsYou => include_bytes!("../../icons/template-attention.png"),
        Icon::Offline => include_bytes!("../../icons/template-offline.png"),
    }
}

pub fn show_in_dock(handle: &AppHandle, shown: bool) {
    let _ = handle.set_activation_policy(if shown { ActivationPolicy::Regular } else { ActivationPolicy::Accessory });
}

/// A link comes as an event here. Each is given as the arguments that it would be elsewhere.
pub fn launches(event: &RunEvent) -> Vec<Vec<String>> {
    match event {
        RunEvent::Opened { urls } => urls.iter().map(|url| vec![url.to_string()]).collect(),
        _ => Vec::new(),
    }
}

pub fn is_reopen(event: &RunEvent) -> bool {
    matches!(event, RunEvent::Reopen { .. })
}

/// A start at login, or by a link, must not take the focus.
pub fn builder(_program: &Path) -> Builder<Wry> {
    Builder::default().activate_ignoring_other_apps(false)
}

pub fn focus(window: &WebviewWindow, _activation_token: Option<&str>) -> tauri::Result<()> {
    window.set_focus()
}

pub fn end_launch(_activation_token: &str) {}

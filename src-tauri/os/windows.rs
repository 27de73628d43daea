use std::path::Path;

use tauri::{Builder, WebviewWindow, Wry};

#[path = "taskbar.rs"]
mod taskbar;
pub use taskbar::*;

pub fn builder(_program: &Path) -> Builder<Wry> {
    Builder::default()
}

pub fn focus(window: &WebviewWindow, _activation_token: Option<&str>) -> tauri::Result<()> {
    window.set_focus()
}

pub fn end_launch(_activation_token: &str) {}

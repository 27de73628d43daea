use std::path::Path;

use gtk::prelude::GtkWindowExt;
use reentry_platform::desktop::launchers;
use tauri::{Builder, WebviewWindow, Wry};

#[path = "taskbar.rs"]
mod taskbar;
pub use taskbar::*;

/// A Wayland desktop finds a window's icon by its app id, which is this name and has to be the launcher's.
pub fn builder(program: &Path) -> Builder<Wry> {
    gtk::glib::set_prgname(Some(launchers::id_of(program)));
    Builder::default()
}

pub fn focus(window: &WebviewWindow, activation_token: Option<&str>) -> tauri::Result<()> {
    let Some(token) = activation_token else { return window.set_focus() };
    // On a window that is shown, this asks for the focus too.
    window.gtk_window()?.set_startup_id(token);
    Ok(())
}

pub fn end_launch(activation_token: &str) {
    if let Some(display) = gtk::gdk::Display::default() {
        display.notify_startup_complete(activation_token);
    }
}

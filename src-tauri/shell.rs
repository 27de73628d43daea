use std::sync::OnceLock;

use reentry_desktop::{Launch, Shell, Tray};
use tauri::{AppHandle, Manager};

use crate::{os, tray, window};

/// How to start the next build, once the event loop has ended.
pub type Restart = OnceLock<Launch>;

pub struct TauriShell(pub AppHandle);

impl TauriShell {
    fn on_main_thread(&self, work: impl FnOnce(&AppHandle) -> tauri::Result<()> + Send + 'static) {
        let handle = self.0.clone();
        let _ = self.0.run_on_main_thread(move || {
            if let Err(error) = work(&handle) {
                tracing::warn!("The desktop refused a change: {error}");
            }
        });
    }
}

impl Shell for TauriShell {
    fn set_tray(&self, tray: Tray) {
        self.on_main_thread(move |handle| tray::draw(handle, &tray));
    }

    fn show_window(&self, activation_token: Option<String>) {
        self.on_main_thread(move |handle| window::show(handle, activation_token.as_deref()));
    }

    fn has_window(&self) -> bool {
        window::is_open(&self.0)
    }

    fn end_launch(&self, activation_token: String) {
        let _ = self.0.run_on_main_thread(move || os::end_launch(&activation_token));
    }

    fn quit(&self) {
        self.0.exit(0);
    }

    fn restart(&self) {
        let launch = if window::is_open(&self.0) { Launch::Window } else { Launch::Background };
        let _ = self.0.state::<Restart>().set(launch);
        self.quit();
    }
}

//! The window. It is made on demand and destroyed on close, so that an idle app has no webview.

use std::sync::Arc;

use reentry_base::Problem;
use reentry_desktop::{App, Command};
use reentry_platform::Home;
use tauri::webview::NewWindowResponse;
use tauri::{AppHandle, Manager, State, Url, WebviewUrl, WebviewWindowBuilder};

const LABEL: &str = "main";

/// The window's only way into the app.
#[tauri::command]
pub async fn run(app: State<'_, Arc<App>>, command: Command) -> Result<serde_json::Value, Problem> {
    app.run(command).await
}

pub fn is_open(handle: &AppHandle) -> bool {
    handle.get_webview_window(LABEL).is_some()
}

pub fn show(handle: &AppHandle, activation_token: Option<&str>) -> tauri::Result<()> {
    crate::os::show_in_dock(handle, true);
    if let Some(window) = handle.get_webview_window(LABEL) {
        window.unminimize()?;
        return crate::os::focus(&window, activation_token);
    }
    let window = WebviewWindowBuilder::new(handle, LABEL, WebviewUrl::default())
        .title("Reentry")
        .inner_size(940.0, 704.0)
        .min_inner_size(620.0, 440.0)
        .center()
        .data_directory(handle.state::<Home>().state("webview"))
        .on_navigation(is_own_page)
        .on_new_window(|_, _| NewWindowResponse::Deny)
        .build()?;
    crate::os::focus(&window, activation_token)
}

fn is_own_page(url: &Url) -> bool {
    // Windows serves the app's files from a made-up http host.
    if cfg!(windows) { url.host_str() == Some("tauri.localhost") } else { url.scheme() == "tauri" }
}

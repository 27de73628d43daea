//! What differs between operating systems. Each has one file in `os/`, behind the same signatures.

mod browser;
#[cfg(target_os = "linux")]
pub mod desktop_entry;
pub mod files;
mod home;

#[cfg_attr(target_os = "linux", path = "os/linux.rs")]
#[cfg_attr(target_os = "macos", path = "os/macos.rs")]
#[cfg_attr(windows, path = "os/windows/mod.rs")]
mod os;
#[cfg(not(target_os = "linux"))]
#[path = "os/processes.rs"]
mod processes;
#[cfg(unix)]
#[path = "os/unix.rs"]
mod unix;
#[cfg(unix)]
#[path = "os/unix_stdio.rs"]
mod unix_stdio;

pub use browser::open_browser;
pub use home::Home;
pub use os::{
    KEYCHAIN_GOES_STALE, KEYCHAIN_ITEM_LIMIT, KEYCHAIN_OPTIONS, Listener, REDIRECT_HOST, Stream, adopt_session,
    ancestors, ask_to_end, connect, detach, has_display, hide_console, keychain_hides_items, open_keychain, openers,
    raise_file_limit, replace_process, start_at_login, starts_at_login, stdin, stdout, stop_starting_at_login,
    terminated,
};
#[cfg(not(target_os = "linux"))]
pub use os::{open_app_link, raise_window};

/// The OS keychain, as far as it can be reached now.
pub enum Keychain {
    Open(std::sync::Arc<keyring_core::CredentialStore>),
    /// This user has none, as over SSH or in a container.
    Absent,
    /// There is one, and it failed in this way.
    Unreachable(String),
}

/// Waits for a child in the background, so that it leaves no zombie.
pub fn reap(mut child: std::process::Child) {
    std::thread::spawn(move || child.wait());
}

//! The system's own proxy setting. A host that starts from the desktop passes no variables.

#[cfg(any(target_os = "linux", test))]
mod gnome;
#[cfg(any(target_os = "linux", test))]
mod kde;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(target_os = "macos", path = "macos.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod os;
#[cfg(unix)]
mod program;
#[cfg(any(target_os = "macos", test))]
mod scutil;
mod setting;
#[cfg(any(windows, test))]
mod wininet;

pub use os::of_system;
pub use setting::{Manual, Setting};

/// The asker's own variables that say where the setting is kept.
pub type DesktopVariables = std::collections::BTreeMap<String, String>;

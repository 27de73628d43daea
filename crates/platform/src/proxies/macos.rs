use std::process::{Command, Stdio};

use super::scutil;
use super::setting::Setting;

/// The setting, and whose it is. `None` for no proxy.
pub fn of_system() -> Option<(&'static str, Setting)> {
    let output = Command::new("/usr/sbin/scutil").arg("--proxy").stdin(Stdio::null()).output().ok()?;
    Some(("the network settings of macOS", scutil::read(&String::from_utf8_lossy(&output.stdout))?))
}

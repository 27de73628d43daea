use std::process::Command;

use reentry_base::Result;

use super::program::output_of;
use super::setting::Setting;
use super::{DesktopVariables, scutil};

/// The setting, and whose it is. `None` for no proxy.
pub fn of_system(_: &DesktopVariables) -> Result<Option<(&'static str, Setting)>> {
    let listing = output_of(Command::new("/usr/sbin/scutil").arg("--proxy"))?;
    Ok(scutil::read(&listing).map(|setting| ("the network settings of macOS", setting)))
}

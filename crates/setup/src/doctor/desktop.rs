//! Notifications, the deep link and the way back to the host.

use reentry_base::{Problem, Result};
use reentry_config::Config;
use reentry_ipc::{DaemonClient, GetStatus};
use reentry_platform::desktop::{self, Finding};

use super::section::Section;
use crate::Machine;

pub(super) async fn examine(machine: &Machine, daemon: &DaemonClient, config: &Result<Config>, section: &mut Section) {
    let mut abilities = desktop::abilities(&machine.binary).await;
    if config.as_ref().is_ok_and(|config| !config.settings.raise_host) {
        abilities.way_back = Finding::Unknown("`raise-host = false` in config.toml turns it off.".into());
    }
    if reentry_platform::has_display() {
        section.recommend("app", app(machine, daemon).await);
    }
    for (name, finding) in
        [("links", abilities.links), ("notifications", abilities.notifications), ("way back", abilities.way_back)]
    {
        match finding {
            Finding::Works(detail) => section.pass(name, detail),
            Finding::Lacks(problem) => section.warn(name, problem),
            Finding::Unknown(detail) => section.skip(name, detail),
        }
    }
}

/// The notifications and the way back are the desktop app's work.
async fn app(machine: &Machine, daemon: &DaemonClient) -> Result<String> {
    if daemon.ask(GetStatus {}).await?.desktop {
        return Ok("The desktop app is running.".to_owned());
    }
    let remedy = match desktop::app_beside(&machine.binary).exists() {
        true => "Run `reentry-desktop`, and turn on Start at login in its Settings.",
        false => "Install Reentry's package, which has it.",
    };
    Err(Problem::local(
        "The desktop app is not running, so the browser opens unasked, and only a link can lead back to the host.",
        remedy,
    ))
}

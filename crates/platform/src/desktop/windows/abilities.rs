use std::path::Path;

use reentry_base::web::RETURN_SCHEME;
use windows_registry::{CLASSES_ROOT, CURRENT_USER};

use crate::desktop::types::{APP_ID, Abilities, Finding};

pub async fn abilities(_command_line: &Path) -> Abilities {
    let way_back = "Windows refuses a program in the background, so the success page's link brings the host back. \
        Tell the browser to always allow that link, and it takes no click.";
    Abilities { notifications: notifications(), links: links(), way_back: Finding::Works(way_back.into()) }
}

/// The command line that opens a deep link.
pub(super) fn link_handler() -> String {
    CLASSES_ROOT
        .open(format!(r"{RETURN_SCHEME}\shell\open\command"))
        .and_then(|key| key.get_string(""))
        .unwrap_or_default()
}

fn links() -> Finding {
    if link_handler().contains("reentry-desktop") {
        return Finding::Works(format!("Reentry handles {RETURN_SCHEME} links."));
    }
    Finding::lacks(
        format!("Reentry does not handle {RETURN_SCHEME} links."),
        "Start reentry-desktop once. Without it, a toast's click does nothing.",
    )
}

fn notifications() -> Finding {
    let is_off = |key: &str, value| {
        let key = CURRENT_USER.open(format!(r"Software\Microsoft\Windows\CurrentVersion\{key}"));
        key.and_then(|key| key.get_u32(value)).is_ok_and(|on| on == 0)
    };
    if is_off("PushNotifications", "ToastEnabled") || is_off(&format!(r"Notifications\Settings\{APP_ID}"), "Enabled") {
        return Finding::lacks(
            "Notifications are turned off.",
            "Turn them on in Settings. Without them, Reentry opens the browser without asking first.",
        );
    }
    Finding::Works("No setting turns them off.".into())
}

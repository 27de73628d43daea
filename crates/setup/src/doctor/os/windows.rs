use reentry_base::Problem;
use windows_registry::{CLASSES_ROOT, CURRENT_USER};

use crate::Machine;
use crate::doctor::section::Section;

const TOAST_SWITCHES: [(&str, &str); 2] =
    [("PushNotifications", "ToastEnabled"), (r"Notifications\Settings\dev.reentry.desktop", "Enabled")];

pub(in crate::doctor) async fn examine_desktop(_: &Machine, section: &mut Section) {
    let handler = CLASSES_ROOT
        .open(r"mcp-auth-complete\shell\open\command")
        .and_then(|key| key.get_string(""))
        .unwrap_or_default();
    let unhandled = || {
        Problem::local(
            "Reentry does not handle mcp-auth-complete links.",
            "Start reentry-desktop once. Without it, a toast's click does nothing.",
        )
    };
    section.recommend(
        "links",
        handler
            .contains("reentry-desktop")
            .then(|| "Reentry handles mcp-auth-complete links.".to_owned())
            .ok_or_else(unhandled),
    );

    let is_off = |(key, value): &(&str, &str)| {
        CURRENT_USER
            .open(format!(r"Software\Microsoft\Windows\CurrentVersion\{key}"))
            .and_then(|key| key.get_u32(value))
            .is_ok_and(|on| on == 0)
    };
    let off = || {
        Problem::local(
            "Notifications are turned off.",
            "Turn them on in Settings. Without them, Reentry opens the browser without asking first.",
        )
    };
    section.recommend(
        "notifications",
        (!TOAST_SWITCHES.iter().any(is_off)).then(|| "No setting turns them off.".to_owned()).ok_or_else(off),
    );
}

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use reentry_base::text::plain;
use reentry_base::web::RETURN_SCHEME;

use super::bus::{self, GNOME_SHELL, KWIN};
use super::notifications::{self, Obstacle};
use super::{kwin, launchers, x11};
use crate::desktop::types::{Abilities, Finding};
use crate::thread::within;

/// Long enough for the bus to start the notification service.
const PATIENCE: Duration = Duration::from_secs(5);
const UNASKED: &str = "Without that, Reentry opens the browser without asking first.";
const UNDER_XWAYLAND: &str =
    "use XWayland: start an editor with --ozone-platform=x11, and an agent in an X11 terminal such as xterm";

pub async fn abilities(_command_line: &Path) -> Abilities {
    let (notifications, links, way_back) = tokio::join!(notifications(), links(), way_back());
    Abilities { notifications, links, way_back }
}

async fn notifications() -> Finding {
    let ask = async {
        let service = notifications::service(&bus::session().await?).await?;
        let (name, _, version, _): (String, String, String, String) = service.call("GetServerInformation", &()).await?;
        let obstacle = notifications::obstacle(&service, &notifications::capabilities(&service).await?).await;
        zbus::Result::Ok((plain(&format!("{name} {version}"), 80), obstacle))
    };
    match tokio::time::timeout(PATIENCE, ask).await {
        Ok(Ok((name, None))) => Finding::Works(format!("{name} shows them, and reports clicks.")),
        Ok(Ok((name, Some(Obstacle::ReportsNoClicks)))) => Finding::lacks(
            format!("{name} reports no clicks."),
            format!("Use a service that does, such as dunst. {UNASKED}"),
        ),
        Ok(Ok((name, Some(Obstacle::Paused)))) => {
            Finding::lacks(format!("{name} is paused."), format!("Run `dunstctl set-paused false`. {UNASKED}"))
        }
        _ => Finding::lacks(
            "No notification service answers on the session bus.",
            format!("Install one, such as dunst. {UNASKED}"),
        ),
    }
}

async fn links() -> Finding {
    let cause = match launchers::handler_of(RETURN_SCHEME).await {
        Ok(Some(ours)) if ours.to_lowercase().contains("reentry") => {
            return Finding::Works(format!("{ours} handles {RETURN_SCHEME} links."));
        }
        Ok(Some(other)) => format!("{other} handles {RETURN_SCHEME} links, not Reentry."),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Finding::lacks("xdg-mime is missing, so no host's own link can be opened.", "Install xdg-utils.");
        }
        Ok(None) | Err(_) => format!("Nothing handles {RETURN_SCHEME} links."),
    };
    Finding::lacks(cause, "Start reentry-desktop once. Until then, the success page cannot lead back to the host.")
}

async fn way_back() -> Finding {
    // With no process to look for, the script only reports that it has run.
    if kwin::raise(&[], &[]).await.is_some() {
        return Finding::Works("KWin brings any host back by itself.".into());
    }
    let can_raise = within(PATIENCE, x11::can_raise).await.flatten();
    if !bus::is_wayland() {
        return match can_raise {
            Some(true) => Finding::Works("On X11, any host comes back by itself.".into()),
            Some(false) => Finding::lacks(
                "The window manager takes no request to raise a window.",
                "Turn on its support for EWMH. Until then, go back to the host yourself.",
            ),
            None => Finding::Unknown("There is no display.".into()),
        };
    }
    if bus::with_owner_of(GNOME_SHELL).await.is_some() {
        let one_click =
            "GNOME on Wayland lets no program raise another, so a host may take one click on a notification.";
        return match can_raise {
            Some(true) => Finding::Works(format!("{one_click} To have it come back by itself, {UNDER_XWAYLAND}.")),
            _ => Finding::lacks(format!("{one_click} With no XWayland, the browser may too."), "Turn XWayland on."),
        };
    }
    let compositor =
        if bus::with_owner_of(KWIN).await.is_some() { "KWin runs no script, and" } else { "This Wayland compositor" };
    Finding::lacks(
        format!("{compositor} lets Reentry reach only XWayland windows and hosts with a link of their own."),
        format!("To have another host come back, {UNDER_XWAYLAND}."),
    )
}

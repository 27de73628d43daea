//! The session bus, which tells what desktop this is.

use std::time::Duration;

use zbus::Connection;
use zbus::fdo::DBusProxy;
use zbus::names::BusName;

pub(super) const GNOME_SHELL: &str = "org.gnome.Shell";
pub(super) const KWIN: &str = "org.kde.KWin";
pub(super) const PATIENCE: Duration = Duration::from_secs(2);

pub(super) fn is_wayland() -> bool {
    let variable = crate::os::session_variable;
    variable("WAYLAND_DISPLAY").is_some() || variable("XDG_SESSION_TYPE").is_some_and(|kind| kind == "wayland")
}

pub(super) async fn session() -> zbus::Result<Connection> {
    match crate::os::session_variable("DBUS_SESSION_BUS_ADDRESS") {
        Some(address) => zbus::connection::Builder::address(&*address.to_string_lossy())?.build().await,
        None => Connection::session().await,
    }
}

/// A connection, if a running program has this name on the bus.
pub(super) async fn with_owner_of(name: &str) -> Option<Connection> {
    let connect = async {
        let bus = session().await.ok()?;
        let is_owned = DBusProxy::new(&bus).await.ok()?.name_has_owner(name.try_into().ok()?).await.ok()?;
        is_owned.then_some(bus)
    };
    tokio::time::timeout(PATIENCE, connect).await.ok()?
}

/// The well-known names, each with the id of the process that owns it.
pub(super) async fn names(bus: &Connection) -> Vec<(String, u32)> {
    let Ok(daemon) = DBusProxy::new(bus).await else { return Vec::new() };
    let mut owned = Vec::new();
    for name in daemon.list_names().await.unwrap_or_default() {
        if matches!(name.inner(), BusName::WellKnown(_))
            && let Ok(process) = daemon.get_connection_unix_process_id(name.inner().clone()).await
        {
            owned.push((name.to_string(), process));
        }
    }
    owned
}

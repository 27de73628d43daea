//! The notification service on the session bus.

use zbus::proxy::CacheProperties;
use zbus::{Connection, Proxy};

use super::bus::{self, GNOME_SHELL};
use super::lineage;
use crate::thread::within;

const SERVICE: &str = "org.freedesktop.Notifications";
const PATH: &str = "/org/freedesktop/Notifications";

/// Why a waiting call cannot count on a notification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    ReportsNoClicks,
    /// A paused dunst accepts even critical notifications, and shows none.
    Paused,
}

pub async fn service(bus: &Connection) -> zbus::Result<Proxy<'static>> {
    proxy(bus, SERVICE).await
}

/// Starts the service, if need be.
pub async fn capabilities(service: &Proxy<'_>) -> zbus::Result<Vec<String>> {
    service.call("GetCapabilities", &()).await
}

pub async fn obstacle(service: &Proxy<'_>, capabilities: &[String]) -> Option<Obstacle> {
    if !capabilities.iter().any(|capability| capability == "actions") {
        return Some(Obstacle::ReportsNoClicks);
    }
    let is_paused = async { proxy(service.connection(), "org.dunstproject.cmd0").await?.get_property("paused").await };
    is_paused.await.unwrap_or(false).then_some(Obstacle::Paused)
}

/// The launcher that a notification has to name, for its click to bring back the app among `ancestors`.
/// Only GNOME does that.
pub async fn launcher_to_activate(ancestors: &[u32]) -> Option<String> {
    let bus = bus::with_owner_of(GNOME_SHELL).await?;
    let names = tokio::time::timeout(bus::PATIENCE, bus::names(&bus)).await.unwrap_or_default();
    let ancestors = ancestors.to_vec();
    within(bus::PATIENCE, move || lineage::launcher_of(&lineage::through_tmux(&ancestors), &names)).await?
}

async fn proxy(bus: &Connection, interface: &'static str) -> zbus::Result<Proxy<'static>> {
    let builder = zbus::proxy::Builder::new(bus).destination(SERVICE)?.path(PATH)?.interface(interface)?;
    builder.cache_properties(CacheProperties::No).build().await
}

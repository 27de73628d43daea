//! Notifications over D-Bus. Tauri's plugin sends them in the background and drops any failure,
//! and a held call has to know whether its notification was shown.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::StreamExt;
use reentry_platform::{Home, files};
use zbus::proxy::{CacheProperties, OwnerChangedStream, SignalStream};
use zbus::zvariant::Value;
use zbus::{Connection, Proxy};

use super::entries::ICON;
use crate::notifications::{Notification, NotifierEvent};

const SERVICE: &str = "org.freedesktop.Notifications";
const PATH: &str = "/org/freedesktop/Notifications";
/// Long enough for the bus to start the service on demand.
const PATIENCE: Duration = Duration::from_secs(5);
const NEVER_EXPIRES: i32 = 0;
const NORMAL: u8 = 1;
/// GNOME and KDE keep these on the screen, and show them during Do Not Disturb.
const CRITICAL: u8 = 2;

pub(crate) struct Notifier {
    icon: String,
    /// Kept open, since some services close a notification when its sender leaves the bus.
    service: Option<Service>,
}

struct Service {
    proxy: Proxy<'static>,
    clicks: SignalStream<'static>,
    owners: OwnerChangedStream<'static>,
}

impl Notifier {
    pub fn new(home: &Home) -> Self {
        let file = home.state("icon.png");
        let icon = files::replace(&file, ICON).ok().and_then(|()| url::Url::from_file_path(&file).ok());
        Self { icon: icon.map(String::from).unwrap_or_default(), service: None }
    }

    /// The notification's number, or why nobody will see or can click it. Clicks come over the bus, so no link is needed.
    pub async fn show(&mut self, notification: &Notification, _click_link: &str) -> Result<u32, String> {
        match tokio::time::timeout(PATIENCE, self.send(notification)).await {
            Ok(sent) => sent.map_err(|error| error.to_string()),
            Err(_) => Err("the notification service does not answer".to_owned()),
        }
    }

    pub async fn withdraw(&self, id: u32) {
        if let Some(service) = &self.service {
            let _ = tokio::time::timeout(PATIENCE, service.proxy.call_method("CloseNotification", &(id,))).await;
        }
    }

    pub async fn next(&mut self) -> NotifierEvent {
        let Some(service) = &mut self.service else { return std::future::pending().await };
        loop {
            tokio::select! {
                click = service.clicks.next() => match click.map(|click| click.body().deserialize::<(u32, String)>()) {
                    Some(Ok((id, _action))) => return NotifierEvent::Clicked(id),
                    Some(Err(_)) => {}
                    None => break,
                },
                // A successor numbers its notifications afresh, so any change of owner ends ours.
                _ = service.owners.next() => break,
            }
        }
        self.service = None;
        NotifierEvent::ServiceGone
    }

    async fn send(&mut self, notification: &Notification) -> zbus::Result<u32> {
        let service = match &mut self.service {
            Some(service) => service,
            empty => empty.insert(Service::connect().await?),
        };
        let abilities: Vec<String> = service.proxy.call("GetCapabilities", &()).await?;
        let can = |ability: &str| abilities.iter().any(|have| have == ability);
        if notification.urgent && !can("actions") {
            return Err(zbus::Error::Failure("the notification service reports no clicks".into()));
        }
        if notification.urgent && service.is_paused().await {
            return Err(zbus::Error::Failure("notifications are paused".into()));
        }
        // Only the body may be read as markup.
        let body =
            if can("body-markup") { html_escape::encode_text(&notification.body) } else { (&notification.body).into() };
        let hints = HashMap::from([("urgency", Value::from(if notification.urgent { CRITICAL } else { NORMAL }))]);
        // `default` is a click on the notification itself; the other is drawn as a button.
        let actions = vec!["default", notification.button, "button", notification.button];
        let arguments = ("Reentry", 0u32, &self.icon, &notification.title, &*body, actions, hints, NEVER_EXPIRES);
        service.proxy.call("Notify", &arguments).await
    }
}

impl Service {
    async fn connect() -> zbus::Result<Self> {
        let proxy = proxy(&Connection::session().await?, SERVICE).await?;
        // Starts the service if need be, so that its arrival is not taken for a change of owner.
        proxy.call_method("GetCapabilities", &()).await?;
        let (clicks, owners) = (proxy.receive_signal("ActionInvoked").await?, proxy.receive_owner_changed().await?);
        Ok(Self { proxy, clicks, owners })
    }

    /// A paused dunst accepts even critical notifications, and shows none.
    async fn is_paused(&self) -> bool {
        let paused =
            async { proxy(self.proxy.connection(), "org.dunstproject.cmd0").await?.get_property("paused").await };
        paused.await.unwrap_or(false)
    }
}

async fn proxy(connection: &Connection, interface: &'static str) -> zbus::Result<Proxy<'static>> {
    let builder = zbus::proxy::Builder::new(connection).destination(SERVICE)?.path(PATH)?.interface(interface)?;
    builder.cache_properties(CacheProperties::No).build().await
}

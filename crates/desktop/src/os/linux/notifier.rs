//! Notifications over D-Bus. Tauri's plugin sends them in the background and drops any failure,
//! and a held call has to know whether its notification was shown.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::StreamExt;
use reentry_platform::desktop::launchers;
use reentry_platform::desktop::notifications::{self, Obstacle};
use reentry_platform::{Home, files};
use zbus::proxy::{OwnerChangedStream, SignalStream};
use zbus::zvariant::Value;
use zbus::{Connection, Proxy};

use super::entries::ICON;
use crate::notifications::{Notification, NotifierEvent};

/// Long enough for the bus to start the service on demand.
const PATIENCE: Duration = Duration::from_secs(5);
pub(super) const NEVER_EXPIRES: i32 = 0;
const NORMAL: u8 = 1;
/// GNOME and KDE keep these on the screen, and show them during Do Not Disturb.
const CRITICAL: u8 = 2;

pub(crate) struct Notifier {
    icon: String,
    launcher: &'static str,
    /// Kept open, since some services close a notification when its sender leaves the bus.
    service: Option<Service>,
}

struct Service {
    proxy: Proxy<'static>,
    /// In one stream, so that a click's token is read before the click.
    signals: SignalStream<'static>,
    /// The last activation token, with its notification's number.
    token: Option<(u32, String)>,
    owners: OwnerChangedStream<'static>,
}

impl Notifier {
    pub fn new(home: &Home) -> Self {
        let launcher = launchers::id_of(&std::env::current_exe().unwrap_or_default());
        Self { icon: icon(home), launcher, service: None }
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
                signal = service.signals.next() => {
                    let Some(signal) = signal else { break };
                    if let Some(click) = service.hear(&signal) {
                        return click;
                    }
                }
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
        let capabilities = notifications::capabilities(&service.proxy).await?;
        if notification.urgent
            && let Some(obstacle) = notifications::obstacle(&service.proxy, &capabilities).await
        {
            return Err(zbus::Error::Failure(match obstacle {
                Obstacle::ReportsNoClicks => "the notification service reports no clicks".into(),
                Obstacle::Paused => "notifications are paused".into(),
            }));
        }
        // Only the body may be read as markup.
        let reads_markup = capabilities.iter().any(|capability| capability == "body-markup");
        let body =
            if reads_markup { html_escape::encode_text(&notification.body) } else { (&notification.body).into() };
        // GNOME 46 to 49 send an activation token only if they know the notification's launcher.
        let hints = HashMap::from([("urgency", urgency(notification.urgent)), ("desktop-entry", self.launcher.into())]);
        // `default` is a click on the notification itself; the other is drawn as a button.
        let actions = vec!["default", notification.button, "button", notification.button];
        let arguments = ("Reentry", 0u32, &self.icon, &notification.title, &*body, actions, hints, NEVER_EXPIRES);
        service.proxy.call("Notify", &arguments).await
    }
}

impl Service {
    async fn connect() -> zbus::Result<Self> {
        let proxy = notifications::service(&Connection::session().await?).await?;
        // Starts the service if need be, so that its arrival is not taken for a change of owner.
        notifications::capabilities(&proxy).await?;
        let (signals, owners) = (proxy.receive_all_signals().await?, proxy.receive_owner_changed().await?);
        Ok(Self { proxy, signals, token: None, owners })
    }

    fn hear(&mut self, signal: &zbus::Message) -> Option<NotifierEvent> {
        let (id, text): (u32, String) = signal.body().deserialize().ok()?;
        match signal.header().member()?.as_str() {
            "ActivationToken" => self.token = Some((id, text)),
            "ActionInvoked" => {
                let token = self.token.take().filter(|(of, token)| *of == id && !token.is_empty());
                return Some(NotifierEvent::Clicked(id, token.map(|(_, token)| token)));
            }
            _ => {}
        }
        None
    }
}

pub(super) fn urgency(is_urgent: bool) -> Value<'static> {
    Value::from(if is_urgent { CRITICAL } else { NORMAL })
}

/// The address of the app's icon, which a copy that no package has installed has nowhere else.
pub(super) fn icon(home: &Home) -> String {
    let file = home.state("icon.png");
    let address = files::replace(&file, ICON).ok().and_then(|()| url::Url::from_file_path(&file).ok());
    address.map(String::from).unwrap_or_default()
}

//! Notifications and the scheme's registration, on macOS.

#[path = "wall_clock.rs"]
mod wall_clock;

use std::path::Path;

use mac_notification_sys::{MainButton, NotificationResponse};
use reentry_base::{Problem, Result};
use reentry_platform::Home;
pub(crate) use reentry_platform::{open_app_link, raise_window};
use tokio::sync::mpsc;
pub(crate) use wall_clock::sleep_until;

use crate::notifications::{Notification, NotifierEvent};

/// The identifier in `tauri.conf.json`.
const BUNDLE_ID: &str = "dev.reentry.desktop";

fn is_bundled(program: &Path) -> bool {
    program.parent().is_some_and(|folder| folder.ends_with("Contents/MacOS"))
}

/// Only the bundle's `Info.plist` can register a scheme here.
pub(crate) fn register_scheme(program: &Path) -> Result<()> {
    is_bundled(program).then_some(()).ok_or_else(|| {
        Problem::local(
            "Outside Reentry.app, links and notifications do not work.",
            "Install the app from its disk image.",
        )
    })
}

pub(crate) struct Notifier {
    is_known: bool,
    clicked: mpsc::UnboundedSender<u32>,
    clicks: mpsc::UnboundedReceiver<u32>,
    last_number: u32,
}

impl Notifier {
    pub fn new(_: &Home) -> Self {
        let is_known = std::env::current_exe().is_ok_and(|program| is_bundled(&program))
            && mac_notification_sys::set_application(BUNDLE_ID).is_ok();
        let (clicked, clicks) = mpsc::unbounded_channel();
        Self { is_known, clicked, clicks, last_number: 0 }
    }

    /// The notification's number, or why nobody will see it. The click comes back in this process, so no link is needed.
    pub async fn show(&mut self, notification: &Notification, _click_link: &str) -> Result<u32, String> {
        if !self.is_known {
            return Err("macOS shows notifications only for an app in its bundle".to_owned());
        }
        self.last_number += 1;
        let (number, clicked, title, body, button) = (
            self.last_number,
            self.clicked.clone(),
            notification.title.clone(),
            notification.body.clone(),
            notification.button,
        );
        let stays = notification.urgent;
        // The call waits until the notification is answered or dismissed.
        std::thread::spawn(move || {
            let mut native = mac_notification_sys::Notification::new();
            native.title(&title).message(&body).wait_for_click(true);
            if stays {
                native.main_button(MainButton::SingleAction(button));
            }
            if matches!(native.send(), Ok(NotificationResponse::Click | NotificationResponse::ActionButton(_))) {
                let _ = clicked.send(number);
            }
        });
        Ok(number)
    }

    /// The library cannot take a notification back. A late click finds its number forgotten, and does nothing.
    pub async fn withdraw(&self, _number: u32) {}

    pub async fn next(&mut self) -> NotifierEvent {
        NotifierEvent::Clicked(self.clicks.recv().await.unwrap_or_default())
    }
}

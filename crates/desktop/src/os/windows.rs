//! Toasts and the scheme's registration, on Windows.

#[path = "no_tokens.rs"]
mod no_tokens;
#[path = "wall_clock.rs"]
mod wall_clock;

use std::collections::HashMap;
use std::path::Path;

use html_escape::{encode_double_quoted_attribute as attribute, encode_text as text};
pub(crate) use no_tokens::{ReturnNotification, raise_own_window, take_focus_right};
pub use no_tokens::{leave_focus_right, send_return_notification};
use reentry_base::web::RETURN_SCHEME as SCHEME;
use reentry_base::{Problem, Result};
use reentry_platform::Home;
use reentry_platform::desktop::{APP_ID, links_reach};
pub(crate) use wall_clock::sleep_until;
use windows::Data::Xml::Dom::XmlDocument;
use windows::UI::Notifications::{NotificationSetting, ToastNotification, ToastNotificationManager, ToastNotifier};
use windows::core::HSTRING;
use windows_registry::CURRENT_USER;

use crate::notifications::{Notification, NotifierEvent};

/// Nothing here takes a wake for a start of the app.
pub(crate) fn has_just_woken() -> bool {
    false
}

/// Makes `program` the handler of the scheme, for a copy that no installer has registered.
pub(crate) fn register_scheme(program: &Path) -> Result<()> {
    let program = program.to_string_lossy();
    let register = || {
        let scheme = CURRENT_USER.create(format!(r"Software\Classes\{SCHEME}"))?;
        scheme.set_string("", "URL:Reentry")?;
        scheme.set_string("URL Protocol", "")?;
        // The shell cannot start a path in the extended form.
        scheme
            .create(r"shell\open\command")?
            .set_string("", format!("\"{}\" \"%1\"", program.trim_start_matches(r"\\?\")))
    };
    register().map_err(|error| {
        Problem::local(format!("Could not register {SCHEME} links: {error}."), "Check your account's policies.")
    })
}

/// A toast's click opens a link, which works from the notification centre too; an in-process callback would not.
pub(crate) struct Notifier {
    /// The link reaches the default home's app, so another home's toast could not be clicked.
    gets_links: bool,
    toasts: HashMap<u32, ToastNotification>,
    last_number: u32,
}

impl Notifier {
    pub fn new(home: &Home) -> Self {
        Self { gets_links: links_reach(home), toasts: HashMap::new(), last_number: 0 }
    }

    /// The notification's number, or why nobody will see or can click it.
    pub async fn show(&mut self, notification: &Notification, click_link: &str) -> Result<u32, String> {
        if !self.gets_links {
            return Err("a toast's click cannot reach an app with a REENTRY_HOME of its own".to_owned());
        }
        // Windows drops a toast without a word unless it knows the app.
        let identity = CURRENT_USER.create(format!(r"Software\Classes\AppUserModelId\{APP_ID}"));
        identity
            .and_then(|identity| identity.set_string("DisplayName", "Reentry"))
            .map_err(|error| error.to_string())?;
        let notifier = notifier().map_err(|error| error.to_string())?;
        // The setting cannot be read before an app's first toast.
        if notifier.Setting().is_ok_and(|setting| setting != NotificationSetting::Enabled) {
            return Err("notifications are turned off for Reentry".to_owned());
        }
        let toast = toast(notification, click_link)
            .and_then(|toast| notifier.Show(&toast).map(|()| toast))
            .map_err(|error| error.to_string())?;
        self.last_number += 1;
        self.toasts.insert(self.last_number, toast);
        Ok(self.last_number)
    }

    pub async fn withdraw(&mut self, number: u32) {
        if let (Some(toast), Ok(notifier)) = (self.toasts.remove(&number), notifier()) {
            let _ = notifier.Hide(&toast);
        }
    }

    /// Clicks arrive as links, so nothing is heard here.
    pub async fn next(&mut self) -> NotifierEvent {
        std::future::pending().await
    }
}

fn notifier() -> windows::core::Result<ToastNotifier> {
    ToastNotificationManager::CreateToastNotifierWithId(&HSTRING::from(APP_ID))
}

fn toast(notification: &Notification, click_link: &str) -> windows::core::Result<ToastNotification> {
    // A reminder stays on the screen until it is answered.
    let (link, scenario) = (attribute(click_link), if notification.urgent { r#" scenario="reminder""# } else { "" });
    let document = XmlDocument::new()?;
    document.LoadXml(&HSTRING::from(format!(
        r#"<toast activationType="protocol" launch="{link}"{scenario}>
<visual><binding template="ToastGeneric"><text>{}</text><text>{}</text></binding></visual>
<actions><action activationType="protocol" arguments="{link}" content="{}"/></actions></toast>"#,
        text(&notification.title),
        text(&notification.body),
        attribute(notification.button),
    )))?;
    ToastNotification::CreateToastNotification(&document)
}

//! Keeps the screen's notifications in step with the status, and acts on their clicks.

use std::collections::BTreeMap;
use std::sync::Arc;

use reentry_base::{Result, Secret, Timestamp};
use reentry_ipc::{Answer, ConfigChanged, Reply};
use reentry_platform::desktop::FocusRight;

use crate::clicks::Clicks;
use crate::memory::Memory;
use crate::notifications::{Notification, Notifications, NotifierEvent, Topic};
use crate::state::Daemon;
use crate::{App, os};

struct Screen {
    app: Arc<App>,
    notifier: os::Notifier,
    notifications: Notifications,
    /// The notifier's number for each notification that it has taken.
    shown: BTreeMap<Topic, u32>,
    clicks: Clicks,
}

/// Runs until the app stops, and then takes down what it has shown.
pub(crate) async fn run(app: Arc<App>) {
    let mut states = app.state.subscribe();
    let notifier = os::Notifier::new(app.home());
    let mut screen = Screen {
        app: app.clone(),
        notifier,
        notifications: Notifications::default(),
        shown: BTreeMap::new(),
        clicks: Clicks::default(),
    };
    let mut links = app.links.subscribe();
    loop {
        let state = states.borrow_and_update().clone();
        // With no daemon to be had, a click could do nothing.
        let status = if matches!(state.daemon, Daemon::Unreachable(_)) { Default::default() } else { state.status };
        let changes = screen.notifications.reconcile(&status, Timestamp::now());
        for id in changes.withdraw.iter().filter_map(|topic| screen.shown.remove(topic)) {
            screen.notifier.withdraw(id).await;
        }
        for notification in changes.show {
            screen.show(notification).await;
        }
        tokio::select! {
            _ = states.changed() => {}
            // The daemon does not announce that a login has run out, so it is asked to look.
            () = alarm(changes.wake_at) => app.attempt(|app| async move { app.client.ask(ConfigChanged {}).await }),
            event = screen.notifier.next() => screen.handle(event).await,
            Ok((id, _)) = links.recv() => {
                if let Some(number) = screen.clicks.redeem(&id) {
                    screen.handle(NotifierEvent::Clicked(number, None)).await;
                }
            }
            _ = app.stopping() => break,
        }
    }
    for id in screen.shown.into_values() {
        screen.notifier.withdraw(id).await;
    }
}

async fn alarm(time: Option<Timestamp>) {
    match time {
        Some(time) => os::sleep_until(time).await,
        None => std::future::pending().await,
    }
}

impl Screen {
    async fn show(&mut self, notification: Notification) {
        if let Topic::Expiry(login, expires_at) = &notification.topic
            && !Memory::first_warning(self.app.home(), login, *expires_at, Timestamp::now())
        {
            return;
        }
        let key = Secret::random();
        match self.notifier.show(&notification, &Clicks::link(&key)).await {
            Ok(id) => {
                self.clicks.expect(key, id, |number| self.shown.values().any(|shown| *shown == number));
                self.shown.insert(notification.topic, id);
            }
            Err(reason) => {
                tracing::warn!("Could not show a notification: {reason}");
                self.app.attempt(|app| unseen(app, notification.topic));
            }
        }
    }

    async fn handle(&mut self, event: NotifierEvent) {
        match event {
            NotifierEvent::Clicked(id, token) => {
                *self.app.last_click_or_link.lock() = Some(std::time::Instant::now());
                let topic = self.shown.iter().find(|(_, shown)| **shown == id).map(|(topic, _)| topic.clone());
                if let Some(topic) = topic {
                    self.shown.remove(&topic);
                    self.app.attempt(|app| clicked(app, topic, FocusRight::Click { token }));
                    self.notifier.withdraw(id).await;
                }
            }
            NotifierEvent::ServiceGone => {
                std::mem::take(&mut self.shown).keys().for_each(|topic| self.notifications.forget(topic))
            }
        }
    }
}

async fn clicked(app: Arc<App>, topic: Topic, right: FocusRight) -> Result<()> {
    match topic {
        Topic::SignIn(id) => app.open_tab(&id, true, &right).await,
        Topic::Consent(prompt) => app.client.ask(Reply { prompt, answer: Answer::Yes }).await.map(drop),
        Topic::Expiry(login, _) => app.sign_in(login, right).await,
        Topic::Approval(_) => {
            app.show_window(right);
            Ok(())
        }
    }
}

/// A call never waits on something invisible.
async fn unseen(app: Arc<App>, topic: Topic) -> Result<()> {
    match topic {
        Topic::SignIn(id) => {
            // The provider's page asks for the code, and the window is the only other place that shows it.
            if app.state.borrow().sign_in(&id).is_some_and(|sign_in| sign_in.user_code.is_some()) {
                app.show_window(FocusRight::None);
            }
            return app.open_tab(&id, false, &FocusRight::None).await;
        }
        Topic::Consent(_) | Topic::Approval(_) => app.show_window(FocusRight::None),
        Topic::Expiry(..) => {}
    }
    Ok(())
}

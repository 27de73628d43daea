//! The way back to the host: whom each elicitation id leads to, and what the success page should do about it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reentry_base::web;
use reentry_config::Config;
use reentry_hosts::Profile;
use reentry_ipc::{Asker, Event, Return, SignIn};
use reentry_platform::{Home, desktop};
use tokio::sync::{broadcast, watch};

use crate::peers::{Peer, Peers};

/// A success page's button works until this many later sign-ins have pushed it out.
const MAX_REMEMBERED: usize = 256;
/// A host with no known process may have ended, and its own link would start it. So the way to it does not last.
const WITHOUT_PROCESS: Duration = Duration::from_secs(600);
/// The success page waits this long to hear whether the host is back.
const REPORT_WITHIN: Duration = Duration::from_secs(3);

pub(crate) struct Returns {
    home: Home,
    peers: Arc<Peers>,
    /// Newest first.
    known: Mutex<VecDeque<Known>>,
    links: broadcast::Sender<String>,
}

struct Known {
    elicitation_id: String,
    asker: Asker,
    since: Instant,
    outcome: watch::Sender<Option<Return>>,
}

/// What the success page does to lead back.
pub(crate) enum WayBack {
    /// It only names the host.
    None,
    /// The host is back. The link is for the button alone.
    Done(String),
    /// It points to the notification. The link shows that again.
    Notification(String),
    /// The host may be on its way. The link is fired if the page still has the focus after a moment.
    Soon(String),
    /// The link is fired.
    Now(String),
}

impl Returns {
    pub fn new(home: Home, peers: Arc<Peers>) -> Self {
        Self { home, peers, known: Mutex::default(), links: broadcast::Sender::new(64) }
    }

    /// After a sign-in, has the desktop app bring its host back.
    pub fn begin(&self, sign_in: &SignIn) {
        self.remember(&sign_in.id, &sign_in.asker);
        // The page's advice to restart the host has to stay in sight.
        if self.is_wanted() && sign_in.host_to_restart.is_none() {
            self.raise(sign_in.asker.clone(), &sign_in.id, false);
        }
    }

    pub fn report(&self, elicitation_id: &str, outcome: Return) {
        self.find(elicitation_id, |known| known.outcome.send_replace(Some(outcome)));
    }

    /// Waits for the desktop app's report, if there is an app.
    pub async fn way_back(&self, sign_in: &SignIn) -> WayBack {
        if !self.is_wanted() || sign_in.host_to_restart.is_some() {
            return WayBack::None;
        }
        let link = web::return_link(&sign_in.id);
        let hosts_own = Profile::of(&sign_in.asker.client_name).return_link.map(str::to_owned);
        let is_heard = desktop::links_reach(&self.home) && (self.peers.has_desktop() || self.link_starts_app());
        let Some(link) = is_heard.then_some(link).or(hosts_own) else { return WayBack::None };
        if !self.peers.has_desktop() {
            return WayBack::Now(link);
        }
        let reported = async {
            let mut outcome = self.find(&sign_in.id, |known| known.outcome.subscribe())?;
            *outcome.wait_for(Option::is_some).await.ok()?
        };
        match tokio::time::timeout(REPORT_WITHIN, reported).await.ok().flatten() {
            Some(Return::Back) => WayBack::Done(link),
            Some(Return::Notified) => WayBack::Notification(link),
            Some(Return::Asked) => WayBack::Soon(link),
            Some(Return::Refused) | None => WayBack::Now(link),
            Some(Return::Unreachable) => WayBack::None,
        }
    }

    /// Waits for a link with a gateway's own id.
    pub async fn await_link(&self, elicitation_id: &str, asker: &Asker) {
        let mut links = self.links.subscribe();
        self.remember(elicitation_id, asker);
        while links.recv().await.ok().is_none_or(|id| id != elicitation_id) {}
    }

    /// Tells those who wait for the link, and gives the host that it leads to.
    pub fn follow_link(&self, elicitation_id: &str) -> Option<Asker> {
        let _ = self.links.send(elicitation_id.to_owned());
        let (asker, since) = self.find(elicitation_id, |known| (known.asker.clone(), known.since))?;
        let has_lapsed = asker.ancestors.is_empty() && since.elapsed() > WITHOUT_PROCESS;
        (!has_lapsed && self.is_wanted()).then_some(asker)
    }

    pub fn open_link(&self, elicitation_id: &str) {
        if let Some(asker) = self.follow_link(elicitation_id) {
            self.raise(asker, elicitation_id, true);
        }
    }

    fn raise(&self, asker: Asker, elicitation_id: &str, by_link: bool) {
        self.peers.send(Peer::is_desktop, &Event::Raise { asker, elicitation_id: elicitation_id.to_owned(), by_link });
    }

    fn remember(&self, elicitation_id: &str, asker: &Asker) {
        let mut known = self.known.lock();
        known.retain(|known| known.elicitation_id != elicitation_id);
        let outcome = watch::Sender::new(None);
        known.push_front(Known {
            elicitation_id: elicitation_id.to_owned(),
            asker: asker.clone(),
            since: Instant::now(),
            outcome,
        });
        known.truncate(MAX_REMEMBERED);
    }

    fn find<T>(&self, elicitation_id: &str, read: impl FnOnce(&Known) -> T) -> Option<T> {
        self.known.lock().iter().find(|known| known.elicitation_id == elicitation_id).map(read)
    }

    fn is_wanted(&self) -> bool {
        Config::load(&self.home).ok().is_none_or(|config| config.settings.raise_host)
    }

    /// A package registers the scheme, and so does any other copy of the app once it has run.
    fn link_starts_app(&self) -> bool {
        let Ok(app) = std::env::current_exe().map(|own| desktop::app_beside(&own)) else { return false };
        let is_packaged = self.home.custom_root().is_none() && desktop::is_packaged(&app);
        app.exists() && (is_packaged || self.home.desktop_lock().exists())
    }
}

//! What the daemon says of this connection's login.

use std::sync::Arc;
use std::time::Duration;

use reentry_ipc::{Change, Event, Notice};
use reentry_upstream::Credentials;
use tokio::sync::mpsc;

use crate::lifetime::Lifetime;
use crate::lists::Shown;
use crate::memory::Memory;
use crate::upstreams::Upstreams;

/// If a host is killing its whole tree, this process is next, and should start no new daemon.
const RECONNECT_AFTER: Duration = Duration::from_secs(1);

pub(crate) struct DaemonEvents {
    pub credentials: Arc<Credentials>,
    pub upstreams: Arc<Upstreams>,
    pub shown: Arc<Shown>,
    pub memory: Arc<Memory>,
    pub lifetime: Lifetime,
}

impl DaemonEvents {
    pub async fn follow(self, mut notices: mpsc::UnboundedReceiver<Notice>) {
        let mut stopped_on_purpose = false;
        while let Some(notice) = notices.recv().await {
            match notice {
                Notice::Event(Event::LoginChanged { change, .. }) => self.login_changed(change),
                Notice::Event(Event::Stopping) => stopped_on_purpose = true,
                Notice::Event(_) => {}
                Notice::Disconnected => {
                    self.credentials.doubt();
                    if !std::mem::take(&mut stopped_on_purpose) {
                        self.reconnect();
                    }
                }
            }
        }
    }

    fn login_changed(&self, change: Change) {
        self.credentials.changed(change != Change::SignedOut);
        match change {
            Change::Renewed => {}
            Change::SignedIn => {
                self.memory.forget_private_lists();
                self.shown.note_signed_in();
            }
            Change::SignedOut => {
                self.memory.forget_private_lists();
                self.shown.note_signed_out();
                // A session and its streams were opened under the old identity.
                self.upstreams.all().iter().for_each(|upstream| upstream.retire_session());
            }
        }
    }

    fn reconnect(&self) {
        let (credentials, shown) = (self.credentials.clone(), self.shown.clone());
        self.lifetime.spawn(async move {
            tokio::time::sleep(RECONNECT_AFTER).await;
            if credentials.current().await.is_ok() {
                shown.recheck_if_stale();
            }
        });
    }
}

//! The notification that leads back to a host on GNOME, whose shell activates the app that a clicked notification names.
//!
//! It would activate the sender instead, if that had a window. So a second process sends it, and it lasts as long as that.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use parking_lot::Mutex;
use reentry_base::{Problem, Result};
use reentry_platform::Home;
use reentry_platform::desktop::notifications;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::sync::oneshot;
use zbus::zvariant::Value;

use super::notifier::{NEVER_EXPIRES, icon, urgency};
use crate::launch::NOTIFY;

const SHOWN_WITHIN: Duration = Duration::from_secs(2);
/// The shell does not take it down when the person goes back in another way.
const LIFETIME: Duration = Duration::from_secs(15);
const HOST_CHECK: Duration = Duration::from_millis(200);

#[derive(Serialize, Deserialize)]
struct Content {
    launcher: String,
    host: String,
    icon: String,
    urgent: bool,
}

pub(crate) struct ReturnNotification {
    home: Home,
    program: PathBuf,
    /// Dropping it takes the notification down.
    shown: Mutex<Option<oneshot::Sender<()>>>,
}

impl ReturnNotification {
    pub fn new(home: &Home, program: &Path) -> Self {
        Self { home: home.clone(), program: program.to_owned(), shown: Mutex::new(None) }
    }

    /// False if no click could bring this host back.
    pub async fn show(&self, ancestors: &[u32], host: &str, urgent: bool) -> bool {
        let Some(launcher) = notifications::launcher_to_activate(ancestors).await else { return false };
        let content = Content { launcher, host: host.to_owned(), icon: icon(&self.home), urgent };
        matches!(tokio::time::timeout(SHOWN_WITHIN, self.send(&content, ancestors.first().copied())).await, Ok(Ok(())))
    }

    pub fn withdraw(&self) {
        *self.shown.lock() = None;
    }

    async fn send(&self, content: &Content, host: Option<u32>) -> io::Result<()> {
        let mut sender =
            Command::new(&self.program).arg(NOTIFY).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (mut input, mut output) = sender.stdin.take().zip(sender.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
        input.write_all(format!("{}\n", serde_json::to_string(content)?).as_bytes()).await?;
        output.read_u8().await?;
        let (shown, taken_down) = oneshot::channel();
        *self.shown.lock() = Some(shown);
        tokio::spawn(async move {
            // A click would start the app of a host that has ended.
            let host_ends = async {
                while host.is_some_and(reentry_platform::is_running) {
                    tokio::time::sleep(HOST_CHECK).await;
                }
            };
            tokio::select! {
                _ = tokio::time::timeout(LIFETIME, taken_down) => {}
                () = host_ends => {}
            }
            drop(input);
            let _ = sender.wait().await;
        });
        Ok(())
    }
}

/// The second process. It reads what to show, says when that is shown, and takes it down at the end of its input.
pub fn send_return_notification() -> Result<()> {
    let notify = async {
        let mut line = String::new();
        io::stdin().read_line(&mut line)?;
        let Content { launcher, host, icon, urgent } = serde_json::from_str(&line).map_err(io::Error::from)?;
        let service = notifications::service(&zbus::Connection::session().await?).await?;
        let hints = HashMap::from([("desktop-entry", Value::from(launcher)), ("urgency", urgency(urgent))]);
        let (title, body, no_actions) =
            (format!("Back to {host}"), "You are signed in. Click to return.", Vec::<&str>::new());
        let id: u32 = service.call("Notify", &("", 0u32, icon, title, body, no_actions, hints, NEVER_EXPIRES)).await?;
        writeln!(io::stdout())?;
        io::stdin().read_to_end(&mut Vec::new())?;
        service.call_method("CloseNotification", &(id,)).await.map(drop)
    };
    async_io::block_on(notify).map_err(|error| {
        Problem::local(format!("Could not show the notification: {error}."), "Go back to the host yourself.")
    })
}

use reentry_base::Result;
use reentry_ipc::{DaemonClient, Notice, Stop};
use reentry_platform::Home;

use crate::terminal;

/// Returns once the daemon has gone. False if there was none.
pub async fn stop_daemon(home: Home) -> Result<bool> {
    let (client, mut notices) = DaemonClient::with_notices(home);
    if client.connect_if_running().await?.is_none() {
        return Ok(false);
    }
    for server in client.ask(Stop {}).await? {
        terminal::warn(&format!("The newest token of {server} could not be stored, so it may need a sign-in."));
    }
    while notices.recv().await.is_some_and(|notice| !matches!(notice, Notice::Disconnected)) {}
    Ok(true)
}

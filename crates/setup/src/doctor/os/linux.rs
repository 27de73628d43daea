use std::process::Stdio;
use std::time::Duration;

use reentry_base::{Problem, Result};
use tokio::time::timeout;

use crate::Machine;
use crate::doctor::section::Section;

const NOTIFICATIONS: &str = "org.freedesktop.Notifications";
const PATIENCE: Duration = Duration::from_secs(5);

pub(in crate::doctor) async fn examine_desktop(machine: &Machine, section: &mut Section) {
    section.recommend("links", scheme_handler(machine).await);
    section.recommend("notifications", notification_server().await);
}

async fn scheme_handler(machine: &Machine) -> Result<String> {
    let Some(program) = machine.which("xdg-mime") else {
        return Err(Problem::local("xdg-mime is missing, so links cannot be registered.", "Install xdg-utils."));
    };
    let mut query = tokio::process::Command::new(program);
    query.args(["query", "default", "x-scheme-handler/mcp-auth-complete"]).stdin(Stdio::null()).kill_on_drop(true);
    let output = timeout(PATIENCE, query.output()).await.ok().and_then(Result::ok);
    let handler = output.map(|output| String::from_utf8_lossy(&output.stdout).trim().to_owned()).unwrap_or_default();
    let cause = match handler.as_str() {
        "" => "Nothing handles mcp-auth-complete links.".to_owned(),
        ours if ours.to_lowercase().contains("reentry") => {
            return Ok(format!("{ours} handles mcp-auth-complete links."));
        }
        other => format!("{other} handles mcp-auth-complete links, not Reentry."),
    };
    Err(Problem::local(cause, "Start reentry-desktop once. Without it, the host is not raised after a sign-in."))
}

async fn notification_server() -> Result<String> {
    let ask = || -> zbus::Result<(String, String, String, String)> {
        let bus = zbus::blocking::connection::Builder::session()?.method_timeout(PATIENCE).build()?;
        let path = "/org/freedesktop/Notifications";
        bus.call_method(Some(NOTIFICATIONS), path, Some(NOTIFICATIONS), "GetServerInformation", &())?
            .body()
            .deserialize()
    };
    // A thread of its own, which the runtime does not wait for if the bus never answers.
    let (sender, answer) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || sender.send(ask()));
    match timeout(PATIENCE, answer).await {
        Ok(Ok(Ok((name, _, version, _)))) => Ok(format!("{name} {version} shows them.")),
        _ => Err(Problem::local(
            "No notification service answers on the session bus.",
            "Install one, such as dunst. Without it, Reentry opens the browser without asking first.",
        )),
    }
}

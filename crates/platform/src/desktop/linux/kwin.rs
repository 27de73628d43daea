//! Raising a window on KDE Plasma, whose compositor runs a script for any program of the session.

use std::io::Write;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::time::timeout;
use zbus::{Connection, MessageStream};

use super::bus::{self, KWIN, PATIENCE};
use crate::desktop::types::Raised;

const SCRIPT: &str = include_str!("kwin.js");
const SCRIPTING: &str = "org.kde.kwin.Scripting";
const REPORT: &str = "Report";
const REPORT_WITHIN: Duration = Duration::from_millis(700);

/// Raises a window of the first of `processes` that has one, or else of an app with one of `names`.
/// `None` if this is not KWin, or the script did not run.
pub(super) async fn raise(processes: &[u32], names: &[String]) -> Option<Raised> {
    let bus = bus::with_owner_of(KWIN).await?;
    // KWin frees a script's name only some time after it is unloaded.
    let name = format!("reentry-{}", reentry_base::random_id());
    let wanted = format!("{processes:?}, {}", serde_json::to_string(names).ok()?);
    let raised = timeout(PATIENCE, run(&bus, &name, &wanted)).await;
    let unload = (name.as_str(),);
    let _ =
        timeout(PATIENCE, bus.call_method(Some(KWIN), "/Scripting", Some(SCRIPTING), "unloadScript", &unload)).await;
    raised.ok()?
}

async fn run(bus: &Connection, name: &str, wanted: &str) -> Option<Raised> {
    let mut file = tempfile::Builder::new().prefix("reentry-").suffix(".js").tempfile().ok()?;
    let report = format!(r#"(word) => callDBus("{}", "/", "dev.reentry.Kwin", "{REPORT}", word)"#, bus.unique_name()?);
    writeln!(file, "{SCRIPT}raise(workspace, {wanted}, {report});").ok()?;
    let mut messages = MessageStream::from(bus);
    let script = (file.path().to_str()?, name);
    let loaded = bus.call_method(Some(KWIN), "/Scripting", Some(SCRIPTING), "loadScript", &script).await.ok()?;
    let number: i32 = loaded.body().deserialize().ok()?;
    // Plasma 6 has the first path, and Plasma 5 the second.
    for path in [format!("/Scripting/Script{number}"), format!("/{number}")] {
        if bus.call_method(Some(KWIN), path, Some("org.kde.kwin.Script"), "run", &()).await.is_ok() {
            break;
        }
    }
    let mut word = next_word(bus, &mut messages).await;
    if word.is_none() {
        // KWin may give a script the number of another that still runs. This starts every script that has not run.
        bus.call_method(Some(KWIN), "/Scripting", Some(SCRIPTING), "start", &()).await.ok()?;
        word = next_word(bus, &mut messages).await;
    }
    Some(match word?.as_str() {
        "none" => Raised::NoWindow,
        _ if next_word(bus, &mut messages).await.is_some() => Raised::Front,
        _ => Raised::Refused,
    })
}

async fn next_word(bus: &Connection, messages: &mut MessageStream) -> Option<String> {
    let report = async {
        loop {
            let message = messages.next().await?.ok()?;
            if message.header().member().is_some_and(|member| member == REPORT) {
                let _ = bus.reply(&message.header(), &()).await;
                return message.body().deserialize().ok();
            }
        }
    };
    timeout(REPORT_WITHIN, report).await.ok()?
}

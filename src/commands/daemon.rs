use clap::{Args, Subcommand};
use reentry_base::{Problem, Result};
use reentry_ipc::DaemonClient;
use reentry_platform::Home;

use crate::logging::Logging;
use crate::stop_daemon::stop_daemon;
use crate::terminal;

#[derive(Args)]
#[command(after_help = "Examples:\n  reentry daemon --debug\n  reentry daemon stop")]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// Log every step, never a secret
    #[arg(long)]
    debug: bool,
    /// Report readiness to the launcher as one JSON line, and exit when idle
    #[arg(long, hide = true)]
    on_demand: bool,
}

#[derive(Subcommand)]
enum Action {
    /// Start it in the background, as anything that needs it does
    Start,
    /// Stop the running daemon; logins and pending sign-ins are kept
    Stop,
}

pub async fn run(arguments: &Arguments, home: Home) -> Result<()> {
    if let Some(action) = &arguments.action {
        terminal::say(match action {
            Action::Start => DaemonClient::new(home).connect().await.map(|_| "The daemon is running.")?,
            Action::Stop if stop_daemon(home).await? => "The daemon has stopped.",
            Action::Stop => "No daemon is running.",
        });
        return Ok(());
    }
    Logging { debug: arguments.debug, stderr: !arguments.on_demand }.start(Some(&home));
    let started = match arguments.on_demand {
        true => reentry_daemon::start_after_predecessor(home).await,
        false => reentry_daemon::start(home),
    };
    if arguments.on_demand {
        use std::io::Write;
        // The launcher may be dead already, which is no reason to stop.
        let _ = writeln!(std::io::stdout(), "{}", serde_json::json!(started.as_ref().map(drop)));
    }
    match started? {
        Some(daemon) => {
            if !arguments.on_demand {
                tracing::info!("The daemon is ready.");
            }
            daemon.serve(arguments.on_demand).await;
            Ok(())
        }
        None if arguments.on_demand => Ok(()),
        None => Err(Problem::local("A daemon is already running.", "Stop it first with `reentry daemon stop`.")),
    }
}

//! Runs `reentry demo` for the window. The tour has a home and an app of its own, so it leaves nothing behind.

use std::process::Stdio;
use std::sync::Arc;

use reentry_base::text::plain;
use reentry_base::{Problem, Result};
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};

use crate::App;
use crate::state::{Demo, Stage};

const MAX_LINES: usize = 200;

pub(crate) fn start(app: &Arc<App>) -> Result<()> {
    if is_running(app) {
        return Ok(());
    }
    let program = app.command_line();
    let mut command = tokio::process::Command::new(&program);
    command.args(["demo", "--desktop"]).arg(&app.program);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    reentry_platform::hide_console(command.as_std_mut());
    let mut tour = command.spawn().map_err(|error| Problem::file("start", &program, &error))?;
    app.update(|state| state.demo = Some(Demo { stage: Stage::Running, lines: Vec::new() }));
    tokio::spawn(relay(app.clone(), tour.stdout.take()));
    tokio::spawn(relay(app.clone(), tour.stderr.take()));
    let app = app.clone();
    tokio::spawn(async move {
        let ended = tokio::select! {
            ended = tour.wait() => Some(ended.is_ok_and(|status| status.success())),
            () = app.stop_demo.notified() => None,
            _ = app.stopping() => None,
        };
        if let Some(id) = tour.id() {
            // Asked and not killed, so that it can clear its home away.
            reentry_platform::ask_to_end(id);
            let _ = tour.wait().await;
        }
        app.update(|state| {
            let stage = ended.map(|well| if well { Stage::Finished } else { Stage::Failed });
            state.demo = state.demo.take().zip(stage).map(|(demo, stage)| Demo { stage, ..demo });
        });
    });
    Ok(())
}

/// Ends the tour if it is running, and takes it off the window.
pub(crate) fn close(app: &App) {
    if is_running(app) { app.stop_demo.notify_one() } else { app.update(|state| state.demo = None) }
}

fn is_running(app: &App) -> bool {
    app.state.borrow().demo.as_ref().is_some_and(|demo| demo.stage == Stage::Running)
}

async fn relay(app: Arc<App>, output: Option<impl AsyncRead + Unpin>) {
    let Some(mut lines) = output.map(|output| BufReader::new(output).lines()) else { return };
    while let Ok(Some(line)) = lines.next_line().await {
        let line = plain(&line, 400);
        app.update(|state| {
            if let Some(demo) = state.demo.as_mut().filter(|demo| !line.is_empty() && demo.lines.len() < MAX_LINES) {
                demo.lines.push(line);
            }
        });
    }
}

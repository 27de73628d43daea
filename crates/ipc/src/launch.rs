//! Reaching the daemon, and starting it if there is none.

use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use reentry_base::{Backoff, Problem, Result};
use reentry_platform::{self as platform, Home};
use tokio::time::{Instant, sleep, timeout};

use crate::wire::{self, Greeting, Reader, Writer};

const PATIENCE: Duration = Duration::from_secs(10);
/// How long a daemon that is stopping waits for a refresh that is under way, whose login would else be lost.
pub const STOP_PATIENCE: Duration = Duration::from_secs(100);
const HANDOVER: Duration = STOP_PATIENCE.saturating_add(PATIENCE);
const START_AGAIN: Backoff = Backoff::new(Duration::from_millis(5), Duration::from_millis(500)).with_free_failures(1);

pub(crate) type Greeted = (Greeting, Reader, Writer);

/// Connects to a running daemon of a protocol that this build speaks. `None` if there is none.
pub(crate) async fn connect(home: &Home) -> Result<Option<Greeted>> {
    match greet(home).await? {
        Some(older) if is_older(&older) => {
            wait_for_handover(older).await;
            Ok(None)
        }
        greeted => Ok(greeted),
    }
}

fn is_older((theirs, ..): &Greeted) -> bool {
    Greeting::ours().is_newer_than(theirs)
}

/// An older daemon has read our greeting, and closes the socket when it has made way.
async fn wait_for_handover((_, mut reader, _writer): Greeted) {
    let _ = timeout(HANDOVER, async { while reader.next::<serde::de::IgnoredAny>().await.is_some() {} }).await;
}

async fn greet(home: &Home) -> Result<Option<Greeted>> {
    let stream = match platform::connect(home).await {
        Ok(stream) => stream,
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            return Err(Problem::file("use the daemon's socket in", &home.state(""), &error));
        }
        Err(_) => return Ok(None),
    };
    let Ok(greeted) = timeout(PATIENCE, wire::greet(stream)).await else {
        return Err(Problem::local(
            "Reentry's daemon does not answer.",
            "End the process `reentry daemon`; it starts again by itself.",
        ));
    };
    let Ok((theirs, reader, writer)) = greeted else { return Ok(None) };
    if theirs.protocol > wire::PROTOCOL {
        let cause = format!("Reentry was upgraded to {} while this copy was running.", theirs.version);
        return Err(Problem::local(cause, "Restart the host, or its MCP server."));
    }
    Ok(Some((theirs, reader, writer)))
}

pub(crate) async fn connect_or_start(home: &Home, program: &Path) -> Result<Greeted> {
    let (began, mut patience, mut backoff) = (Instant::now(), PATIENCE * 4, START_AGAIN);
    loop {
        let older = match greet(home).await? {
            Some(connection) if !is_older(&connection) => return Ok(connection),
            older => older,
        };
        if began.elapsed() > patience {
            let remedy =
                format!("Run `reentry daemon` in a terminal to see why, or read {}.", home.log_file().display());
            return Err(Problem::local("Reentry's daemon did not start.", remedy));
        }
        // Another daemon may hold the lock while it starts or stops.
        sleep(backoff.fail(std::time::Instant::now())).await;
        let (home, program) = (home.clone(), program.to_owned());
        // The new daemon has to be in line for the lock before an older proxy starts an older one again.
        let starting = tokio::task::spawn_blocking(move || start(&home, &program));
        if let Some(older) = older {
            wait_for_handover(older).await;
        }
        if let Ok(Ok(started)) = timeout(PATIENCE, starting).await
            && started?
        {
            // It can run, so what stands in its way is a daemon that is stopping.
            patience = HANDOVER;
        }
    }
}

/// Starts a daemon, and waits for the one line in which it says that it is ready or why it is not.
/// False if it ends without a word.
fn start(home: &Home, program: &Path) -> Result<bool> {
    let mut command = Command::new(program);
    command.args(["daemon", "--on-demand"]).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
    // The daemon must not pin the folder that its first host happened to be in.
    command.current_dir(program.ancestors().last().unwrap_or(program));
    if let Some(root) = home.custom_root() {
        command.env(Home::VARIABLE, root);
    }
    platform::detach(&mut command);
    let mut child = command.spawn().map_err(|error| match error.kind() {
        ErrorKind::NotFound => Problem::local(
            format!("{} was moved or removed while this copy was running.", program.display()),
            "Restart the host, or its MCP server.",
        ),
        _ => Problem::file("start", program, &error),
    })?;
    let mut line = String::new();
    if let Some(output) = child.stdout.take() {
        let _ = std::io::BufRead::read_line(&mut std::io::BufReader::new(output.take(1 << 16)), &mut line);
    }
    platform::reap(child);
    serde_json::from_str::<Result<()>>(&line).map_or(Ok(false), |report| report.map(|()| true))
}

/// The `reentry` binary: this one, or the one beside the desktop app. Found once, at the start,
/// because an upgrade unlinks the running file.
pub(crate) fn program() -> PathBuf {
    let name = format!("reentry{}", std::env::consts::EXE_SUFFIX);
    match std::env::current_exe() {
        Ok(own) if own.file_stem().is_some_and(|stem| stem == "reentry-desktop") => own.with_file_name(name),
        Ok(own) => own,
        Err(_) => name.into(),
    }
}

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    /// How long a client goes on starting a daemon that runs `script`, and never listens.
    async fn patience_with(script: &str) -> Duration {
        let folder = tempfile::tempdir().unwrap();
        let program = folder.path().join("reentry");
        std::fs::write(&program, format!("#!/bin/sh\n{script}\n")).unwrap();
        std::fs::set_permissions(&program, PermissionsExt::from_mode(0o700)).unwrap();
        let began = Instant::now();
        let problem = connect_or_start(&Home::at(folder.path().to_owned()), &program).await.err().unwrap();
        assert_eq!(problem.cause, "Reentry's daemon did not start.");
        began.elapsed()
    }

    #[tokio::test(start_paused = true)]
    async fn a_daemon_that_is_stopping_is_outwaited_and_a_broken_one_is_not() {
        let lock_is_taken = format!("echo '{}'", serde_json::to_string(&Result::<()>::Ok(())).unwrap());
        assert!(patience_with(&lock_is_taken).await > STOP_PATIENCE);
        assert!(patience_with("exit 1").await < STOP_PATIENCE / 2);
    }
}

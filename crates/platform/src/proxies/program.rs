//! Asking a program for the system's setting.

use std::process::{Command, Stdio};
use std::time::Duration;

use reentry_base::{Problem, Result};

const PATIENCE: Duration = Duration::from_secs(8);

/// What it prints, which is nothing if this system lacks it. One that hangs is an error, since it may know of a proxy.
pub(super) fn output_of(command: &mut Command) -> Result<String> {
    let Ok(mut child) = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn() else {
        return Ok(String::new());
    };
    let (stdout, (sender, printed)) = (child.stdout.take(), std::sync::mpsc::channel());
    let _ = std::thread::Builder::new().spawn(move || sender.send(stdout.map(std::io::read_to_string)));
    let printed = printed.recv_timeout(PATIENCE);
    let _ = child.kill();
    let _ = child.wait();
    match printed {
        Ok(Some(Ok(text))) => Ok(text),
        _ => Err(Problem::offline(
            format!("The system's proxy setting is unknown, since {} gave no answer.", command.get_program().display()),
            "Give --proxy http://HOST:PORT, or --proxy none for a direct connection.",
        )),
    }
}

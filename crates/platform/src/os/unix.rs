//! What Linux and macOS share.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, setrlimit, test_kill_process};
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::{SignalKind, signal};

use crate::Home;
use crate::os_files::socket_address;
use crate::unix_files::user_id;
pub use crate::unix_stdio::{stdin, stdout};

/// A child gets no window of its own here.
pub fn hide_console(_: &mut Command) {}

pub type Stream = UnixStream;

/// The daemon's socket. Only its own user gets a connection.
pub struct Listener {
    socket: UnixListener,
    /// The address, and the open folder that it may lead through.
    address: (Option<File>, PathBuf),
}

impl Listener {
    /// The caller holds the daemon's lock, so any socket file found is stale.
    pub fn bind(home: &Home) -> io::Result<Self> {
        let (folder, address) = socket_address(&home.state(""))?;
        let _ = fs::remove_file(&address);
        let socket = UnixListener::bind(&address)?;
        fs::set_permissions(&address, Permissions::from_mode(0o600))?;
        Ok(Self { socket, address: (folder, address) })
    }

    pub async fn accept(&mut self) -> io::Result<Stream> {
        only_from(user_id(), self.socket.accept().await?.0)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.address.1);
    }
}

pub async fn connect(home: &Home) -> io::Result<Stream> {
    let (_folder, address) = socket_address(&home.state(""))?;
    only_from(user_id(), UnixStream::connect(address).await?)
}

fn only_from(user: u32, stream: Stream) -> io::Result<Stream> {
    if stream.peer_cred()?.uid() == user {
        Ok(stream)
    } else {
        Err(io::Error::new(ErrorKind::PermissionDenied, "the other end of the socket belongs to another user"))
    }
}

/// Resolves when the process is asked to end.
pub async fn terminated() {
    let (Ok(mut terminate), Ok(mut interrupt)) = (signal(SignalKind::terminate()), signal(SignalKind::interrupt()))
    else {
        return std::future::pending().await;
    };
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
}

/// Each call in flight may need a socket, and the usual limit is 1,024 files, or 256 on macOS.
pub fn raise_file_limit() {
    // The most that macOS grants, whatever its hard limit says.
    const WANTED: u64 = 10_240;
    let limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < WANTED) {
        let current = Some(limit.maximum.map_or(WANTED, |maximum| maximum.min(WANTED)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    }
}

pub fn is_running(process: u32) -> bool {
    i32::try_from(process).ok().and_then(Pid::from_raw).is_some_and(|pid| test_kill_process(pid).is_ok())
}

/// No host here keeps a detached process in a container of its own.
pub fn is_in_job_of_ended_parent() -> bool {
    false
}

pub fn ask_to_end(child: u32) {
    if let Some(pid) = i32::try_from(child).ok().and_then(Pid::from_raw) {
        let _ = kill_process(pid, Signal::TERM);
    }
}

/// Becomes `program`, so that whatever started this process still has hold of it. Returns only on failure.
pub fn replace_process(program: &Path, arguments: &[&str]) -> io::Error {
    Command::new(program).args(arguments).exec()
}

#[expect(unsafe_code)]
pub(crate) fn start_session(command: &mut Command) {
    // SAFETY: `setsid` is async-signal-safe, and the closure touches nothing else between fork and exec.
    unsafe { command.pre_exec(|| rustix::process::setsid().map(drop).map_err(io::Error::from)) };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_peer_of_another_user_is_refused() {
        let (one, other) = UnixStream::pair().unwrap();
        assert_eq!(only_from(user_id() + 1, one).unwrap_err().kind(), ErrorKind::PermissionDenied);
        assert!(only_from(user_id(), other).is_ok());
    }
}

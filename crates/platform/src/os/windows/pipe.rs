//! The daemon's named pipe. Pipe names are machine-wide and anybody may take ours first, so the
//! daemon demands the first instance, and a client checks who owns the one that it reaches.

use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::windows::named_pipe::{ClientOptions, NamedPipeServer, ServerOptions};
use windows_sys::Win32::Foundation::ERROR_PIPE_BUSY;
use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;

use crate::{Home, windows_security};

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub type Stream = Box<dyn Duplex>;

fn pipe_name(home: &Home, sid: &str) -> String {
    format!(r"\\.\pipe\{}-{sid}", home.keychain_service())
}

pub struct Listener {
    name: String,
    sid: String,
    /// There is always an instance waiting, so that the name is never free for another to take.
    waiting: NamedPipeServer,
}

impl Listener {
    pub fn bind(home: &Home) -> io::Result<Self> {
        let sid = windows_security::user_sid()?;
        let name = pipe_name(home, &sid);
        // A dead daemon's pipe lasts until its clients have noticed, and let go of it.
        let mut tries = 0;
        let waiting = loop {
            match instance(&name, &sid, true) {
                Err(error) if error.kind() == ErrorKind::PermissionDenied && tries < 100 => tries += 1,
                made => break made?,
            }
            std::thread::sleep(Duration::from_millis(20));
        };
        Ok(Self { name, sid, waiting })
    }

    pub async fn accept(&mut self) -> io::Result<Stream> {
        let connected = self.waiting.connect().await;
        let stream = std::mem::replace(&mut self.waiting, instance(&self.name, &self.sid, false)?);
        connected.map(|()| Box::new(stream) as Stream)
    }
}

/// The default ACL would let everybody read, and the default owner may be a group.
#[expect(unsafe_code)]
fn instance(name: &str, sid: &str, first: bool) -> io::Result<NamedPipeServer> {
    let descriptor = windows_security::descriptor(&format!("O:{sid}D:P(A;;GA;;;{sid})"))?;
    let mut attributes = SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        lpSecurityDescriptor: descriptor.0,
        bInheritHandle: 0,
    };
    let mut options = ServerOptions::new();
    options.first_pipe_instance(first).reject_remote_clients(true);
    // SAFETY: `attributes` is a valid SECURITY_ATTRIBUTES, and it and its descriptor outlive the call.
    unsafe { options.create_with_security_attributes_raw(name, (&raw mut attributes).cast()) }
}

pub async fn connect(home: &Home) -> io::Result<Stream> {
    let sid = windows_security::user_sid()?;
    let mut tries = 0;
    let pipe = loop {
        match ClientOptions::new().open(pipe_name(home, &sid)) {
            Err(error) if error.raw_os_error() == Some(ERROR_PIPE_BUSY as i32) && tries < 200 => tries += 1,
            opened => break opened?,
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    };
    if windows_security::owner_sid(&pipe)? != sid {
        return Err(io::Error::new(ErrorKind::PermissionDenied, "the pipe belongs to another user"));
    }
    Ok(Box::new(pipe))
}

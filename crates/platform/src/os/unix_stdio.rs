//! Standard input and output on the runtime's own thread, which spares each message a hand-over between threads.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use rustix::fs::{FileType, OFlags, fcntl_getfl, fcntl_setfl, fstat};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::unix::pipe::Receiver;

pub fn stdin() -> Box<dyn AsyncRead + Send + Unpin> {
    let polled = |stream: NonBlocking| {
        let pipe = Receiver::from_owned_fd_unchecked(stream.fd.try_clone().ok()?).ok()?;
        Some(Input { pipe, _stream: stream })
    };
    match NonBlocking::new(io::stdin().as_fd()).and_then(polled) {
        Some(input) => Box::new(input),
        None => Box::new(tokio::io::stdin()),
    }
}

pub fn stdout() -> Box<dyn AsyncWrite + Send + Unpin> {
    match NonBlocking::new(io::stdout().as_fd()) {
        Some(stream) => Box::new(Output { full: None, stream }),
        None => Box::new(tokio::io::stdout()),
    }
}

/// A pipe or socket that does not block for as long as this lives.
struct NonBlocking {
    fd: OwnedFd,
    /// A shell may hand the same stream to its next command, which expects these back.
    flags_before: OFlags,
}

impl NonBlocking {
    /// `None` for a file, which cannot be polled, and for a terminal, which other programs use meanwhile.
    fn new(stream: BorrowedFd<'_>) -> Option<Self> {
        let kind = FileType::from_raw_mode(fstat(stream).ok()?.st_mode);
        matches!(kind, FileType::Fifo | FileType::Socket).then_some(())?;
        let (fd, flags_before) = (stream.try_clone_to_owned().ok()?, fcntl_getfl(stream).ok()?);
        fcntl_setfl(stream, flags_before | OFlags::NONBLOCK).ok()?;
        Some(Self { fd, flags_before })
    }
}

impl Drop for NonBlocking {
    fn drop(&mut self) {
        // Where both streams are one socket, the second found it changed already.
        if !self.flags_before.contains(OFlags::NONBLOCK) {
            let _ = fcntl_setfl(&self.fd, self.flags_before);
        }
    }
}

struct Input {
    pipe: Receiver,
    _stream: NonBlocking,
}

impl AsyncRead for Input {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.pipe).poll_read(cx, buffer)
    }
}

struct Output {
    /// Polled only from when it is found full until the next flush. Otherwise each read of the host's would wake us.
    full: Option<AsyncFd<RawFd>>,
    stream: NonBlocking,
}

impl AsyncWrite for Output {
    #[expect(unsafe_code)]
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { full, stream } = &mut *self;
        loop {
            match rustix::io::write(&stream.fd, bytes).map_err(io::Error::from) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                written => return Poll::Ready(written),
            }
            match full {
                Some(polled) => ready!(polled.poll_write_ready(cx))?.clear_ready(),
                None => {
                    // SAFETY: `stream` owns the descriptor and never replaces it, and `full` is dropped first.
                    let polled = unsafe { AsyncFd::register_with_interest(stream.fd.as_raw_fd(), Interest::WRITABLE) };
                    *full = Some(polled?);
                }
            }
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.full = None;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

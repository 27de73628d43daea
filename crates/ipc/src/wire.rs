//! Framing, and the greeting that every build of every age can read.

use std::io;
use std::sync::Arc;

use futures_util::StreamExt;
use parking_lot::Mutex;
use reentry_base::Result;
use reentry_platform::Stream;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::{AsyncWriteExt, ReadHalf};
use tokio::sync::mpsc;
use tokio_util::codec::{FramedRead, LinesCodec};

use crate::Event;

/// Raised when a message changes so that an older peer would misread it.
pub const PROTOCOL: u32 = 1;

/// Room for the arguments of a call that waits for approval.
const MAX_LINE: usize = 64 << 20;

/// The first line in each direction. Its shape is frozen.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Greeting {
    pub protocol: u32,
    pub version: String,
    pub pid: u32,
}

impl Greeting {
    pub fn ours() -> Self {
        Self { protocol: PROTOCOL, version: reentry_base::VERSION.to_owned(), pid: std::process::id() }
    }

    /// A daemon makes way for a client that is newer, and for no other.
    pub fn is_newer_than(&self, other: &Self) -> bool {
        let age = |greeting: &Self| {
            let numbers =
                greeting.version.split(['.', '-', '+']).take(3).map(|part| part.parse::<u64>().unwrap_or_default());
            (greeting.protocol, numbers.collect::<Vec<_>>())
        };
        age(self) > age(other)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ToDaemon {
    /// The request stays untyped here, so that one the daemon does not know can still be answered.
    Ask { id: u64, request: Value },
    /// The asker has stopped waiting.
    Cancel { id: u64 },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FromDaemon {
    Reply { id: u64, outcome: Result<Value> },
    Event(Event),
}

pub struct Reader(FramedRead<ReadHalf<Stream>, LinesCodec>);

impl Reader {
    /// The next message that parses; `None` once the peer has gone.
    pub async fn next<T: DeserializeOwned>(&mut self) -> Option<T> {
        loop {
            match serde_json::from_str(&self.0.next().await?.ok()?) {
                Ok(message) => return Some(message),
                // The line is not logged: it may hold a token.
                Err(_) => tracing::debug!("skipped a socket message that this build does not know"),
            }
        }
    }
}

/// Sends without waiting. The socket closes when the last clone is dropped.
#[derive(Clone)]
pub struct Writer {
    queue: mpsc::UnboundedSender<Queued>,
    latest: Arc<Mutex<Option<Vec<u8>>>>,
}

enum Queued {
    Line(Vec<u8>),
    /// Whatever is in the writer's `latest` by then.
    Latest,
}

fn line(message: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(message).unwrap_or_default();
    line.push(b'\n');
    line
}

impl Writer {
    pub fn send(&self, message: &impl Serialize) {
        let _ = self.queue.send(Queued::Line(line(message)));
    }

    /// Sends a message that replaces any unsent one of its kind, so that a peer which has stopped reading costs nothing.
    pub fn send_latest(&self, message: &impl Serialize) {
        if self.latest.lock().replace(line(message)).is_none() {
            let _ = self.queue.send(Queued::Latest);
        }
    }
}

/// Exchanges greetings on a new connection.
pub async fn greet(stream: Stream) -> io::Result<(Greeting, Reader, Writer)> {
    let (reader, mut socket) = tokio::io::split(stream);
    let (queue, mut queued) = mpsc::unbounded_channel();
    let writer = Writer { queue, latest: Arc::default() };
    let latest = writer.latest.clone();
    tokio::spawn(async move {
        while let Some(next) = queued.recv().await {
            let line = match next {
                Queued::Line(line) => line,
                Queued::Latest => latest.lock().take().unwrap_or_default(),
            };
            if socket.write_all(&line).await.is_err() {
                break;
            }
        }
        let _ = socket.shutdown().await;
    });
    let mut reader = Reader(FramedRead::new(reader, LinesCodec::new_with_max_length(MAX_LINE)));
    writer.send(&Greeting::ours());
    let theirs = reader.next().await.ok_or(io::ErrorKind::ConnectionReset)?;
    Ok((theirs, reader, writer))
}

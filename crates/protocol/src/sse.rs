//! A decoder for server-sent events that takes bytes in any split.

use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Event {
    /// Empty for the default type, `message`.
    pub name: String,
    pub data: Bytes,
}

/// An event outgrew the decoder's limit.
#[derive(Debug, PartialEq, Eq)]
pub struct TooLarge;

#[derive(Default)]
pub struct Decoder {
    limit: usize,
    buffer: BytesMut,
    /// How much of `buffer` is known to hold no line end.
    scanned: usize,
    after_carriage_return: bool,
    name: String,
    data: Option<BytesMut>,
    id: Option<String>,
    /// The id of the last whole event, from which a stream resumes.
    pub last_id: Option<String>,
    /// How long the server asked to wait before reconnecting.
    pub retry: Option<Duration>,
}

impl Decoder {
    pub fn new(limit: usize) -> Self {
        Self { limit, ..Self::default() }
    }

    /// Forgets a torn event, for a new connection of the same stream.
    pub fn restart(&mut self) {
        *self = Self { last_id: self.last_id.take(), retry: self.retry, ..Self::new(self.limit) };
    }

    pub fn push(&mut self, chunk: &[u8]) {
        self.buffer.extend_from_slice(chunk);
    }

    /// Ends the last event, for servers that close the stream without a blank line.
    pub fn finish(&mut self) -> Option<Event> {
        let whole = self.last_id.clone();
        self.push(b"\n\n\n");
        let event = self.next_event().ok().flatten();
        // The event may be torn, so a resumed stream must send it again.
        self.last_id = whole;
        event
    }

    pub fn next_event(&mut self) -> Result<Option<Event>, TooLarge> {
        while let Some(line) = self.next_line() {
            if !line.is_empty() {
                self.take_field(line);
            } else if let Some(event) = self.dispatch() {
                return Ok(Some(event));
            }
            if self.data_size() > self.limit {
                return Err(TooLarge);
            }
        }
        if self.data_size() + self.buffer.len() > self.limit { Err(TooLarge) } else { Ok(None) }
    }

    fn data_size(&self) -> usize {
        self.data.as_ref().map_or(0, BytesMut::len)
    }

    fn next_line(&mut self) -> Option<BytesMut> {
        if !self.buffer.is_empty() && std::mem::take(&mut self.after_carriage_return) && self.buffer[0] == b'\n' {
            let _ = self.buffer.split_to(1);
        }
        let Some(found) = memchr::memchr2(b'\n', b'\r', &self.buffer[self.scanned..]) else {
            self.scanned = self.buffer.len();
            return None;
        };
        let end = std::mem::take(&mut self.scanned) + found;
        let mut line = self.buffer.split_to(end + 1);
        self.after_carriage_return = line[end] == b'\r';
        line.truncate(end);
        if line.starts_with("\u{feff}".as_bytes()) {
            line.advance(3);
        }
        Some(line)
    }

    fn take_field(&mut self, mut line: BytesMut) {
        let colon = memchr::memchr(b':', &line).unwrap_or(line.len());
        let value = line.get(colon + 1..).unwrap_or_default();
        let value = value.strip_prefix(b" ").unwrap_or(value);
        let text = || String::from_utf8_lossy(value).into_owned();
        match &line[..colon] {
            b"data" => match &mut self.data {
                Some(data) => {
                    data.extend_from_slice(b"\n");
                    data.extend_from_slice(value);
                }
                // Nearly every event has one line, which is then never copied.
                None => self.data = Some(line.split_off(line.len() - value.len())),
            },
            b"event" => self.name = text().trim().to_owned(),
            b"id" if !value.contains(&0) => self.id = Some(text()),
            b"retry" => self.retry = text().trim().parse().ok().map(Duration::from_millis).or(self.retry),
            _ => {}
        }
    }

    fn dispatch(&mut self) -> Option<Event> {
        if let Some(id) = self.id.take() {
            self.last_id = Some(id).filter(|id| !id.is_empty());
        }
        let (name, data) = (std::mem::take(&mut self.name), self.data.take()?.freeze());
        (!data.is_empty()).then_some(Event { name, data })
    }
}

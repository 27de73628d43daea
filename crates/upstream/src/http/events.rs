//! The events in a response's event stream.

use reentry_protocol::MAX_MESSAGE_BYTES;
use reentry_protocol::sse::{Decoder, Event, TooLarge};
use reqwest::Response;

pub(super) struct Events {
    pub response: Option<Response>,
    pub decoder: Decoder,
    /// The start of the body, kept while it may turn out to be plain JSON under the wrong label.
    opening: Option<Vec<u8>>,
    /// How many chunks this response has brought.
    pub chunks: usize,
    /// This response did not end, but broke.
    pub is_broken: bool,
}

impl Events {
    pub fn new() -> Self {
        Self { response: None, decoder: Decoder::new(MAX_MESSAGE_BYTES), opening: None, chunks: 0, is_broken: false }
    }

    pub fn read_from(&mut self, response: Response) {
        self.decoder.restart();
        (self.response, self.opening, self.chunks, self.is_broken) = (Some(response), Some(Vec::new()), 0, false);
    }

    /// Reads more of the stream; false once it has ended or broken.
    pub async fn fill(&mut self) -> bool {
        let chunk = match &mut self.response {
            Some(response) => response.chunk().await,
            None => Ok(None),
        };
        self.is_broken |= chunk.is_err();
        let Ok(Some(chunk)) = chunk else {
            return self.response.take().is_some();
        };
        self.chunks += 1;
        let is_first = self.opening.as_ref().is_some_and(Vec::is_empty);
        let added = if is_first { chunk.trim_ascii_start() } else { &chunk };
        match &mut self.opening {
            Some(opening) if !is_first || matches!(added.first(), None | Some(b'{' | b'[')) => {
                opening.extend_from_slice(added)
            }
            opening => {
                *opening = None;
                self.decoder.push(&chunk);
            }
        }
        true
    }

    /// The next event that has arrived whole.
    pub fn ready(&mut self) -> Result<Option<Event>, TooLarge> {
        if self.opening.as_ref().is_some_and(|opening| opening.len() > MAX_MESSAGE_BYTES) {
            return Err(TooLarge);
        }
        match self.decoder.next_event()? {
            None if self.response.is_none() => {
                let bare = self
                    .opening
                    .take()
                    .filter(|body| !body.is_empty())
                    .map(|body| Event { name: String::new(), data: body.into() });
                Ok(bare.or_else(|| self.decoder.finish()))
            }
            event => Ok(event),
        }
    }
}

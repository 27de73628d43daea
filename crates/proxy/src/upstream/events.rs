//! The messages in a response's event stream.

use bytes::Bytes;
use http::HeaderValue;
use reentry_protocol::sse::{Decoder, Event};
use reentry_protocol::{Frame, MAX_MESSAGE_BYTES};
use reqwest::Response;

pub(super) struct Events {
    pub response: Option<Response>,
    pub decoder: Decoder,
    /// The start of the body, kept while it may turn out to be plain JSON under the wrong label.
    opening: Option<Vec<u8>>,
}

pub(super) struct TooLarge;

impl Events {
    pub fn new() -> Self {
        Self { response: None, decoder: Decoder::new(MAX_MESSAGE_BYTES), opening: None }
    }

    pub fn read_from(&mut self, response: Response) {
        self.decoder.restart();
        (self.response, self.opening) = (Some(response), Some(Vec::new()));
    }

    /// Reads more of the stream; false once it has ended or broken.
    pub async fn fill(&mut self) -> bool {
        let chunk = match &mut self.response {
            Some(response) => response.chunk().await.ok().flatten(),
            None => None,
        };
        let Some(chunk) = chunk else {
            return self.response.take().is_some();
        };
        let first = |bytes: &[u8]| bytes.trim_ascii_start().first().copied();
        match &mut self.opening {
            Some(opening)
                if matches!(first(opening).or_else(|| first(&chunk)), None | Some(b'{' | b'['))
                    && opening.len() <= MAX_MESSAGE_BYTES =>
            {
                opening.extend_from_slice(&chunk)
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
        match self.decoder.next_event().map_err(|_| TooLarge)? {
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

/// The JSON-RPC messages in a body or an event. Anything else in a stream is noise.
pub(super) fn frames(data: &Bytes) -> impl Iterator<Item = Frame> {
    let batch = Frame::parse_batch(data);
    let single = batch.is_none().then(|| Frame::parse(data));
    batch.into_iter().flatten().chain(single).filter_map(Result::ok)
}

pub(super) fn is_event_stream(response: &Response) -> bool {
    let kind = response.headers().get(http::header::CONTENT_TYPE).map(HeaderValue::as_bytes).unwrap_or_default();
    kind.get(..17).is_some_and(|kind| kind.eq_ignore_ascii_case(b"text/event-stream"))
}

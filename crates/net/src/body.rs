use std::io::Read;
use std::time::Duration;

use bytes::Bytes;
use reqwest::Response;

#[derive(Debug)]
pub enum BodyError {
    TooLarge,
    Stalled,
    Broken(reqwest::Error),
}

/// A whole body of at most `limit` bytes after decompression, with no silence longer than `gap`.
pub async fn read_body(response: &mut Response, limit: usize, gap: Duration) -> Result<Bytes, BodyError> {
    read_body_while(response, limit, gap, || false).await
}

/// The same, where a silence does no harm while the sender `is_alive` by other signs.
pub async fn read_body_while(
    response: &mut Response,
    limit: usize,
    gap: Duration,
    is_alive: impl Fn() -> bool,
) -> Result<Bytes, BodyError> {
    let announced = response.content_length().unwrap_or_default();
    let mut body =
        Vec::with_capacity(announced.try_into().ok().filter(|size| *size <= limit).ok_or(BodyError::TooLarge)?);
    loop {
        let chunk = match tokio::time::timeout(gap, response.chunk()).await {
            Ok(chunk) => chunk.map_err(BodyError::Broken)?,
            Err(_) if is_alive() => continue,
            Err(_) => return Err(BodyError::Stalled),
        };
        let Some(chunk) = chunk else { break };
        if body.len() + chunk.len() > limit {
            return Err(BodyError::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    // Some gateways strip `Content-Encoding` and leave the body compressed.
    if body.starts_with(&[0x1f, 0x8b]) {
        let mut unpacked = Vec::new();
        if flate2::read::MultiGzDecoder::new(body.as_slice()).take(limit as u64 + 1).read_to_end(&mut unpacked).is_ok()
        {
            body = unpacked;
        }
    }
    if body.len() > limit {
        return Err(BodyError::TooLarge);
    }
    Ok(reentry_protocol::without_mark(body.into()))
}

pub fn is_event_stream(response: &Response) -> bool {
    let kind = response.headers().get(http::header::CONTENT_TYPE).map(http::HeaderValue::as_bytes).unwrap_or_default();
    kind.get(..17).is_some_and(|kind| kind.eq_ignore_ascii_case(b"text/event-stream"))
}

//! A stream gives the same events however it is split, and none over the limit.
#![no_main]

use reentry_protocol::sse::{Decoder, Event};

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let whole = decode(stream, stream.len().max(1), usize::MAX);
    for size in [1, 2, 7] {
        assert_eq!(decode(stream, size, usize::MAX), whole);
    }
    let (events, _) = decode(stream, 5, 32);
    assert!(events.iter().all(|event| event.data.len() <= 32) && whole.0.starts_with(&events));
});

fn decode(stream: &[u8], chunk_size: usize, limit: usize) -> (Vec<Event>, Option<String>) {
    let (mut decoder, mut events) = (Decoder::new(limit), Vec::new());
    for chunk in stream.chunks(chunk_size) {
        decoder.push(chunk);
        loop {
            match decoder.next_event() {
                Ok(Some(event)) => events.push(event),
                Ok(None) => break,
                Err(_) => return (events, None),
            }
        }
    }
    events.extend(decoder.finish());
    (events, decoder.last_id)
}

//! Seeded properties of the wire.
#![allow(clippy::unwrap_used)]

use bytes::Bytes;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use reentry_protocol::capabilities::McpClient;
use reentry_protocol::translate::{self, Crossing};
use reentry_protocol::{Frame, Json, Revision, headers, sse};

/// JSON text as a typed round trip would spoil it: long numbers, escapes and odd spacing.
fn json_text() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        "-?[1-9][0-9]{0,30}(\\.[0-9]{1,25})?([eE][+-]?[0-9]{1,3})?",
        any::<String>().prop_map(|text| Json::of(text).to_string()),
        Just(r#""\ud800 \u0041\/""#.to_owned()),
        "true|false|null",
    ];
    leaf.prop_recursive(4, 24, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(|items| format!("[ {}]", items.join(" ,"))),
            prop::collection::vec(("[a-z]{0,4}", inner), 0..4).prop_map(|members| {
                let members: Vec<_> = members.iter().map(|(key, value)| format!("\"{key}\" :\t{value}")).collect();
                format!("{{{}}}", members.join(","))
            }),
        ]
    })
}

fn decode(chunks: &[&[u8]]) -> (Vec<sse::Event>, Option<String>) {
    let mut decoder = sse::Decoder::new(1 << 20);
    let mut events = Vec::new();
    for chunk in chunks {
        decoder.push(chunk);
        events.extend(std::iter::from_fn(|| decoder.next_event().unwrap()));
    }
    (events, decoder.last_id)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(20261221), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_message_passes_unchanged_within_an_era(value in json_text(), id in "[1-9][0-9]{0,24}", method in "[a-z]{1,8}/[a-z]{1,8}") {
        let modern_meta = concat!(
            r#","_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","#,
            r#""io.modelcontextprotocol/clientCapabilities":{"elicitation":{"url":{}}},"io.modelcontextprotocol/clientInfo":{"name":"h"}}"#
        );
        for (revision, meta) in [(Revision::LATEST_LEGACY, ""), (Revision::LATEST_MODERN, modern_meta)] {
            let line = format!(r#"{{"jsonrpc":"2.0","id":{id},"x":{value},"method":"{method}","params":{{ "a" : {value}{meta}}}}}"#);
            let frame = Frame::parse(&Bytes::from(line.clone())).unwrap();
            let client = McpClient::from_meta(&frame.params().child("_meta")).unwrap().unwrap_or_else(|| McpClient::from_handshake(&frame.params()));
            prop_assert_eq!(translate::request(frame, &client, revision, None).to_bytes(), line.into_bytes());

            let line = format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{ "r" : {value}}},"x":{value}}}"#);
            let frame = Frame::parse(&Bytes::from(line.clone())).unwrap();
            let crossing = Crossing { method: &method, server: revision, host: revision, wraps_output: false };
            let outcome = translate::outcome(frame.outcome(), &crossing, || Json::NULL);
            prop_assert_eq!(frame.with_outcome(outcome).to_bytes(), line.into_bytes());
        }
    }

    #[test]
    fn a_payload_survives_a_change_of_era(value in json_text()) {
        for (server, host) in [(Revision::LATEST_LEGACY, Revision::LATEST_MODERN), (Revision::LATEST_MODERN, Revision::V2024_11_05)] {
            let result = Json::parse(format!(r#"{{"extra":{value}}}"#)).unwrap();
            let crossing = Crossing { method: "tools/call", server, host, wraps_output: false };
            let crossed = translate::outcome(Ok(result), &crossing, || Json::EMPTY_OBJECT).unwrap();
            prop_assert_eq!(crossed.members().get("extra").unwrap().to_string(), value.clone());
        }
    }

    #[test]
    fn any_split_of_a_stream_gives_the_same_events(
        values in prop::collection::vec(json_text(), 1..5),
        end in "\n|\r\n|\r",
        cuts in prop::collection::vec(any::<prop::sample::Index>(), 0..40),
    ) {
        let event = |(n, value): (usize, &String)| format!(": note{end}id: {n}{end}data:[{end}data: {value}]{end}{end}");
        let stream = format!("\u{feff}retry: 5{end}{}", values.iter().enumerate().map(event).collect::<String>()).into_bytes();
        let mut cuts: Vec<_> = cuts.iter().map(|cut| cut.index(stream.len())).chain([0, stream.len()]).collect();
        cuts.sort_unstable();
        let chunks: Vec<_> = cuts.windows(2).map(|pair| &stream[pair[0]..pair[1]]).collect();
        let expected = values.iter().map(|value| sse::Event { name: String::new(), data: format!("[\n{value}]").into() }).collect();
        prop_assert_eq!(decode(&chunks), (expected, Some((values.len() - 1).to_string())));
    }

    #[test]
    fn any_text_survives_a_header(text in "\\PC*|[ \t\n]?x[ \r]?|=\\?base64\\?[a-z]*\\?=") {
        let encoded = headers::encode(&text);
        prop_assert!(encoded.bytes().all(|byte| (b' '..=b'~').contains(&byte)) && encoded.trim() == encoded);
        prop_assert_eq!(headers::decode(&encoded), Some(text));
    }

    #[test]
    fn a_refused_line_gets_a_well_formed_answer(bytes in prop::collection::vec(any::<u8>(), 0..64)) {
        let answer = Frame::parse(&bytes.into()).unwrap_err().into_response().to_bytes();
        prop_assert!(Frame::parse(&answer.into()).unwrap().outcome().is_err());
    }
}

#[test]
fn an_endless_event_is_refused() {
    for stream in ["data: 0123456789abcdef0", &"data\n".repeat(18)] {
        let mut decoder = sse::Decoder::new(16);
        decoder.push(stream.as_bytes());
        assert_eq!(decoder.next_event(), Err(sse::TooLarge));
    }
}

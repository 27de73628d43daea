//! Any line is read as a strict parser reads it, and whatever Reentry makes of it is one line of JSON.
#![no_main]

use bytes::Bytes;
use reentry_protocol::capabilities::{Greeting, McpClient};
use reentry_protocol::elicitation::{Action, UrlElicitation};
use reentry_protocol::translate::{self, Crossing, InputRequired};
use reentry_protocol::{Frame, Json, Object, Revision, headers};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|line: &[u8]| {
    let bytes = Bytes::copy_from_slice(line);
    for parsed in Frame::parse_batch(&bytes).unwrap_or_else(|| vec![Frame::parse(&bytes)]) {
        match parsed {
            Ok(frame) => cross(&frame),
            Err(invalid) => assert_sendable(&invalid.into_response()),
        }
    }
    if let (Ok(frame), Ok(tree)) = (Frame::parse(&bytes), serde_json::from_slice::<Value>(line)) {
        assert_eq!(serde_json::from_slice::<Value>(&frame.to_bytes()).unwrap(), tree);
        assert_eq!(frame.method(), tree["method"].as_str().unwrap_or_default());
    }
    reentry_audit::masked_arguments(line);
});

fn assert_sendable(frame: &Frame) {
    let line = frame.to_bytes();
    assert!(!line.contains(&b'\n') && !line.contains(&b'\r'));
    Json::parse(line).unwrap();
}

fn cross(frame: &Frame) {
    assert_sendable(frame);
    let params = frame.params();
    let modern = McpClient::from_meta(&params.child("_meta")).ok().flatten();
    let client = modern.unwrap_or_else(|| McpClient::from_handshake(&params));
    client.lacks_for(frame);
    Action::of(&frame.outcome());
    UrlElicitation::demanded_by(&frame.outcome()).iter().for_each(|link| assert_sendable(&link.request()));

    let result = frame.outcome().unwrap_or(Json::NULL);
    if let Some(input) = InputRequired::read(&result) {
        assert_sendable(&input.retry(frame.clone(), Object::default()));
        Json::parse(input.into_result().to_string()).unwrap();
    }
    for tool in result.members().items("tools").iter().chain(params.get("tool")) {
        for (_, value) in headers::of_request(frame, &headers::mirrors(tool).unwrap_or_default()) {
            assert_eq!(headers::decode(&headers::encode(&value)), Some(value));
        }
    }
    for server in Revision::ALL {
        assert_sendable(&translate::request(frame.clone(), &client, server, Some("info")));
        let greeting = Greeting { era: server.era(), result: result.clone() };
        for (host, method) in Revision::ALL.into_iter().zip(["tools/call", "tools/list"].into_iter().cycle()) {
            let crossing = Crossing { method, server, host, wraps_output: true };
            let outcome = translate::outcome(frame.outcome(), &crossing, || greeting.info());
            assert_sendable(&frame.clone().with_outcome(outcome));
            Json::parse(greeting.for_host(host, true).to_string()).unwrap();
        }
    }
}

//! Any header gives a challenge whose words are safe to show, and a quoted value comes back as it was.
#![no_main]

use reentry_base::text::is_invisible;
use reentry_net::challenge::Challenge;

libfuzzer_sys::fuzz_target!(|header: &str| {
    let challenge = Challenge::parse(header);
    let words = challenge.error.iter().chain(&challenge.description).map(String::as_str).chain(challenge.scopes.iter());
    assert!(!words.collect::<String>().contains(is_invisible));

    let quoted = header.replace('\\', "\\\\").replace('"', "\\\"");
    let built = Challenge::parse(&format!("Bearer realm=\"{quoted}\", resource_metadata=\"x{quoted}\", scope=read"));
    assert_eq!((built.resource_metadata, built.scopes.to_string()), (vec![format!("x{header}")], "read".to_owned()));
    assert!(!reentry_net::excerpt(header.as_bytes()).contains(is_invisible));
});

//! A host's file keeps its bytes when it is read, and an edit is either right or refused.
#![no_main]
#![allow(dead_code, reason = "the private modules of other crates are compiled in whole")]

#[path = "../../crates/setup/src/document/mod.rs"]
mod document;

use document::Document;
use reentry_config::text::Text;
use serde_json::json;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = Text::decode(bytes) else { return };
    let (keys, entry) = (["servers", "notes"].map(str::to_owned), json!({ "command": "reentry", "args": ["notes"] }));
    for name in ["mcp.json", "config.toml"] {
        let original = Document::new(name.as_ref(), Some(text.clone()));
        assert_eq!(original.bytes(), bytes);
        let _ = original.clone().put(&keys, None);
        let mut edited = original.clone();
        if edited.put(&keys, Some(&entry)).is_ok() {
            assert_eq!(edited.get(&keys).unwrap().as_ref(), Some(&entry));
            if edited.copy_from(&original, &keys).is_ok() {
                assert_eq!(edited.get(&keys), original.get(&keys));
            }
        }
    }
});

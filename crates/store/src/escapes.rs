//! Items for a keychain that reads backslashes as escapes, as gnome-keyring does after a restart if it has no password.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

const ENCODED: &[u8] = b"reentry-base64-v1 ";

/// The item as it is, if it is plain enough to survive.
pub(crate) fn protected(item: &[u8]) -> Vec<u8> {
    let is_plain = item.iter().all(|byte| matches!(byte, b' '..=b'~') && *byte != b'\\');
    if is_plain { item.to_vec() } else { [ENCODED, STANDARD.encode(item).as_bytes()].concat() }
}

/// Items are JSON on one line. So a line break or a tab in one that is not encoded was an escape, before the keychain read it.
pub(crate) fn restored(stored: Vec<u8>) -> Vec<u8> {
    if let Some(item) = stored.strip_prefix(ENCODED).and_then(|encoded| STANDARD.decode(encoded).ok()) {
        return item;
    }
    if serde_json::from_slice::<serde::de::IgnoredAny>(&stored).is_ok() {
        return stored;
    }
    let escaped = stored.iter().flat_map(|byte| match byte {
        b'\n' => br"\n",
        b'\r' => br"\r",
        b'\t' => br"\t",
        other => std::slice::from_ref(other),
    });
    escaped.copied().collect()
}

//! How servers word the loss of a session.

use http::StatusCode;
use reentry_protocol::{RpcError, code};

use crate::fault::Failure;

/// How servers say that a request lacks a live session, or the handshake that makes one.
const SESSION_PHRASES: [&str; 11] = [
    "session not found",
    "session id",
    "sessionid",
    "invalid session",
    "unknown session",
    "no valid session",
    "session expired",
    "session has expired",
    "session terminated",
    "not initialized",
    "unsupported protocol version",
];

/// The other words that a transport uses to say so. Any further word may be a tool's.
const TRANSPORT_WORDS: &str = "a bad error expired for found header initialize invalid is mcp missing no not or please \
    provided re reinitialize request required server the transport unknown valid";

fn plain_words(message: &str) -> String {
    message.to_ascii_lowercase().replace(['-', '_'], " ")
}

/// For an error that was passed on as a tool's, since its call may have run.
pub(crate) fn may_mean_lost_session(status: StatusCode, error: &RpcError) -> bool {
    let status_fits = match status.as_u16() {
        404 | 410 => true,
        400 => error.code() != code::INVALID_PARAMS,
        _ => false,
    };
    status_fits && names_session(&error.message())
}

pub(crate) fn names_session(message: &str) -> bool {
    let message = plain_words(message);
    SESSION_PHRASES.iter().any(|phrase| message.contains(phrase))
}

fn is_in_transport_words(message: &str) -> bool {
    let known = || SESSION_PHRASES.into_iter().chain([TRANSPORT_WORDS]).flat_map(str::split_whitespace);
    let message = plain_words(message);
    // Ids and versions have digits.
    let mut words = message.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.contains(char::is_numeric));
    words.all(|word| word.is_empty() || known().any(|known| known == word))
}

/// A lost session is sent the request again, so a tool's own error must never pass for one.
pub(crate) fn session_is_lost(failure: &Failure, had_session: bool) -> bool {
    let error = failure.error();
    let has_id = failure.reply.as_ref().and_then(|reply| reply.id()).is_some_and(|id| id.is_number());
    let may_be_a_tools = has_id && error.as_ref().is_some_and(|error| !is_in_transport_words(&error.message()));
    let is_named = names_session(&failure.reason);
    let is_transport_error =
        error.as_ref().is_none_or(|error| matches!(error.code(), -32001..=-32000 | code::INVALID_REQUEST));
    match failure.status.map(|status| status.as_u16()) {
        Some(404 | 410) => had_session && (is_transport_error || (is_named && !may_be_a_tools)),
        Some(400) if error.is_some_and(|error| error.code() == code::UNSUPPORTED_VERSION) => true,
        Some(400) => is_transport_error && is_named && !may_be_a_tools,
        _ => false,
    }
}

use reentry_protocol::headers::Mirror;
use reentry_protocol::{Frame, Json};

/// A caller's own number for a request. Whatever the server sends with the request comes with it.
pub type Tag = u64;

/// Gives the sender's own `notifications/cancelled`, if it has one.
pub type Cancellation<'a> = &'a (dyn Fn() -> Option<Frame> + Sync);

/// A request in its sender's era. It gets an id of the session's, and is translated for the server.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub frame: &'a Frame,
    pub tag: Option<Tag>,
    /// The token in its `_meta`, which the sender has read already.
    pub progress_token: Option<&'a Json>,
    /// The least severe level of logs that is wanted with it.
    pub log_level: Option<&'a str>,
    /// The arguments that a modern server wants in headers too.
    pub mirrors: &'a [Mirror],
    /// What to tell the server if the request is dropped unanswered.
    pub cancellation: Option<Cancellation<'a>>,
    /// It is only a try, so a JSON-RPC error says nothing about the login or the session.
    pub expects_error: bool,
}

impl<'a> Request<'a> {
    pub fn new(frame: &'a Frame) -> Self {
        Self {
            frame,
            tag: None,
            progress_token: None,
            log_level: None,
            mirrors: &[],
            cancellation: None,
            expects_error: false,
        }
    }
}

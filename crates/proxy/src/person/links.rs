//! A gateway's links, checked and put into words.

use reentry_base::{Problem, Result, text, web};
use reentry_protocol::elicitation::UrlElicitation;
use reentry_protocol::{Frame, Json, RpcError};
use serde_json::json;
use url::Url;

use crate::call::{Call, Stop};

pub(super) fn checked_url(link: &UrlElicitation) -> Result<Url> {
    Url::parse(&link.url).ok().filter(web::is_secure).ok_or_else(|| {
        Problem::remote(
            format!(
                "The server asked to open \"{}\", which is neither https nor on this machine.",
                text::plain(&link.url, 60)
            ),
            "Reentry opens no such link; tell the server's operator.",
        )
    })
}

pub(super) fn as_text(link: &UrlElicitation, reason: &str) -> String {
    let url = Url::parse(&link.url).map(String::from).unwrap_or_default();
    format!(
        "{reason}The server asks the user to open {url} (\"{}\"). Show them the link, and retry this call once they have finished there.",
        text::plain(&link.message, 300)
    )
}

/// Adds to a reply the link that the server asked for while nobody could be shown it.
pub(crate) fn with_unshown_link(call: &Call, reply: Frame) -> Frame {
    let Some(link) = call.unshown_link.get() else { return reply };
    let outcome = match reply.outcome() {
        Ok(result) if call.method() == "tools/call" => {
            let result = result.members();
            let content = result
                .items("content")
                .into_iter()
                .chain([json!({ "type": "text", "text": as_text(link, "") }).into()]);
            Ok(result.with("content", Json::array(content)).into())
        }
        Ok(result) => Ok(result),
        Err(error) => Err(RpcError(
            error.0.clone().with("message", format!("{} {}", error.message(), as_text(link, "")).as_str()),
        )),
    };
    reply.with_outcome(outcome)
}

/// The end of a call that has stopped waiting for the link.
pub(super) fn held(call: &Call, link: &UrlElicitation, reason: &str) -> Stop {
    Stop::Held(link.unfinished(call.method(), &as_text(link, reason)))
}

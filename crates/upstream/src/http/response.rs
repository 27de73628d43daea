//! What a response says when it is not the result that was asked for.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use reentry_base::{Problem, Scopes, Timestamp, text, web};
use reentry_net::challenge::{self, Challenge};
use reentry_protocol::{Frame, Json, Object, RpcError};
use url::Url;

use crate::credential::Credential;
use crate::error::Unauthorized;
use crate::fault::{Failure, Fault};

/// A response with a failing status.
pub(super) struct Failing<'a> {
    pub url: &'a Url,
    pub status: StatusCode,
    pub headers: &'a HeaderMap,
    pub body: Bytes,
    pub peer: Option<IpAddr>,
    pub credential: &'a Arc<Credential>,
}

impl Failing<'_> {
    pub fn into_fault(self) -> Fault {
        let Self { url, status, credential, .. } = self;
        let body = credential.scrub(&self.body);
        let fields = Object::parse(&body).unwrap_or_default();
        let error = Some(RpcError(fields.child("error")))
            .filter(|error| error.0.read::<i64>("code").is_some() && error.0.has("message"));
        let header = challenge::header_text(self.headers);
        let mut challenge = Challenge::parse(&header);
        // Some servers state the OAuth error only in the body.
        challenge.error = challenge.error.or_else(|| {
            fields.string("error").filter(|error| error == "insufficient_scope" || error == "invalid_token")
        });
        challenge.scopes = challenge.scopes.or(&Scopes::parse(
            &fields.string("scope").or_else(|| fields.string("required_scope")).unwrap_or_default(),
        ));

        let words = error
            .as_ref()
            .map(RpcError::message)
            .or_else(|| Challenge::parse(&String::from_utf8_lossy(&credential.scrub(header.as_bytes()))).description);
        let gist =
            words.map_or_else(|| reentry_net::excerpt(&body), |words| format!(" (\"{}\")", text::plain(&words, 200)));
        let reason = format!("{}{gist}", reentry_net::status_line(status));
        let wants_credential = match status.as_u16() {
            401 => true,
            400 | 403 => {
                matches!(challenge.error.as_deref(), Some("insufficient_scope" | "invalid_token"))
                    || (credential.is_anonymous() && !challenge.resource_metadata.is_empty())
            }
            _ => false,
        };
        if wants_credential {
            let (credential, header) = (credential.clone(), Some(header));
            return Fault::Unauthorized(Box::new(Unauthorized {
                credential,
                challenge,
                reason,
                header,
                peer: self.peer,
            }));
        }
        let id = fields.get("id").cloned().unwrap_or(Json::NULL);
        let problem = explain(url, status, &reason, self.headers);
        Failure {
            reply: error.map(|error| Frame::response(id, Err(error))),
            reason,
            ..Failure::new(Some(status), problem)
        }
        .into()
    }
}

fn explain(url: &Url, status: StatusCode, reason: &str, headers: &HeaderMap) -> Problem {
    let cause = format!("{} answered {reason}.", web::redacted(url));
    match status.as_u16() {
        429 => match reentry_net::retry_after(headers, Timestamp::now()).map(|pause| pause.as_secs()) {
            Some(seconds) => Problem::offline(cause, format!("It is limiting requests; try again in {seconds} s.")),
            None => Problem::offline(cause, "It is limiting requests; try again later."),
        },
        407 => Problem::offline(
            cause,
            "The proxy wants a login: put it in https_proxy, as http://USER:PASSWORD@HOST:PORT.",
        ),
        408 | 500.. => Problem::offline(
            cause,
            "The server is in trouble, and your login is fine. Check whether a call took effect before you repeat it.",
        ),
        403 => Problem::remote(
            cause,
            "Signing in again would not help. Check the account's permissions; a gateway may want a key by --header.",
        ),
        404 | 405 => Problem::remote(cause, "Check the URL: an MCP endpoint often ends in /mcp or /sse."),
        413 => Problem::remote(cause, "Send less in one call."),
        _ => Problem::remote(cause, "Check that the URL is an MCP endpoint; --debug shows each request."),
    }
}

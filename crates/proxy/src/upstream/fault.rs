//! Why a request got no reply, sorted by what may be done about it.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;
use reentry_base::{Problem, Scopes, Timestamp, text, web};
use reentry_ipc::Rejection;
use reentry_net::challenge::{self, Challenge};
use reentry_protocol::{Json, Object, RpcError, code};
use url::Url;

use crate::credentials::Credential;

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
pub(super) fn may_mean_lost_session(status: StatusCode, error: &RpcError) -> bool {
    let status_fits = match status.as_u16() {
        404 | 410 => true,
        400 => error.code() != code::INVALID_PARAMS,
        _ => false,
    };
    status_fits && names_session(&error.message())
}

fn names_session(message: &str) -> bool {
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

pub(crate) enum Fault {
    /// The server wants another credential, and did not run the request.
    Refused(Box<Unauthorized>),
    /// The server has forgotten the session, and did not run the request.
    SessionLost(Problem),
    /// The server answered with a failing status, and perhaps a JSON-RPC error.
    Unserved { status: StatusCode, error: Option<RpcError>, problem: Problem },
    /// The connection closed before any response. The request may have run.
    HungUp(Problem),
    /// Anything else. The request may have run.
    Failed(Problem),
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Failed(problem)
    }
}

pub(crate) struct Unauthorized {
    pub credential: Arc<Credential>,
    pub challenge: Challenge,
    /// The status and the server's own words.
    pub reason: String,
    /// Some servers answer a forgotten session with 401, so a new one is tried before a new token.
    pub blames_session: bool,
    header: String,
    peer: Option<IpAddr>,
}

impl Unauthorized {
    /// For a request that was not sent, because a key in its headers is missing.
    pub fn unsent(credential: Arc<Credential>) -> Box<Self> {
        Box::new(Self {
            credential,
            challenge: Challenge::default(),
            reason: "a key is missing".to_owned(),
            blames_session: false,
            header: String::new(),
            peer: None,
        })
    }

    pub fn wants_more_scopes(&self) -> bool {
        self.challenge.is_insufficient_scope() && self.credential.token().is_some()
    }

    pub fn rejection(&self) -> Rejection {
        Rejection {
            token: self.credential.bearer().cloned(),
            challenge: self.header.clone(),
            peer: self.peer,
            guess: None,
        }
    }
}

/// A response with a failing status.
pub(super) struct Failure<'a> {
    pub url: &'a Url,
    pub status: StatusCode,
    pub headers: &'a http::HeaderMap,
    pub body: Bytes,
    pub peer: Option<IpAddr>,
    pub credential: &'a Arc<Credential>,
    pub had_session: bool,
}

impl Fault {
    /// Whether the same request might work a moment later.
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Unserved { problem, .. } | Self::HungUp(problem) | Self::Failed(problem) => {
                matches!(problem.code, reentry_base::Code::Offline | reentry_base::Code::Locked)
            }
            Self::Refused(_) | Self::SessionLost(_) => false,
        }
    }

    pub fn into_problem(self) -> Problem {
        match self {
            Self::Refused(refusal) => Problem::denied(
                format!("The server refused the request: {}.", refusal.reason),
                "Run `reentry login` for it.",
            ),
            Self::SessionLost(problem)
            | Self::Unserved { problem, .. }
            | Self::HungUp(problem)
            | Self::Failed(problem) => problem,
        }
    }

    pub(super) fn sort(failure: &Failure) -> Self {
        let Failure { url, status, credential, .. } = *failure;
        let body = credential.scrub(&failure.body);
        let fields = Object::parse(&body).unwrap_or_default();
        let error = Some(RpcError(fields.child("error")))
            .filter(|error| error.0.read::<i64>("code").is_some() && error.0.has("message"));
        let header = challenge::header_text(failure.headers);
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
        let problem = explain(url, status, &reason, failure.headers);

        // A lost session is sent the request again, so a tool's own error must never pass for one.
        let may_be_a_tools = fields.get("id").is_some_and(Json::is_number)
            && error.as_ref().is_some_and(|error| !is_in_transport_words(&error.message()));
        let names_session = names_session(&gist);
        let is_transport_error =
            error.as_ref().is_none_or(|error| matches!(error.code(), -32001..=-32000 | code::INVALID_REQUEST));
        let session_is_lost = match status.as_u16() {
            404 | 410 => failure.had_session && (is_transport_error || (names_session && !may_be_a_tools)),
            400 => is_transport_error && names_session && !may_be_a_tools,
            _ => false,
        };
        let wants_credential = match status.as_u16() {
            401 => true,
            400 | 403 => {
                matches!(challenge.error.as_deref(), Some("insufficient_scope" | "invalid_token"))
                    || (credential.is_anonymous() && !challenge.resource_metadata.is_empty())
            }
            _ => false,
        };
        if wants_credential {
            let blames_session = names_session && failure.had_session;
            Self::Refused(Box::new(Unauthorized {
                credential: credential.clone(),
                challenge,
                reason,
                blames_session,
                header,
                peer: failure.peer,
            }))
        } else if session_is_lost {
            Self::SessionLost(problem)
        } else {
            Self::Unserved { status, error, problem }
        }
    }
}

fn explain(url: &Url, status: StatusCode, reason: &str, headers: &http::HeaderMap) -> Problem {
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

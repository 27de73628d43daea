//! What a response says when it is not the result that was asked for. Only structured signs count here, never its words.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use memchr::memmem;
use reentry_base::{Problem, Scopes, Secret, text, web};
use reentry_net::challenge::Challenge;
use reentry_protocol::elicitation::UrlElicitation;
use reentry_protocol::{Frame, Json, Object, RpcError, code};
use url::Url;

use crate::credential::Credential;
use crate::error::Unauthorized;
use crate::fault::{Failure, Fault};
use crate::fingerprint::Class;
use crate::redact::Redactor;

/// Where a result or an error carries a challenge.
const CHALLENGE_KEY: &str = "mcp/www_authenticate";
const OAUTH_CODES: [&str; 2] = ["invalid_token", "insufficient_scope"];
/// Anything longer is a trace or a dump.
const MAX_SENTENCE_BYTES: usize = 200;
const MAX_COMPARED_BYTES: usize = 64 << 10;

/// A response without its body.
pub(super) struct Head<'a> {
    pub url: &'a Url,
    pub status: StatusCode,
    /// Its `WWW-Authenticate`.
    pub challenge: String,
    /// The server sends one with its successes too.
    pub always_challenges: bool,
    pub retry_after: Option<Duration>,
    pub peer: Option<IpAddr>,
    pub credential: &'a Arc<Credential>,
    pub redactor: &'a Redactor,
}

impl Head<'_> {
    /// Lets a reply through, unless it is an error or carries a challenge.
    pub fn judge(&self, reply: Frame) -> Result<Frame, Fault> {
        let Ok(result) = reply.outcome() else {
            let fields = Object::parse(&reply.to_bytes().into()).unwrap_or_default();
            return self.judge_error(reply, &fields);
        };
        // The search spares every ordinary result a second parse.
        if self.challenge.is_empty() && memmem::find(result.as_bytes(), b"www_authenticate").is_none() {
            return Ok(reply);
        }
        let result = result.members();
        let header = Some(self.challenge.clone()).filter(|header| names_oauth_code(&Challenge::parse(header)));
        match carried_challenge(&result).or(header).filter(|_| result.read("isError") == Some(true)) {
            Some(header) => {
                let words = result.items("content").first().and_then(|block| block.members().string("text"));
                let reason = format!("a failed result{}", quoted(&words.unwrap_or_default()));
                Err(Fault::Unauthorized(self.unauthorized(&header, reason)))
            }
            None => Ok(reply),
        }
    }

    /// A response with a failing status.
    pub fn refusal(&self, body: Bytes) -> Result<Frame, Fault> {
        let body = self.redactor.bytes(body);
        let fields = Object::parse(&body).unwrap_or_default();
        let error = fields.child("error");
        if error.read::<i64>("code").is_some() && error.has("message") {
            return self.judge_error(Frame::response(Json::NULL, Err(RpcError(error))), &fields);
        }
        let described = Challenge::parse(&self.redactor.text(&self.challenge)).description;
        let reason = self.reason(&described.map_or_else(|| reentry_net::excerpt(&body), |words| quoted(&words)));
        let oauth_code = fields.string("error").filter(|error| OAUTH_CODES.contains(&error.as_str()));
        if oauth_code.is_some() && self.is_final_4xx() && !fields.has("jsonrpc") {
            let mut refusal = self.unauthorized(&self.challenge, reason);
            let scopes = fields.string("scope").or_else(|| fields.string("required_scope")).unwrap_or_default();
            refusal.challenge.error = refusal.challenge.error.or(oauth_code);
            refusal.challenge.scopes = refusal.challenge.scopes.or(&Scopes::parse(&scopes));
            return Err(Fault::Unauthorized(refusal));
        }
        let problem = self.explain(&reason);
        Err(self.failure(&body, reason, problem))
    }

    /// A response that holds no JSON-RPC error. `problem` is what to tell, unless the head has a challenge.
    pub fn failure(&self, said: &[u8], reason: String, problem: Problem) -> Fault {
        let said = comparable(said);
        let fields = Object::parse(&said.clone().into()).unwrap_or_default();
        let code = fields.get("code").or(fields.child("error").get("code")).map(Json::to_string);
        let failure = Failure { said, ..Failure::new(None, problem) };
        self.sort(Failure { class: Class { status: Some(self.status), code }, ..failure }, reason)
    }

    /// `fields` are those of the message as the server wrote it.
    fn judge_error(&self, reply: Frame, fields: &Object) -> Result<Frame, Fault> {
        let outcome = reply.outcome();
        let Err(error) = &outcome else { return Ok(reply) };
        // These say exactly what the request lacks.
        let is_explained = matches!(error.code(), code::HEADER_MISMATCH | code::MISSING_CAPABILITY)
            || !UrlElicitation::demanded_by(&outcome).is_empty();
        if is_explained && self.status != StatusCode::UNAUTHORIZED {
            return Ok(reply);
        }
        let said: String = error.message().chars().take(MAX_COMPARED_BYTES).collect();
        let reason = match self.status.is_success() {
            true => format!("error {}{}", error.code(), quoted(&said)),
            false => self.reason(&quoted(&said)),
        };
        if let Some(header) = carried_challenge(&error.data()).or_else(|| carried_challenge(&error.0)) {
            return Err(Fault::Unauthorized(self.unauthorized(&header, reason)));
        }
        let written = fields.child("error");
        let class = Class { status: Some(self.status), code: written.get("code").map(Json::to_string) };
        // Where an error is not JSON-RPC, any part of the body may be its message.
        let said = match written.has("code") && written.has("message") {
            true => [said].into_iter().chain(sentences(&written)).collect(),
            false => comparable(&fields.clone().with("id", Json::NULL).to_bytes()),
        };
        let failure = Failure { class, said, reply: Some(reply), ..Failure::new(None, self.explain(&reason)) };
        Err(self.sort(failure, reason))
    }

    /// Decides by the status and the challenge.
    fn sort(&self, failure: Failure, reason: String) -> Fault {
        let refusal = self.unauthorized(&self.challenge, reason);
        let challenge = &refusal.challenge;
        let points_to_login = !challenge.resource_metadata.is_empty() || !challenge.scopes.is_empty();
        // Some gateways add a bare pointer to whatever the server answers, its tools' own errors included.
        let is_telling = points_to_login
            && match (self.credential.is_anonymous(), self.status == StatusCode::FORBIDDEN) {
                (true, true) => true,
                (true, false) | (false, true) => !self.always_challenges,
                (false, false) => !self.always_challenges && failure.reply.is_none(),
            };
        let is_sign = match self.status.as_u16() {
            401 => true,
            200..=299 => names_oauth_code(challenge),
            300..=399 => names_oauth_code(challenge) || is_telling,
            _ => self.is_final_4xx() && (names_oauth_code(challenge) || (is_telling && challenge.error.is_none())),
        };
        if is_sign {
            return Fault::Unauthorized(refusal);
        }
        let wait = match self.status.as_u16() {
            429 => Some(self.retry_after.unwrap_or_default()),
            // No pause mends these.
            400 | 404 | 410 => None,
            _ => self.retry_after.filter(|pause| !pause.is_zero()),
        };
        let challenge = Some(refusal).filter(|_| points_to_login && (self.status.is_success() || self.is_final_4xx()));
        Failure { wait, challenge, ..failure }.into()
    }

    fn is_final_4xx(&self) -> bool {
        self.status.is_client_error() && !matches!(self.status.as_u16(), 407 | 408 | 429)
    }

    fn reason(&self, gist: &str) -> String {
        format!("{}{gist}", reentry_net::status_line(self.status))
    }

    /// A challenge without the credentials that it quotes.
    pub fn redacted(&self, challenge: &str) -> String {
        // A key such as a tenant's name may well be part of the metadata's address, and there it has to stay.
        let pointer = Challenge::parse(challenge).resource_metadata.into_iter().next().unwrap_or("\n".to_owned());
        let pieces: Vec<_> = challenge.split(&pointer).map(|piece| self.redactor.text(piece)).collect();
        pieces.join(&text::without(&pointer, self.credential.bearer().map(Secret::expose)))
    }

    fn unauthorized(&self, header: &str, reason: String) -> Box<Unauthorized> {
        let header = self.redacted(header);
        Box::new(Unauthorized {
            credential: self.credential.clone(),
            challenge: Challenge::parse(&header),
            reason,
            status: Some(self.status),
            header,
            peer: self.peer,
        })
    }

    /// The remedy is for a refusal that is the request's own.
    fn explain(&self, reason: &str) -> Problem {
        let cause = format!("{} answered {reason}.", self.redactor.text(&web::redacted(self.url)));
        match (self.status.as_u16(), self.retry_after.map(|pause| pause.as_secs())) {
            (500.., Some(seconds)) => Problem::offline(cause, format!("It is in trouble; try again in {seconds} s.")),
            (400.., Some(seconds)) => {
                Problem::offline(cause, format!("It is limiting requests; try again in {seconds} s."))
            }
            (429, None) => Problem::offline(cause, "It is limiting requests; try again later."),
            (407, _) => Problem::offline(
                cause,
                "The proxy wants a login: put it in its URL, as in https_proxy=http://USER:PASSWORD@HOST:PORT. `reentry doctor` says where that is set.",
            ),
            (408 | 500.., _) => Problem::offline(cause, "It is in trouble; try again later."),
            (403, _) => {
                Problem::remote(cause, "Check the account's permissions; a gateway may want a key by --header.")
            }
            (404 | 405, _) => Problem::remote(cause, "Check the URL: an MCP endpoint often ends in /mcp or /sse."),
            (413, _) => Problem::remote(cause, "Send less in one call."),
            (200..300, _) => Problem::remote(cause, "Try again."),
            _ => Problem::remote(cause, "Check that the URL is an MCP endpoint; --debug shows each request."),
        }
    }
}

/// What an error says in words besides its message. The rest of its `data` may describe the request.
fn sentences(error: &Object) -> Vec<String> {
    let (data, details) = (error.get("data"), error.child("data"));
    let texts = data.into_iter().chain(details.iter().map(|(_, value)| value)).filter_map(Json::read::<String>);
    texts.filter(|text| text.len() < MAX_SENTENCE_BYTES && (text.contains(' ') || !text.is_ascii())).collect()
}

fn comparable(body: &[u8]) -> String {
    String::from_utf8_lossy(&body[..body.len().min(MAX_COMPARED_BYTES)]).into_owned()
}

fn names_oauth_code(challenge: &Challenge) -> bool {
    challenge.error.as_deref().is_some_and(|error| OAUTH_CODES.contains(&error))
}

/// The challenge in an object's `_meta`, or in the object itself: one string or several, perhaps in quotes.
fn carried_challenge(fields: &Object) -> Option<String> {
    let carried = fields.child("_meta").get(CHALLENGE_KEY).or(fields.get(CHALLENGE_KEY))?.clone();
    let challenges = carried.read::<Vec<String>>().or_else(|| Some(vec![carried.read()?]))?;
    let unquoted = |challenge: &String| {
        challenge.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')).unwrap_or(challenge).to_owned()
    };
    Some(challenges.iter().map(unquoted).collect::<Vec<_>>().join(", ")).filter(|header| !header.trim().is_empty())
}

fn quoted(words: &str) -> String {
    if words.is_empty() { String::new() } else { format!(" (\"{}\")", text::plain(words, 200)) }
}

//! A provider's reply, however it is spelled.

use std::fmt;
use std::time::Duration;

use http::StatusCode;
use reentry_base::{Problem, Scopes, Timestamp, text};
use serde_json::{Map, Value};
use url::Url;

use crate::fetch::Fetched;

/// The fields of a JSON or form-encoded body. Null and empty count as absent.
#[derive(Clone, Default)]
pub(crate) struct Fields(pub Map<String, Value>);

impl Fields {
    pub fn json(body: &[u8]) -> Option<Self> {
        serde_json::from_slice(body).ok().map(Self)
    }

    pub fn json_or_form(body: &[u8]) -> Option<Self> {
        let is_form = body.contains(&b'=') && body.first().is_some_and(u8::is_ascii_alphabetic);
        let form = || {
            Self(
                url::form_urlencoded::parse(body.trim_ascii())
                    .map(|(key, value)| (key.into_owned(), value.into()))
                    .collect(),
            )
        };
        Self::json(body).or_else(|| is_form.then(form))
    }

    /// Some providers write their fields in camel case.
    fn get(&self, key: &str) -> Option<&Value> {
        let camel_case =
            || self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(&key.replace('_', ""))).map(|(_, value)| value);
        self.0.get(key).or_else(camel_case).filter(|value| !value.is_null())
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub fn text(&self, key: &str) -> Option<String> {
        match self.get(key)? {
            Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
            Value::Number(number) => Some(number.to_string()),
            _ => None,
        }
    }

    pub fn number(&self, key: &str) -> Option<u64> {
        self.text(key)?.parse::<f64>().ok().filter(|number| *number >= 0.0).map(|number| number as u64)
    }

    pub fn flag(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| value == true || value == "true")
    }

    /// An array, or one string.
    pub fn list(&self, key: &str) -> Vec<String> {
        match self.get(key) {
            Some(Value::Array(items)) => {
                items.iter().filter_map(Value::as_str).map(|item| item.trim().to_owned()).collect()
            }
            _ => self.text(key).into_iter().collect(),
        }
    }

    /// A list of single words, also when it comes joined in one string.
    pub fn words(&self, key: &str) -> Scopes {
        Scopes::parse(&self.list(key).join(" "))
    }

    pub fn child(&self, key: &str) -> Option<Self> {
        self.get(key)?.as_object().cloned().map(Self)
    }

    /// The error that the body states, whatever its status says.
    fn refusal(&self) -> Option<Refusal> {
        let inner = self.child("error").unwrap_or_default();
        let error = self
            .text("error")
            .or_else(|| self.text("error_code"))
            .or_else(|| inner.text("code"))
            .or_else(|| inner.text("type"))?;
        let description = ["error_description", "error_summary", "message", "msg", "detail"]
            .iter()
            .find_map(|key| self.text(key).or_else(|| inner.text(key)));
        Some(Refusal::new(&error, description.as_deref()))
    }
}

/// A "no" from a provider, or from a gateway in front of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub error: String,
    pub description: Option<String>,
}

impl Refusal {
    pub fn new(error: &str, description: Option<&str>) -> Self {
        Self {
            error: text::plain(&error.to_ascii_lowercase(), 60),
            description: description.map(|text| text::plain(text, 300)),
        }
    }

    pub(crate) fn mentions(&self, word: &str) -> bool {
        self.description.as_ref().is_some_and(|description| description.to_ascii_lowercase().contains(word))
    }

    pub fn is_about_client(&self) -> bool {
        matches!(
            self.error.as_str(),
            "invalid_client" | "invalid_client_id" | "incorrect_client_credentials" | "bad_client_secret"
        )
    }

    /// Whether it may object to the way in which the client made itself known, and so say nothing of the grant.
    pub(crate) fn may_be_about_form(&self) -> bool {
        let is_vague = matches!(self.error.as_str(), "invalid_request" | "unauthorized_client");
        self.is_about_client() || self.error.starts_with("http") || (is_vague && !self.is_about_scope())
    }

    /// Keycloak answers `not_allowed` to an offline scope that the user may not have.
    pub fn is_about_scope(&self) -> bool {
        matches!(self.error.as_str(), "invalid_scope" | "insufficient_scope" | "not_allowed")
            || (self.error == "invalid_request" && self.mentions("scope"))
    }

    /// The standard has no code of its own for this at the token endpoint, so the parameter's name counts too.
    pub fn is_about_redirect(&self) -> bool {
        self.error.contains("redirect") || self.mentions("redirect_uri")
    }

    pub(crate) fn is_about_resource(&self) -> bool {
        matches!(self.error.as_str(), "invalid_target" | "invalid_resource")
    }

    /// Whether it objects to something that the next sign-in would send again.
    pub(crate) fn is_about_set_up(&self) -> bool {
        let is_about_request = matches!(self.error.as_str(), "invalid_request" | "unauthorized_client")
            || self.error.starts_with("unsupported_");
        let is_about_parameter = self.is_about_client()
            || self.is_about_scope()
            || self.is_about_resource()
            || self.error.contains("redirect");
        is_about_request || is_about_parameter
    }

    /// Whether a person said no, or the provider did so for them.
    pub(crate) fn is_denial(&self) -> bool {
        matches!(self.error.as_str(), "access_denied" | "authorization_declined")
    }

    /// Whether it is the provider's own word that a refresh token will not work. A gateway also says
    /// `access_denied`, `invalid_token` and `unauthorized`, so those are not.
    pub fn ends_grant(&self) -> bool {
        const CODES: [&str; 12] = [
            "invalid_request",
            "unauthorized_client",
            "invalid_scope",
            "not_allowed",
            "invalid_target",
            "interaction_required",
            "consent_required",
            "login_required",
            "token_revoked",
            "token_expired",
            "expired_token",
            "oauthexception",
        ];
        let names_grant = ["_grant", "refresh_token"].iter().any(|part| self.error.contains(part));
        self.is_about_client()
            || CODES.contains(&self.error.as_str())
            || (names_grant && !self.is_temporary() && !self.is_rate_limit())
    }

    /// Whether its code, though OAuth's, is one that anybody might use.
    pub(crate) fn is_vague(&self) -> bool {
        let names_cause = ["invalid", "bad", "expired", "revoked"].iter().any(|word| self.error.contains(word));
        matches!(self.error.as_str(), "invalid_request" | "not_allowed")
            || (self.error.contains("refresh_token") && !names_cause)
    }

    fn is_rate_limit(&self) -> bool {
        ["ratelimit", "rate_limit", "too_many"].iter().any(|word| self.error.contains(word))
    }

    fn is_temporary(&self) -> bool {
        ["unavailable", "server_error", "internal", "timeout"].iter().any(|word| self.error.contains(word))
    }

    /// Whether it is spelled as OAuth spells its errors, and not as a gateway's "Forbidden" or "Not Found".
    fn is_from_oauth(&self) -> bool {
        ["invalid_", "_client", "access_denied", "_token", "token_", "_grant", "_scope", "authorization_", "_required"]
            .iter()
            .any(|word| self.error.contains(word))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.description {
            Some(description) => write!(f, "{} (\"{description}\")", self.error),
            None => f.write_str(&self.error),
        }
    }
}

/// Why a grant gave no tokens. After any but a refusal, whatever was held may still be good.
#[derive(Clone, Debug)]
pub enum Failure {
    /// The request was understood, and the answer is no.
    Refused(Refusal),
    /// Something answered, and not in OAuth: a firewall, a captive portal, or a provider that has moved.
    Unrecognized(Problem),
    /// The provider reports a fault of its own, and may have said how long to wait.
    ServerError(Problem, Option<Duration>),
    /// The provider wants fewer requests, and may have said how long to wait.
    Throttled(Problem, Option<Duration>),
    /// There was no answer, or none that can be used.
    Unsettled(Problem),
}

impl Failure {
    /// The pause that the provider asks for.
    pub fn pause(&self) -> Option<Duration> {
        if let Self::ServerError(_, pause) | Self::Throttled(_, pause) = self { *pause } else { None }
    }

    /// Sorts a reply. It is a success only if `wanted` finds what was asked for.
    pub(crate) fn sort<T>(reply: &Fetched, url: &Url, wanted: impl FnOnce(&Fields) -> Option<T>) -> Result<T, Self> {
        let fields = Fields::json_or_form(&reply.body).unwrap_or_default();
        if let Some(found) = wanted(&fields).filter(|_| reply.status.is_success()) {
            return Ok(found);
        }
        let refused_outright = matches!(reply.status.as_u16(), 400 | 401) && !reply.is_page();
        let pause = reentry_net::retry_after(&reply.headers, Timestamp::now());
        let unavailable =
            |refusal| Problem::offline(format!("The provider is unavailable: {refusal}."), "Try again in a moment.");
        Err(match (fields.refusal(), pause) {
            (Some(refusal), _) if refusal.error == "slow_down" => Self::Refused(refusal),
            (Some(refusal), _) if refusal.ends_grant() && !reply.is_temporary() => Self::Refused(refusal),
            (_, Some(pause)) if !reply.status.is_success() => {
                let remedy = format!("Nothing was lost; it asks for a pause of {} s.", pause.as_secs());
                let kind = if reply.status.is_server_error() { Self::ServerError } else { Self::Throttled };
                kind(Problem { remedy, ..reply.outage(url) }, Some(pause))
            }
            _ if reply.status == StatusCode::TOO_MANY_REQUESTS => Self::Throttled(reply.outage(url), None),
            _ if reply.is_temporary() && reply.status.is_server_error() => Self::ServerError(reply.outage(url), None),
            _ if reply.is_temporary() => Self::Unsettled(reply.outage(url)),
            (Some(refusal), _) if refusal.is_rate_limit() => Self::Throttled(unavailable(refusal), None),
            (Some(refusal), _) if refusal.is_temporary() => Self::ServerError(unavailable(refusal), None),
            (Some(refusal), _) if refused_outright || reply.status.is_success() || refusal.is_from_oauth() => {
                Self::Refused(refusal)
            }
            (None, _) if refused_outright => Self::Refused(Refusal::new(
                &reentry_net::status_line(reply.status),
                str::from_utf8(&reply.body).ok().filter(|body| !body.is_empty()),
            )),
            _ => Self::Unrecognized(Problem::offline(
                format!("{} An OAuth reply was expected.", reply.outage(url).cause),
                "Check for a firewall or a captive portal; if the provider has moved, sign in again.",
            )),
        })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(refusal) => refusal.fmt(f),
            Self::Unrecognized(problem)
            | Self::ServerError(problem, _)
            | Self::Throttled(problem, _)
            | Self::Unsettled(problem) => problem.fmt(f),
        }
    }
}

impl std::error::Error for Failure {}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Unsettled(problem)
    }
}

//! A provider's reply, however it is spelled.

use std::fmt;
use std::time::Duration;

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

/// A provider's "no".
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

    pub fn mentions(&self, word: &str) -> bool {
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
        matches!(self.error.as_str(), "invalid_scope" | "not_allowed")
            || (self.error == "invalid_request" && self.mentions("scope"))
    }

    fn is_temporary(&self) -> bool {
        ["unavailable", "server_error", "internal", "ratelimit", "rate_limit", "too_many", "timeout"]
            .iter()
            .any(|word| self.error.contains(word))
    }

    /// Whether it is spelled as OAuth spells its errors, and not as a gateway's "Forbidden" or "Not Found".
    fn is_from_oauth(&self) -> bool {
        ["invalid_", "_client", "access_denied", "_token", "token_", "_grant", "_scope", "authorization_", "_required"]
            .iter()
            .any(|word| self.error.contains(word))
    }

    /// `step` is what was refused, as in "the sign-in".
    pub fn problem(&self, step: &str) -> Problem {
        let remedy = match self.error.as_str() {
            "access_denied" | "authorization_declined" => "Try again, and allow access on the provider's page.",
            "invalid_target" => "Give the value that it expects with --resource, or pass --disable-resource-parameter.",
            "redirect_uri_mismatch" | "invalid_redirect_uri" => "Give the URI that it has on file with --redirect-uri.",
            "unauthorized_client" | "unsupported_grant_type" => {
                "Allow this kind of sign-in for the client at the provider, or give another with --static-oauth-client-info."
            }
            _ if self.is_about_client() => "Check the client's id and secret in --static-oauth-client-info.",
            _ if self.mentions("resource") => {
                "Give the value that it expects with --resource, or pass --disable-resource-parameter."
            }
            _ if self.is_about_scope() => "Name the scopes that it accepts with --scope.",
            _ => "Try again; if it stays so, show this message to the server's operator.",
        };
        Problem::denied(format!("The provider refused {step}: {self}."), remedy)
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

/// Why a grant gave no tokens.
#[derive(Clone, Debug)]
pub enum Failure {
    /// The provider understood, and said no. Asking again will not help.
    Refused(Refusal),
    /// No verdict was reached, so whatever was held is still good.
    Unsettled(Problem),
    /// The same, and the provider has said how long to wait.
    Throttled(Problem, Duration),
}

impl Failure {
    pub fn problem(self, step: &str) -> Problem {
        match self {
            Self::Refused(refusal) => refusal.problem(step),
            Self::Unsettled(problem) | Self::Throttled(problem, _) => problem,
        }
    }

    /// How long the provider wants to be left alone.
    pub fn pause(&self) -> Duration {
        if let Self::Throttled(_, pause) = self { *pause } else { Duration::ZERO }
    }

    /// Sorts a reply. It is a success only if `wanted` finds what was asked for.
    pub(crate) fn sort<T>(reply: &Fetched, url: &Url, wanted: impl FnOnce(&Fields) -> Option<T>) -> Result<T, Self> {
        let fields = Fields::json_or_form(&reply.body).unwrap_or_default();
        if let Some(found) = wanted(&fields).filter(|_| reply.status.is_success()) {
            return Ok(found);
        }
        let refused_outright =
            matches!(reply.status.as_u16(), 400 | 401) && !reply.body.trim_ascii_start().starts_with(b"<");
        match fields.refusal() {
            Some(refusal) if refusal.error == "slow_down" => Err(Self::Refused(refusal)),
            _ if reply.is_temporary() => Err(match reentry_net::retry_after(&reply.headers, Timestamp::now()) {
                Some(pause) => {
                    let remedy = format!("Nothing was lost; it asks for a pause of {} s.", pause.as_secs());
                    Self::Throttled(Problem { remedy, ..reply.outage(url) }, pause)
                }
                None => Self::Unsettled(reply.outage(url)),
            }),
            Some(refusal) if refusal.is_temporary() => Err(Self::Unsettled(Problem::offline(
                format!("The provider is unavailable: {refusal}."),
                "Try again in a moment.",
            ))),
            Some(refusal) if refused_outright || reply.status.is_success() || refusal.is_from_oauth() => {
                Err(Self::Refused(refusal))
            }
            None if refused_outright => Err(Self::Refused(Refusal::new(
                &reentry_net::status_line(reply.status),
                str::from_utf8(&reply.body).ok().filter(|body| !body.is_empty()),
            ))),
            // A captive portal or a firewall, more likely than the provider itself.
            _ => Err(Self::Unsettled(Problem {
                cause: format!("{} An OAuth reply was expected.", reply.outage(url).cause),
                remedy: "Check for a firewall or a captive portal; if the provider has moved, sign in again."
                    .to_owned(),
                code: reentry_base::Code::Offline,
            })),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.clone().problem("the request").fmt(f)
    }
}

impl std::error::Error for Failure {}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Unsettled(problem)
    }
}

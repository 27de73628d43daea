//! A provider's reply, however it is spelled.

use std::fmt;
use std::time::Duration;

use http::StatusCode;
use reentry_base::{Problem, Scopes, Timestamp};
use serde_json::{Map, Value};
use url::Url;

use crate::fetch::Fetched;
use crate::refusal::Refusal;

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
            (Some(refusal), _) if refusal.is_providers_own() && !reply.is_temporary() => Self::Refused(refusal),
            (_, Some(pause)) if !reply.status.is_success() => {
                let remedy = format!("Nothing was lost; it asks for a pause of {} s.", pause.as_secs());
                let kind = if reply.status.is_server_error() { Self::ServerError } else { Self::Throttled };
                kind(Problem { remedy, ..reply.outage(url) }, Some(pause))
            }
            _ if reply.status == StatusCode::TOO_MANY_REQUESTS => Self::Throttled(reply.outage(url), None),
            _ if reply.is_temporary() && reply.status.is_server_error() => Self::ServerError(reply.outage(url), None),
            _ if reply.is_temporary() => Self::Unsettled(reply.outage(url)),
            (Some(refusal), _) if refusal.is_rate_limit() => Self::Throttled(unavailable(refusal), None),
            // Slack would refuse a new sign-in from this network in the same way.
            (Some(refusal), _) if refusal.error == "accesslimited" => Self::Unsettled(Problem::offline(
                format!("The provider takes no request from this network: {refusal}."),
                "Connect to your company's network or VPN, and try again.",
            )),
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

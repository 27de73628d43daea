//! The HTTP client under the `oauth2` crate, which hands it every reply in standard form.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use oauth2::{HttpRequest, HttpResponse};
use parking_lot::Mutex;
use reentry_base::web::form_encoded;
use reentry_base::{Problem, Result, Secret, Timestamp, text};
use reentry_config::AuthMethod;
use serde_json::{Value, json};
use url::Url;

use crate::fetch::{Fetcher, header_map};
use crate::reply::{Failure, Fields, Refusal};
use crate::{Authority, assertion};

/// Generous, because a reply that is given up on may hold the only copy of a rotated token.
pub const GRANT_TIMEOUT: Duration = Duration::from_secs(90);

/// Why the latest request reached no verdict. The `oauth2` crate keeps that to itself while it polls.
#[derive(Default)]
pub struct LastFault(Mutex<Option<Problem>>);

impl LastFault {
    pub fn take(&self) -> Option<Problem> {
        self.0.lock().take()
    }
}

/// One of the provider's endpoints, as an HTTP client for the `oauth2` crate.
pub(crate) struct Endpoint<'a> {
    pub authority: Authority<'a>,
    pub url: &'a Url,
    /// A successful reply as the standard would have it; `None` if it is no success.
    pub standard_form: fn(&Fields) -> Option<Value>,
    pub last_fault: Option<&'a LastFault>,
}

/// The ways in which providers want a secret that the standard puts in a Basic header.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Spelling {
    Standard,
    /// Servers built on the Python SDK want the id in the body too; others refuse both together.
    IdInBody,
    /// Many do not undo the form encoding that the standard prescribes.
    Unencoded,
    InBody,
    /// A provider that offers both ways may hold each client to one.
    InHeader,
}

impl Endpoint<'_> {
    async fn post(&self, request: HttpRequest) -> Result<HttpResponse, Failure> {
        let Authority { spec, provider, .. } = self.authority;
        let mut fetcher = Fetcher::new(spec, provider.reach);
        fetcher.timeout = GRANT_TIMEOUT;
        let mut sorted = self.send(&fetcher, &request, Spelling::Standard).await;
        for spelling in [Spelling::IdInBody, Spelling::Unencoded, Spelling::InBody, Spelling::InHeader] {
            let Err(Failure::Refused(refusal)) = &sorted else { break };
            if !self.may_help(spelling, refusal) {
                continue;
            }
            match self.send(&fetcher, &request, spelling).await {
                // An objection to a guess must not hide that the secret is wrong, or pass for a dead login.
                Err(Failure::Refused(second)) if spelling != Spelling::IdInBody && second.may_be_about_form() => {}
                second => sorted = second,
            }
        }
        let (status, body) = match sorted {
            Ok(fields) => (http::StatusCode::OK, fields),
            Err(Failure::Refused(refusal)) => (
                http::StatusCode::BAD_REQUEST,
                json!({ "error": refusal.error, "error_description": refusal.description }),
            ),
            Err(failure) => return Err(failure),
        };
        let mut response = HttpResponse::new(body.to_string().into_bytes());
        *response.status_mut() = status;
        Ok(response)
    }

    fn may_help(&self, spelling: Spelling, refusal: &Refusal) -> bool {
        let Authority { spec, provider, client } = self.authority;
        let method_is_a_guess = spec.client.as_ref().is_some_and(|client| client.method.is_none());
        let secret = self.authority.secret().map_or("", Secret::expose);
        match (client.method, spelling) {
            (AuthMethod::ClientSecretBasic, Spelling::IdInBody) => refusal.mentions("client_id"),
            _ if !refusal.is_about_client() => false,
            (AuthMethod::ClientSecretBasic, Spelling::Unencoded) => {
                form_encoded(&client.id) != client.id || form_encoded(secret) != secret
            }
            (AuthMethod::ClientSecretBasic, Spelling::InBody) => method_is_a_guess && provider.auth_methods.is_empty(),
            (AuthMethod::ClientSecretPost, Spelling::InHeader) => {
                method_is_a_guess && provider.auth_methods.contains("client_secret_basic")
            }
            _ => false,
        }
    }

    async fn send(&self, fetcher: &Fetcher<'_>, request: &HttpRequest, spelling: Spelling) -> Result<Value, Failure> {
        let (id, secret) = (&self.authority.client.id, self.authority.secret().map_or("", Secret::expose));
        let basic = |id: &str, secret: &str| {
            header_map([("authorization", format!("Basic {}", STANDARD.encode(format!("{id}:{secret}"))).as_str())])
        };
        let mut headers = request.headers().clone();
        match spelling {
            Spelling::Standard | Spelling::IdInBody => {}
            Spelling::Unencoded => headers.extend(basic(id, secret)),
            Spelling::InBody => drop(headers.remove(http::header::AUTHORIZATION)),
            Spelling::InHeader => headers.extend(basic(&form_encoded(id), &form_encoded(secret))),
        }
        let form = self.form(request.body(), spelling)?;
        let basic = headers
            .get(http::header::AUTHORIZATION)
            .and_then(|value| Some(value.to_str().ok()?.rsplit(' ').next()?.to_owned()));
        let mut reply = fetcher.send(http::Method::POST, self.url, headers, form.clone().into()).await?;
        Failure::sort(&reply, self.url, self.standard_form).or_else(|_| {
            // A provider may quote what it was sent, and its words go on to logs and to the model.
            let sent: Vec<_> = url::form_urlencoded::parse(form.as_bytes())
                .filter(|(key, _)| is_secret_field(key))
                .map(|(_, value)| value)
                .collect();
            let secrets = sent.iter().map(AsRef::as_ref).chain([secret]).chain(basic.as_deref());
            reply.body = text::without(&String::from_utf8_lossy(&reply.body), secrets).into();
            Failure::sort(&reply, self.url, |_| None)
        })
    }

    /// The crate's form, with what every request of this login carries.
    fn form(&self, base: &[u8], spelling: Spelling) -> Result<String> {
        let Authority { spec, provider, client } = self.authority;
        let pairs = || url::form_urlencoded::parse(base);
        let is_in_header = |key: &str| spelling == Spelling::InHeader && matches!(key, "client_id" | "client_secret");
        let mut form = url::form_urlencoded::Serializer::new(String::new());
        form.extend_pairs(pairs().filter(|(key, _)| !is_in_header(key)));
        // Not by the URL: some providers revoke at their token endpoint.
        let is_revocation = pairs().any(|(key, _)| key == "token");
        if !is_revocation {
            form.extend_pairs(provider.resource_for(spec).map(|resource| ("resource", resource)));
        }
        if matches!(spelling, Spelling::IdInBody | Spelling::InBody) {
            form.append_pair("client_id", &client.id);
        }
        if spelling == Spelling::InBody {
            form.extend_pairs(self.authority.secret().map(|secret| ("client_secret", secret.expose())));
        }
        if client.method == AuthMethod::PrivateKeyJwt {
            // With no metadata there is no issuer to address, only the endpoint.
            let audience =
                if provider.reach.is_some() { provider.issuer.as_str() } else { provider.token_endpoint.as_str() };
            form.append_pair("client_assertion_type", assertion::TYPE);
            form.append_pair("client_assertion", &assertion::sign(spec.client.as_ref(), audience, Timestamp::now())?);
        }
        Ok(form.finish())
    }
}

impl<'c> oauth2::AsyncHttpClient<'c> for Endpoint<'_> {
    type Error = Failure;
    type Future = std::pin::Pin<Box<dyn Future<Output = Result<HttpResponse, Failure>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let response = self.post(request).await;
            if let Some(LastFault(last)) = self.last_fault {
                *last.lock() = response.as_ref().err().map(|failure| failure.clone().problem("the sign-in"));
            }
            response
        })
    }
}

fn is_secret_field(key: &str) -> bool {
    matches!(key, "code" | "code_verifier" | "refresh_token" | "token" | "client_assertion" | "device_code")
}

pub(crate) fn token_form(reply: &Fields) -> Option<Value> {
    // Slack puts a user's token under `authed_user`, and some APIs wrap every reply in `data`.
    let nested = ["authed_user", "data"].into_iter().filter_map(|key| reply.child(key));
    let fields = std::iter::once(reply.clone()).chain(nested).find(|fields| fields.text("access_token").is_some())?;
    // Providers have many words for a bearer token, so only the kinds that need a proof are taken at their word.
    let needs_proof = |kind: &String| matches!(kind.as_str(), "dpop" | "mac" | "pop");
    let kind = fields.text("token_type").map(|kind| kind.to_ascii_lowercase()).filter(needs_proof);
    let until = |at: u64| at.saturating_sub(Timestamp::now().seconds());
    let life = fields
        .number("expires_in")
        .or_else(|| fields.number("expires_on").or_else(|| fields.number("expires_at")).map(until));
    Some(json!({
        "access_token": fields.text("access_token"),
        "token_type": kind.as_deref().unwrap_or("bearer"),
        // Zero is how some say "never", and would otherwise be a refresh for every call.
        "expires_in": life.filter(|seconds| (1..10_000_000_000).contains(seconds)),
        "refresh_token": fields.text("refresh_token"),
        "id_token": fields.text("id_token"),
        "scope": fields.words("scope").or(&fields.words("scopes")).to_string(),
    }))
}

pub(crate) fn device_form(fields: &Fields) -> Option<Value> {
    let life = fields.number("expires_in").unwrap_or(1800).min(86_400);
    Some(json!({
        "device_code": fields.text("device_code")?,
        "user_code": fields.text("user_code")?,
        "verification_uri": fields.text("verification_uri").or_else(|| fields.text("verification_url"))?,
        "verification_uri_complete": fields.text("verification_uri_complete"),
        "expires_in": life,
        // One that outlasts the code is a mistake, such as milliseconds.
        "interval": fields.number("interval").filter(|interval| *interval < life).unwrap_or(5).max(1),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_interval_is_obeyed_unless_no_poll_could_follow() {
        for (stated, used) in [(0, 1), (120, 120), (5000, 5)] {
            let reply = json!({
                "device_code": "d", "user_code": "u", "verification_uri": "v", "expires_in": 600, "interval": stated
            });
            let fields = Fields::json(reply.to_string().as_bytes()).unwrap();
            assert_eq!(device_form(&fields).unwrap()["interval"], used);
        }
    }
}

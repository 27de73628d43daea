//! The HTTP client under the `oauth2` crate, which hands it every reply in standard form.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use oauth2::{HttpRequest, HttpResponse};
use parking_lot::Mutex;
use reentry_base::{Problem, Result, Secret, Timestamp, text};
use reentry_config::AuthMethod;
use serde_json::{Value, json};
use url::Url;

use crate::fetch::{Fetcher, header_map};
use crate::reply::{Failure, Fields};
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
}

impl Endpoint<'_> {
    async fn post(&self, request: HttpRequest) -> Result<HttpResponse, Failure> {
        let Authority { spec, provider, client } = self.authority;
        let mut fetcher = Fetcher::new(spec, provider.reach);
        fetcher.timeout = GRANT_TIMEOUT;
        let mut sorted = self.send(&fetcher, &request, Spelling::Standard).await;
        for spelling in [Spelling::IdInBody, Spelling::Unencoded, Spelling::InBody] {
            let Err(Failure::Refused(refusal)) = &sorted else { break };
            let needs_encoding =
                |text: &str| url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>() != text;
            let may_help = match spelling {
                Spelling::Unencoded => {
                    refusal.is_about_client()
                        && (needs_encoding(&client.id)
                            || self.authority.secret().is_some_and(|secret| needs_encoding(secret.expose())))
                }
                // Only where Basic was Reentry's own guess.
                Spelling::InBody => {
                    refusal.is_about_client()
                        && provider.auth_methods.is_empty()
                        && spec.client.as_ref().is_some_and(|client| client.method.is_none())
                }
                _ => refusal.mentions("client_id"),
            };
            if may_help && client.method == AuthMethod::ClientSecretBasic {
                sorted = self.send(&fetcher, &request, spelling).await;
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

    async fn send(&self, fetcher: &Fetcher<'_>, request: &HttpRequest, spelling: Spelling) -> Result<Value, Failure> {
        let secret = self.authority.secret().map_or("", Secret::expose);
        let mut headers = request.headers().clone();
        if matches!(spelling, Spelling::Unencoded | Spelling::InBody) {
            headers.remove(http::header::AUTHORIZATION);
        }
        if spelling == Spelling::Unencoded {
            let basic = format!("Basic {}", STANDARD.encode(format!("{}:{secret}", self.authority.client.id)));
            headers.extend(header_map([("authorization", basic.as_str())]));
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
        let mut form = url::form_urlencoded::Serializer::for_suffix(String::from_utf8_lossy(base).into_owned(), 0);
        if Some(self.url) != provider.revocation_endpoint.as_ref() {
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
    let kind = fields.text("token_type").map(|kind| kind.to_ascii_lowercase()).filter(|kind| kind == "dpop");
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
    Some(json!({
        "device_code": fields.text("device_code")?,
        "user_code": fields.text("user_code")?,
        "verification_uri": fields.text("verification_uri").or_else(|| fields.text("verification_url"))?,
        "verification_uri_complete": fields.text("verification_uri_complete"),
        "expires_in": fields.number("expires_in").unwrap_or(1800).min(86_400),
        "interval": fields.number("interval").unwrap_or(5).clamp(1, 60),
    }))
}

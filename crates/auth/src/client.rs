//! Reentry's identity at a provider: configured, a metadata document, or registered on the spot.

use http::Method;
use reentry_base::{Problem, Result, Scopes, Secret, Timestamp, VERSION, text, web};
use reentry_config::{AuthMethod, ConfiguredClient, Grant, LoginSpec};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::Provider;
use crate::fetch::{Fetcher, header_map};
use crate::reply::{Failure, Fields};

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Client {
    pub id: String,
    pub secret: Option<Secret>,
    pub method: AuthMethod,
    /// The one redirect URI that this client uses.
    pub redirect_uri: String,
    /// Whether Reentry registered it, and may therefore replace it.
    pub dynamic: bool,
    pub secret_expires_at: Option<Timestamp>,
    /// The scopes that it was registered with, if any were named.
    pub scopes: Scopes,
}

impl Client {
    /// The client that the user's options name, if they name one that this provider can use.
    pub fn configured(spec: &LoginSpec, provider: &Provider, redirect_uri: &str) -> Result<Option<Self>> {
        let public = |id: &str| Self {
            id: id.to_owned(),
            secret: None,
            method: AuthMethod::None,
            redirect_uri: redirect_uri.to_owned(),
            dynamic: false,
            secret_expires_at: None,
            scopes: Scopes::default(),
        };
        let Some(client) = &spec.client else {
            return Ok(spec.client_metadata_url.as_deref().filter(|_| provider.takes_metadata_documents).map(public));
        };
        let is_named = provider.reach.is_none();
        if let Some(issuer) = client
            .issuer
            .as_ref()
            .filter(|issuer| !is_named && issuer.trim_end_matches('/') != provider.issuer.trim_end_matches('/'))
        {
            let cause = format!(
                "The configured client belongs to {issuer}, and the server names the provider {}.",
                text::plain(&provider.issuer, 200)
            );
            return Err(Problem::remote(cause, "Give a client of that provider with --static-oauth-client-info."));
        }
        Ok(Some(Self {
            secret: client.secret.clone(),
            method: configured_method(client, provider),
            ..public(&client.id)
        }))
    }

    /// Registers with the first of `redirect_uris` that the provider takes, and gives up whatever else it objects to.
    pub async fn register(
        spec: &LoginSpec,
        provider: &Provider,
        redirect_uris: &[String],
        scopes: &Scopes,
    ) -> Result<Self> {
        let first_uri = redirect_uris.first().map_or("", String::as_str);
        let by_hand = format!(
            "Register an app with the provider, with the redirect URI {first_uri}, and give it with --static-oauth-client-info."
        );
        let Some(endpoint) = &provider.registration_endpoint else {
            return Err(Problem::config(
                format!(
                    "The provider {} does not let clients register themselves.",
                    text::plain(&provider.issuer, 200)
                ),
                by_hand,
            ));
        };
        let fetcher = Fetcher::new(spec, provider.reach);
        let headers = header_map([("content-type", "application/json"), ("accept", "application/json")]);
        let (mut uris, mut scopes, mut offline) = (redirect_uris, scopes.clone(), spec.offline_access);
        let mut method = ["none", "client_secret_post", "client_secret_basic"]
            .into_iter()
            .find(|method| provider.auth_methods.contains(method))
            .unwrap_or("none");
        loop {
            let uri = uris.first().map_or("", String::as_str);
            let request = Value::from(registration_request(spec, uri, &scopes, offline, method));
            let reply = fetcher.send(Method::POST, endpoint, headers.clone(), request.to_string().into()).await?;
            let asked = request["token_endpoint_auth_method"].as_str().and_then(AuthMethod::parse);
            let reason = match Failure::sort(&reply, endpoint, |fields| {
                Self::from_registration(fields, uri, asked, &provider.auth_methods)
            }) {
                Ok(client) => return Ok(Self { scopes, ..client }),
                Err(Failure::Unsettled(problem) | Failure::Throttled(problem, _)) if reply.is_temporary() => {
                    return Err(problem);
                }
                Err(Failure::Refused(refusal)) if !refusal.error.starts_with("http") => refusal.to_string(),
                Err(_) => format!("{}{}", reentry_net::status_line(reply.status), reply.gist()),
            };
            let about = |word| reason.to_ascii_lowercase().contains(word);
            if about("scope") && !scopes.is_empty() {
                scopes = Scopes::default();
            } else if (about("grant_type") || about("refresh")) && !about("redirect") && offline {
                offline = false;
            } else if about("auth_method") && method == "none" && provider.auth_methods.is_empty() {
                // RFC 8414's default, for a provider that lists none.
                method = "client_secret_basic";
            } else if uris.len() > 1 && (matches!(reply.status.as_u16(), 400 | 422) || about("redirect")) {
                uris = &uris[1..];
            } else {
                return Err(Problem::remote(
                    format!("{} refused to register Reentry: {reason}.", web::redacted(endpoint)),
                    by_hand,
                ));
            }
        }
    }

    /// A registration that another program made and saved.
    pub fn from_saved(json: &str, provider: &Provider) -> Option<Self> {
        let fields = Fields::json(json.as_bytes())?;
        let client = Self::from_registration(
            &fields,
            fields.list("redirect_uris").first().map_or("", String::as_str),
            None,
            &provider.auth_methods,
        )?;
        Some(Self { scopes: fields.words("scope"), ..client })
    }

    fn from_registration(
        fields: &Fields,
        redirect_uri: &str,
        asked: Option<AuthMethod>,
        supported: &Scopes,
    ) -> Option<Self> {
        let secret = fields.text("client_secret").map(Secret::new);
        let stated = fields.text("token_endpoint_auth_method").as_deref().and_then(AuthMethod::parse);
        let method = match (&secret, stated) {
            (None, _) => AuthMethod::None,
            (Some(_), Some(stated)) => stated,
            (Some(_), None) => {
                asked.filter(|asked| *asked != AuthMethod::None).unwrap_or_else(|| secret_method(supported))
            }
        };
        Some(Self {
            id: fields.text("client_id")?,
            secret_expires_at: fields
                .number("client_secret_expires_at")
                .filter(|at| *at > 0 && method != AuthMethod::None)
                .map(Timestamp::from_seconds),
            secret,
            method,
            redirect_uri: redirect_uri.to_owned(),
            dynamic: true,
            scopes: Scopes::default(),
        })
    }

    /// Whether this registration can serve a sign-in for `scopes`.
    pub fn serves(&self, scopes: &Scopes, now: Timestamp) -> bool {
        self.secret_expires_at.is_none_or(|expiry| expiry > now)
            && (self.scopes.is_empty() || self.scopes.covers(scopes))
    }
}

fn configured_method(client: &ConfiguredClient, provider: &Provider) -> AuthMethod {
    client.method.unwrap_or(match (&client.private_key, &client.secret) {
        (Some(_), _) => AuthMethod::PrivateKeyJwt,
        (None, Some(_)) => secret_method(&provider.auth_methods),
        (None, None) => AuthMethod::None,
    })
}

/// Basic is the standard's default. Given the choice, the body is safer: providers disagree on how Basic is encoded.
fn secret_method(supported: &Scopes) -> AuthMethod {
    if supported.contains("client_secret_post") { AuthMethod::ClientSecretPost } else { AuthMethod::ClientSecretBasic }
}

fn registration_request(
    spec: &LoginSpec,
    redirect_uri: &str,
    scopes: &Scopes,
    offline: bool,
    method: &str,
) -> Map<String, Value> {
    let mut grants = vec![if spec.grant == Grant::Device { DEVICE_GRANT } else { "authorization_code" }];
    grants.extend(offline.then_some("refresh_token"));
    let mut request = description(&[redirect_uri.to_owned()], &grants);
    request.insert("token_endpoint_auth_method".into(), method.into());
    request.extend(spec.registration.clone());
    request.remove("scope");
    if !scopes.is_empty() {
        request.insert("scope".into(), scopes.to_string().into());
    }
    request
}

fn description(redirect_uris: &[String], grants: &[&str]) -> Map<String, Value> {
    let response_types: &[&str] = if grants.contains(&"authorization_code") { &["code"] } else { &[] };
    let fields = [
        ("client_name", json!("Reentry")),
        ("application_type", json!("native")),
        ("redirect_uris", json!(redirect_uris)),
        ("grant_types", json!(grants)),
        ("response_types", json!(response_types)),
        ("token_endpoint_auth_method", json!("none")),
        ("software_id", json!("reentry")),
        ("software_version", json!(VERSION)),
    ];
    fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

/// The client metadata document to host at `url`.
pub fn metadata_document(url: &str, redirect_uris: &[String]) -> Value {
    let mut document = Map::from_iter([("client_id".to_owned(), url.into())]);
    document.extend(description(redirect_uris, &["authorization_code", "refresh_token", DEVICE_GRANT]));
    document.shift_remove("software_version");
    document.into()
}

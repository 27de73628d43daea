//! The demo's authorization server: dynamic registration, a consent page, PKCE and rotating refresh tokens.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use axum::extract::{Form, Query, State};
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use parking_lot::Mutex;
use reentry_base::{random_id, web};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use url::Url;

type Fields = HashMap<String, String>;

pub(crate) struct Provider {
    pub origin: String,
    issued: Mutex<Issued>,
}

#[derive(Default)]
struct Issued {
    /// Redirect URIs by client id.
    clients: HashMap<String, Vec<String>>,
    /// Authorization requests, by the ticket in their consent page and then by their code.
    tickets: HashMap<String, Fields>,
    codes: HashMap<String, Fields>,
    access_tokens: HashSet<String>,
    refresh_tokens: HashSet<String>,
    sign_ins: usize,
}

impl Provider {
    pub fn new(origin: String) -> Self {
        Self { origin, issued: Mutex::default() }
    }

    pub fn resource(&self) -> String {
        format!("{}/mcp", self.origin)
    }

    pub fn accepts(&self, token: &str) -> bool {
        self.issued.lock().access_tokens.contains(token)
    }

    pub fn sign_ins(&self) -> usize {
        self.issued.lock().sign_ins
    }

    pub fn revoke_everything(&self) {
        let mut issued = self.issued.lock();
        issued.access_tokens.clear();
        issued.refresh_tokens.clear();
    }
}

pub(crate) fn routes(provider: Arc<Provider>) -> Router {
    let origin = &provider.origin;
    let resource = json!({ "resource": provider.resource(), "authorization_servers": [origin], "scopes_supported": ["notes:read"] });
    let metadata = json!({
        "issuer": origin,
        "authorization_endpoint": format!("{origin}/authorize"),
        "token_endpoint": format!("{origin}/token"),
        "registration_endpoint": format!("{origin}/register"),
        "revocation_endpoint": format!("{origin}/revoke"),
        "response_types_supported": ["code"],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": ["none"],
        "authorization_response_iss_parameter_supported": true,
    });
    Router::new()
        .route("/.well-known/oauth-protected-resource/mcp", get(Json(resource)))
        .route("/.well-known/oauth-authorization-server", get(Json(metadata)))
        .route("/register", post(register))
        .route("/authorize", get(consent_page).post(decide))
        .route("/token", post(token))
        .route("/revoke", post(revoke))
        .with_state(provider)
}

fn refuse(error: &str) -> Response {
    (StatusCode::BAD_REQUEST, Json(json!({ "error": error }))).into_response()
}

fn field<'a>(fields: &'a Fields, name: &str) -> &'a str {
    fields.get(name).map_or("", String::as_str)
}

async fn register(State(provider): State<Arc<Provider>>, Json(request): Json<Value>) -> Response {
    let uris: Vec<String> = serde_json::from_value(request["redirect_uris"].clone()).unwrap_or_default();
    if uris.is_empty() || !uris.iter().all(|uri| Url::parse(uri).is_ok_and(|uri| web::is_loopback(&uri))) {
        return refuse("invalid_redirect_uri");
    }
    let id = random_id();
    provider.issued.lock().clients.insert(id.clone(), uris.clone());
    (StatusCode::CREATED, Json(json!({ "client_id": id, "redirect_uris": uris, "token_endpoint_auth_method": "none" })))
        .into_response()
}

async fn consent_page(State(provider): State<Arc<Provider>>, Query(request): Query<Fields>) -> Response {
    let mut issued = provider.issued.lock();
    let is_registered = issued
        .clients
        .get(field(&request, "client_id"))
        .is_some_and(|uris| uris.iter().any(|uri| uri == field(&request, "redirect_uri")));
    if !is_registered || field(&request, "code_challenge_method") != "S256" {
        return refuse("invalid_request");
    }
    let ticket = random_id();
    issued.tickets.insert(ticket.clone(), request);
    Html(include_str!("consent.html").replace("{ticket}", &ticket)).into_response()
}

async fn decide(State(provider): State<Arc<Provider>>, Form(form): Form<Fields>) -> Response {
    let mut issued = provider.issued.lock();
    let Some(request) = issued.tickets.remove(field(&form, "ticket")) else { return refuse("invalid_request") };
    let code = random_id();
    let answer = if field(&form, "decision") == "allow" { ("code", code.as_str()) } else { ("error", "access_denied") };
    let back = Url::parse_with_params(
        field(&request, "redirect_uri"),
        [answer, ("state", field(&request, "state")), ("iss", &provider.origin)],
    );
    issued.codes.insert(code, request);
    back.map_or_else(|_| refuse("invalid_request"), |back| Redirect::to(back.as_str()).into_response())
}

async fn token(State(provider): State<Arc<Provider>>, Form(form): Form<Fields>) -> Response {
    let mut issued = provider.issued.lock();
    let is_granted = match field(&form, "grant_type") {
        "authorization_code" => issued.codes.remove(field(&form, "code")).is_some_and(|request| {
            let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(field(&form, "code_verifier")));
            challenge == field(&request, "code_challenge")
                && ["client_id", "redirect_uri"].iter().all(|name| field(&form, name) == field(&request, name))
        }),
        "refresh_token" => issued.refresh_tokens.remove(field(&form, "refresh_token")),
        _ => return refuse("unsupported_grant_type"),
    };
    if !is_granted {
        return refuse("invalid_grant");
    }
    issued.sign_ins += usize::from(form.contains_key("code"));
    let (access, refresh) = (random_id(), random_id());
    issued.access_tokens.insert(access.clone());
    issued.refresh_tokens.insert(refresh.clone());
    Json(json!({ "access_token": access, "token_type": "Bearer", "expires_in": 3600, "refresh_token": refresh, "scope": "notes:read" })).into_response()
}

async fn revoke(State(provider): State<Arc<Provider>>, Form(form): Form<Fields>) -> StatusCode {
    let mut issued = provider.issued.lock();
    issued.access_tokens.remove(field(&form, "token"));
    issued.refresh_tokens.remove(field(&form, "token"));
    StatusCode::OK
}

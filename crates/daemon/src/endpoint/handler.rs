//! Streamable HTTP in both eras, in front of the same proxy that serves stdio.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use reentry_base::Problem;
use reentry_protocol::capabilities::McpClient;
use reentry_protocol::{Era, Frame, Json, Kind, MAX_MESSAGE_BYTES, Revision, RpcError, code, headers, meta};
use reentry_proxy::{Outflow, Outgoing, Outlet};
use tokio::time::timeout;

use super::sessions::Sessions;
use crate::http_server::{Connection, MAX_ADMITTED};

/// A reply that takes longer becomes a stream, which keeps the connection visibly alive.
const JSON_WITHIN: Duration = Duration::from_secs(2);
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// A request that is turned away.
struct HttpError(StatusCode, Json, RpcError);

impl HttpError {
    fn new(status: StatusCode, message: &str) -> Self {
        Self(status, Json::NULL, RpcError::new(code::INVALID_REQUEST, message))
    }
}

impl From<Problem> for HttpError {
    fn from(problem: Problem) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, Json::NULL, RpcError::new(code::BRIDGE, format!("Reentry: {problem}")))
    }
}

pub(super) fn router(sessions: Arc<Sessions>) -> Router {
    Router::new().fallback(move |request: Request| {
        let sessions = sessions.clone();
        async move {
            handle(&sessions, request).await.unwrap_or_else(|HttpError(status, id, error)| {
                (status, [("allow", "POST")], json(&Outgoing::One(Frame::response(id, Err(error))))).into_response()
            })
        }
    })
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// A web page can reach loopback, and can rebind a name to it; it has neither our `Host` nor the key.
fn admit(sessions: &Sessions, headers: &HeaderMap) -> Result<(), HttpError> {
    let is_ours = |authority: &str| {
        ["127.0.0.1", "localhost", "[::1]"]
            .iter()
            .any(|host| authority.eq_ignore_ascii_case(&format!("{host}:{}", sessions.definition.port)))
    };
    let origin_is_ours =
        header(headers, "origin").is_none_or(|origin| origin.strip_prefix("http://").is_some_and(is_ours));
    if !header(headers, "host").is_some_and(is_ours) || !origin_is_ours {
        return Err(HttpError::new(
            StatusCode::FORBIDDEN,
            "This endpoint serves no other Host or Origin than its own.",
        ));
    }
    let offered = header(headers, "authorization")
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    match (&sessions.definition.key, offered) {
        (Some(key), Some((_, offered))) if key.matches(offered.trim()) => Ok(()),
        _ => Err(HttpError::new(
            StatusCode::UNAUTHORIZED,
            "The endpoint's key is missing or wrong. `reentry endpoint` prints the header to send.",
        )),
    }
}

async fn handle(sessions: &Sessions, request: Request) -> Result<Response, HttpError> {
    let (head, body) = request.into_parts();
    admit(sessions, &head.headers)?;
    if !Connection::admit(&head) {
        let cause = format!("The endpoint has {MAX_ADMITTED} connections, which is its limit.");
        return Err(Problem::local(cause, "Try again when some calls have ended.").into());
    }
    if head.uri.path().trim_end_matches('/') != "/mcp" {
        return Err(HttpError::new(StatusCode::NOT_FOUND, "The endpoint is at /mcp."));
    }
    let unknown = || HttpError::new(StatusCode::NOT_FOUND, "The session is unknown or has expired. Initialize again.");
    match (head.method, header(&head.headers, headers::SESSION)) {
        (Method::POST, _) => {
            let too_large = || HttpError(StatusCode::PAYLOAD_TOO_LARGE, Json::NULL, RpcError::too_long());
            if body.size_hint().lower() > MAX_MESSAGE_BYTES as u64 {
                return Err(too_large());
            }
            let body = axum::body::to_bytes(body, MAX_MESSAGE_BYTES).await.map_err(|_| too_large())?;
            post(sessions, &head.headers, &body).await
        }
        (Method::GET, Some(id)) => {
            let (outlet, messages) = Outlet::new();
            sessions.find(id).ok_or_else(unknown)?.set_outlet(Some(outlet));
            Ok(stream(None, messages))
        }
        (Method::DELETE, Some(id)) => sessions.end(id).then(|| StatusCode::OK.into_response()).ok_or_else(unknown),
        _ => Err(HttpError::new(StatusCode::METHOD_NOT_ALLOWED, "Without a session, the endpoint takes only POST.")),
    }
}

async fn post(sessions: &Sessions, headers: &HeaderMap, body: &Bytes) -> Result<Response, HttpError> {
    let frame = match Frame::parse(body) {
        Err(invalid) if Frame::parse_batch(body).is_none() => {
            return Err(HttpError(StatusCode::BAD_REQUEST, invalid.id, invalid.error));
        }
        parsed => parsed.ok(),
    };
    let (version, session) = (header(headers, headers::VERSION), header(headers, headers::SESSION));
    let names_modern = version.and_then(Revision::parse).is_some_and(|revision| revision.era() == Era::Modern);
    let (outlet, messages) = Outlet::new();
    match frame {
        Some(frame)
            if frame.params().child("_meta").has(meta::VERSION)
                || (names_modern && (frame.method() != "initialize" || session.is_some())) =>
        {
            post_modern(sessions, headers, frame, &outlet)?;
            drop(outlet);
            Ok(respond(messages, Era::Modern).await)
        }
        Some(frame) if frame.method() == "initialize" && frame.kind() == Kind::Request => {
            let (id, proxy) = sessions.start()?;
            proxy.receive_frame(frame, &outlet);
            drop(outlet);
            let mut response = respond(messages, Era::Legacy).await;
            response
                .headers_mut()
                .extend(HeaderValue::try_from(id).ok().map(|id| (http::HeaderName::from_static(headers::SESSION), id)));
            Ok(response)
        }
        frame => {
            if version.is_some_and(|version| Revision::parse(version).is_none()) {
                return Err(HttpError::new(
                    StatusCode::BAD_REQUEST,
                    "The MCP-Protocol-Version header names a version that Reentry does not speak.",
                ));
            }
            let id = session.ok_or_else(|| {
                HttpError::new(StatusCode::BAD_REQUEST, "The Mcp-Session-Id header is missing. Initialize first.")
            })?;
            let proxy = sessions.find(id).ok_or_else(|| {
                HttpError::new(StatusCode::NOT_FOUND, "The session is unknown or has expired. Initialize again.")
            })?;
            match frame {
                Some(frame) => proxy.receive_frame(frame, &outlet),
                None => proxy.receive(body, &outlet),
            }
            drop(outlet);
            Ok(respond(messages, Era::Legacy).await)
        }
    }
}

/// Checks a modern request's headers against its body, and hands it over.
fn post_modern(sessions: &Sessions, headers: &HeaderMap, frame: Frame, outlet: &Outlet) -> Result<(), HttpError> {
    if frame.kind() != Kind::Request {
        return Ok(());
    }
    let refuse = |error| HttpError(StatusCode::BAD_REQUEST, frame.id().cloned().unwrap_or(Json::NULL), error);
    let mismatch = |name: &str| {
        refuse(RpcError::new(
            code::HEADER_MISMATCH,
            format!("The {name} header is missing, malformed or differs from the body."),
        ))
    };
    let fields = frame.params().child("_meta");
    let version = fields.string(meta::VERSION).ok_or_else(|| {
        refuse(RpcError::new(code::INVALID_PARAMS, format!("The request's _meta lacks {}.", meta::VERSION)))
    })?;
    if header(headers, headers::VERSION) != Some(&version) {
        return Err(mismatch(headers::VERSION));
    }
    let proxy = sessions
        .for_client(McpClient::from_meta(&fields).map_err(refuse)?.map(|client| client.name()).unwrap_or_default())?;
    for (name, expected) in proxy.expected_headers(&frame) {
        let sent = header(headers, &name).and_then(headers::decode);
        let same_number = || {
            name.starts_with("mcp-param-")
                && expected.parse::<i64>().is_ok()
                && sent.as_ref().and_then(|sent| sent.parse::<f64>().ok()) == expected.parse().ok()
        };
        if sent.as_ref() != Some(&expected) && !same_number() {
            return Err(mismatch(&name));
        }
    }
    proxy.receive_frame(frame, outlet);

    Ok(())
}

/// JSON if the reply is the first thing to come and comes soon, else a stream; 202 if nothing will come.
async fn respond(mut messages: Outflow, era: Era) -> Response {
    match timeout(JSON_WITHIN, messages.next()).await {
        Ok(None) => StatusCode::ACCEPTED.into_response(),
        Ok(Some(Outgoing::One(reply))) if reply.kind() == Kind::Response => {
            let status = match reply.outcome().err().filter(|_| era == Era::Modern).map(|error| error.code()) {
                Some(code::UNKNOWN_METHOD) => StatusCode::NOT_FOUND,
                Some(code::HEADER_MISMATCH | code::MISSING_CAPABILITY | code::UNSUPPORTED_VERSION) => {
                    StatusCode::BAD_REQUEST
                }
                _ => StatusCode::OK,
            };
            (status, json(&Outgoing::One(reply))).into_response()
        }
        Ok(Some(batch @ Outgoing::Batch(_))) => json(&batch),
        first => stream(first.ok().flatten(), messages),
    }
}

fn json(message: &Outgoing) -> Response {
    ([("content-type", "application/json")], message.to_bytes()).into_response()
}

fn stream(first: Option<Outgoing>, messages: Outflow) -> Response {
    use futures_util::StreamExt;
    let event = |message: Option<Outgoing>| match message {
        Some(message) => Bytes::from([b"event: message\ndata: ", message.to_bytes().as_slice(), b"\n\n"].concat()),
        None => Bytes::from_static(b":\n\n"),
    };
    let rest = futures_util::stream::unfold(messages, |mut messages| async move {
        match timeout(KEEP_ALIVE, messages.next()).await {
            Ok(message) => Some((Some(message?), messages)),
            Err(_) => Some((None, messages)),
        }
    });
    let events = futures_util::stream::iter([first]).chain(rest).map(event).map(Ok::<_, Infallible>);
    ([("content-type", "text/event-stream"), ("cache-control", "no-store")], Body::from_stream(events)).into_response()
}

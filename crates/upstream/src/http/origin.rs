//! HTTP requests to the server's own origin, and to no other.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use parking_lot::Mutex;
use reentry_base::{Problem, text, web};
use reentry_config::{LoginSpec, Options};
use reentry_net::{BodyError, Http, MAX_REDIRECTS};
use reentry_protocol::{MAX_MESSAGE_BYTES, headers};
use reqwest::Response;
use tokio::time::timeout;
use url::Url;

use super::response::Failing;
use crate::credential::Credential;
use crate::fault::{Failure, Fault};

const MAX_ERROR_BYTES: usize = 1 << 20;
const DEFAULT_TIMEOUT: f64 = 300.0;
/// Stands for a time limit of 0, which means none.
const FOR_EVER: Duration = Duration::from_secs(10 * 365 * 86_400);
const MAY_HAVE_RUN: &str = "A call may have run, so Reentry did not repeat it.";

pub(crate) struct Origin {
    pub(super) url: Url,
    pub(super) body_timeout: Duration,
    headers_timeout: Duration,
    http: Http,
    /// Where a POST to `url` was last redirected, which saves every later call a hop.
    moved: Mutex<Option<Url>>,
}

/// One HTTP request, without its credential.
pub(super) struct Outbound<'a> {
    pub method: Method,
    pub url: &'a Url,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl<'a> Outbound<'a> {
    /// `version` is the revision that the session has agreed on.
    pub fn new(method: Method, url: &'a Url, version: Option<&str>, body: Vec<u8>) -> Self {
        let mut map = HeaderMap::with_capacity(8);
        if method == Method::POST {
            map.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
        }
        let accept = if method == Method::GET { "text/event-stream" } else { "application/json, text/event-stream" };
        map.insert(header::ACCEPT, HeaderValue::from_static(accept));
        if let Some(Ok(version)) = version.map(HeaderValue::try_from) {
            map.insert(headers::VERSION, version);
        }
        Self { method, url, headers: map, body: body.into() }
    }
}

impl Origin {
    pub fn new(login: &LoginSpec, options: &Options) -> Self {
        let limit = |seconds: Option<f64>| {
            let limit = Duration::from_secs_f64(seconds.unwrap_or(DEFAULT_TIMEOUT));
            if limit.is_zero() { FOR_EVER } else { limit }
        };
        Self {
            url: login.url.clone(),
            body_timeout: limit(options.body_timeout),
            headers_timeout: limit(options.headers_timeout),
            http: Http::new(&login.network, None),
            moved: Mutex::new(None),
        }
    }

    /// Gives the response only if its status is a success.
    pub(super) async fn send(&self, outbound: Outbound<'_>, credential: &Arc<Credential>) -> Result<Response, Fault> {
        let Outbound { method, url, headers, body } = outbound;
        let is_endpoint = method == Method::POST && *url == self.url;
        let mut url = self.moved.lock().clone().filter(|_| is_endpoint).unwrap_or_else(|| url.clone());
        let mut all_headers = credential.headers.clone();
        all_headers.extend(headers);
        for _ in 0..=MAX_REDIRECTS {
            let request = self.http.request(method.clone(), &url)?.headers(all_headers.clone()).body(body.clone());
            let sent =
                timeout(self.headers_timeout, request.send()).await.map_err(|_| self.silence("--headers-timeout"))?;
            let mut response = sent.map_err(|error| match error.is_connect() {
                true => Fault::Failed(self.broken(&error)),
                false => Failure::new(None, self.broken(&error)).into(),
            })?;
            let status = response.status();
            tracing::debug!("{method} {} answered {status}", web::redacted(&url));
            if status.is_success() {
                if is_endpoint && url != self.url {
                    *self.moved.lock() = Some(url);
                }
                return Ok(response);
            }
            // A 303 says that the request was carried out, so it must not be sent again.
            match reentry_net::redirect_target(&response)
                .filter(|_| status != StatusCode::SEE_OTHER || method == Method::GET)
            {
                Some(target) if target.origin() == self.url.origin() => url = target,
                Some(target) => {
                    let cause = format!(
                        "{} redirects to {}, and a server's credentials go to its own origin only.",
                        web::redacted(&url),
                        text::plain(&web::redacted(&target), 200)
                    );
                    return Err(Problem::remote(cause, "If the server has moved, use its new URL. If that is a gateway's login page, give its key with --header.").into());
                }
                None => {
                    self.moved.lock().take_if(|_| matches!(status.as_u16(), 404 | 405));
                    let peer =
                        response.remote_addr().filter(|_| !self.http.is_proxied(&url)).map(|address| address.ip());
                    let body = reentry_net::read_body(&mut response, MAX_ERROR_BYTES, Duration::from_secs(2)).await;
                    let body = first_event(body.unwrap_or_default());
                    return Err(
                        Failing { url: &url, status, headers: response.headers(), body, peer, credential }.into_fault()
                    );
                }
            }
        }
        Err(Problem::remote(
            format!("{} redirects in a loop, or more than {MAX_REDIRECTS} times.", web::redacted(&self.url)),
            "Check the URL, with and without its last slash.",
        )
        .into())
    }

    /// Like [`Self::send`], for an event stream.
    pub(super) async fn open_stream(
        &self,
        outbound: Outbound<'_>,
        credential: &Arc<Credential>,
    ) -> Result<Response, Fault> {
        let response = self.send(outbound, credential).await?;
        if reentry_net::is_event_stream(&response) { Ok(response) } else { Err(self.no_stream()) }
    }

    pub(super) async fn whole_body(&self, response: &mut Response) -> Result<Bytes, Problem> {
        reentry_net::read_body(response, MAX_MESSAGE_BYTES, self.body_timeout).await.map_err(|error| match error {
            BodyError::TooLarge => self.too_large(),
            BodyError::Stalled => self.silence("--body-timeout"),
            BodyError::Broken(error) => self.broken(&error),
        })
    }

    fn broken(&self, error: &reqwest::Error) -> Problem {
        let problem = reentry_net::explain(error, &self.url, self.http.is_proxied(&self.url));
        if error.is_connect() {
            problem
        } else {
            Problem { remedy: format!("{} {MAY_HAVE_RUN}", problem.remedy), ..problem }
        }
    }

    pub(super) fn cut_off(&self) -> Problem {
        Problem::offline(format!("{} closed the connection before it answered.", web::domain(&self.url)), MAY_HAVE_RUN)
    }

    pub(super) fn silence(&self, flag: &str) -> Problem {
        Problem::offline(format!("{} was silent for longer than {flag} allows.", web::domain(&self.url)), MAY_HAVE_RUN)
    }

    pub(super) fn too_large(&self) -> Problem {
        Problem::remote(
            format!("{} sent a message of more than {} MiB.", web::domain(&self.url), MAX_MESSAGE_BYTES >> 20),
            "Ask it for less.",
        )
    }

    pub(super) fn no_stream(&self) -> Fault {
        Failure::new(Some(StatusCode::OK), self.not_mcp("")).into()
    }

    pub fn not_mcp(&self, gist: &str) -> Problem {
        Problem::remote(
            format!("{} did not answer as an MCP server{gist}.", web::redacted(&self.url)),
            "Check the URL: an MCP endpoint often ends in /mcp or /sse.",
        )
    }
}

/// Reads a response to its end in the background, so that its connection can be used again.
pub(super) fn drain(mut response: Response) {
    if response.content_length() != Some(0) {
        tokio::spawn(timeout(Duration::from_secs(1), async move { while let Ok(Some(_)) = response.chunk().await {} }));
    }
}

/// A failing status may come with its error inside an event stream.
fn first_event(body: Bytes) -> Bytes {
    let mut decoder = reentry_protocol::sse::Decoder::new(MAX_ERROR_BYTES);
    decoder.push(&body);
    decoder.finish().map_or(body, |event| event.data)
}

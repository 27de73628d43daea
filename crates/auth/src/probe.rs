//! Asking whether an endpoint is there, with requests that carry no grant and no client.

use std::time::Duration;

use bytes::Bytes;
use http::{Method, StatusCode};
use reentry_base::Code;
use reentry_config::LoginSpec;
use reentry_net::Reach;
use url::Url;

use crate::fetch::{Fetcher, header_map};
use crate::reply::Failure;

const TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Probe<'a>(Fetcher<'a>);

impl<'a> Probe<'a> {
    pub fn new(spec: &'a LoginSpec, reach: Option<Reach>) -> Self {
        let mut fetcher = Fetcher::new(spec, reach);
        fetcher.timeout = TIMEOUT;
        Self(fetcher)
    }

    /// A token endpoint that works objects to an empty request. An outage or a firewall answers it like any other.
    pub async fn is_token_endpoint(&self, url: &Url) -> bool {
        let headers =
            header_map([("content-type", "application/x-www-form-urlencoded"), ("accept", "application/json")]);
        let Ok(reply) = self.0.send(Method::POST, url, headers, Bytes::new()).await else { return false };
        match Failure::sort(&reply, url, |_| None::<()>) {
            Err(Failure::Refused(refusal)) => reply.status != StatusCode::FORBIDDEN || refusal.is_providers_own(),
            _ => reply.status == StatusCode::UNPROCESSABLE_ENTITY,
        }
    }

    pub async fn exists(&self, url: &Url) -> bool {
        self.0.get(url).await.is_ok_and(|reply| reply.status != StatusCode::NOT_FOUND && !reply.is_temporary())
    }

    /// Whether no connection can be made to the URL's origin.
    pub async fn is_unreachable(&self, url: &Url) -> bool {
        self.0
            .send_once(Method::HEAD, &crate::well_known::at(url, "/"), header_map([]), Bytes::new())
            .await
            .is_err_and(|problem| problem.code == Code::Offline)
    }
}

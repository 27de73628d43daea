use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reentry_base::{Problem, Result, Timestamp, VERSION, web};
use reentry_config::Network;
use reqwest::cookie::Jar;
use reqwest::{Client, Method, RequestBuilder, Response};
use url::Url;

use crate::header_limits::{MAX_HEADER_BYTES, MAX_HEADERS};
use crate::reach::{Reach, Resolver};
use crate::route::Route;
use crate::{explain, gzip, tls};

pub const MAX_REDIRECTS: usize = 5;
/// What a burst of calls may leave open.
const MAX_IDLE_CONNECTIONS: usize = 64;
/// Over HTTP/2, a reply that the host is slow to read keeps up to 2 MiB of this from the others.
const CONNECTION_WINDOW: u32 = 64 << 20;
/// Under the minute after which common load balancers drop an idle connection.
const IDLE: Duration = Duration::from_secs(50);
/// An HTTP/2 connection that carries a request and has been quiet this long is pinged.
const PING_AFTER: Duration = Duration::from_secs(15);
const PONG_WITHIN: Duration = Duration::from_secs(20);
/// The wall clock runs ahead of the timers by this much only over a sleep.
const SLEEP: Duration = Duration::from_secs(10);

/// An HTTP client that follows no redirect by itself, since each hop needs a guard's consent.
pub struct Http {
    network: Network,
    /// The reach of the server that supplied the URLs; `None` for a URL that the user typed.
    limit: Option<Reach>,
    /// They outlast the connections.
    cookies: Arc<Jar>,
    pools: Mutex<Vec<Pool>>,
}

/// Connections to one kind of address. A plain server on this machine pays for neither the system's authorities nor its proxy settings.
struct Pool {
    kind: Kind,
    client: Client,
    route: Arc<Route>,
    last_used: (Instant, Timestamp),
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Kind {
    is_https: bool,
    is_loopback: bool,
}

impl Kind {
    fn of(url: &Url) -> Self {
        Self { is_https: url.scheme() == "https", is_loopback: web::is_loopback(url) }
    }
}

/// Sends a request that [`Http::request`] has begun.
pub async fn send(request: RequestBuilder) -> reqwest::Result<Response> {
    request.send().await.map(gzip::unpacked)
}

impl Http {
    pub fn new(network: &Network, limit: Option<Reach>) -> Self {
        let limit = limit.filter(|_| !network.allow_private);
        Self { network: network.clone(), limit, cookies: Arc::default(), pools: Mutex::default() }
    }

    pub fn request(&self, method: Method, url: &Url) -> Result<RequestBuilder> {
        let (kind, now) = (Kind::of(url), (Instant::now(), Timestamp::now()));
        let mut pools = self.pools.lock();
        pools.retain(|pool| pool.kind != kind || self.is_current(pool, url, now));
        if let Some(pool) = pools.iter_mut().find(|pool| pool.kind == kind) {
            pool.last_used = now;
            return Ok(pool.client.request(method, url.clone()));
        }
        let route = Arc::new(Route::of(&self.network, url)?);
        if let Some(unfollowed) = &route.unfollowed {
            static WARNING: std::sync::Once = std::sync::Once::new();
            WARNING.call_once(|| tracing::warn!("{unfollowed}"));
        }
        let client = self.build(kind, &route)?;
        pools.push(Pool { kind, client: client.clone(), route, last_used: now });
        Ok(client.request(method, url.clone()))
    }

    /// A sleep leaves connections dead, and after a pause the machine may be on another network.
    fn is_current(&self, pool: &Pool, url: &Url, (instant, time): (Instant, Timestamp)) -> bool {
        let pause = instant.duration_since(pool.last_used.0);
        let has_slept = time.since(pool.last_used.1) > pause + SLEEP;
        !has_slept && (pause < IDLE || Route::of(&self.network, url).is_ok_and(|route| route == *pool.route))
    }

    /// Later requests get new connections, under the trust and the route as they are then. Running ones keep theirs.
    pub fn retire_connections(&self) {
        self.pools.lock().clear();
    }

    pub fn is_proxied(&self, url: &Url) -> bool {
        self.route_to(url).proxy_for(url).is_some()
    }

    fn route_to(&self, url: &Url) -> Arc<Route> {
        let in_use = self.pools.lock().iter().find(|pool| pool.kind == Kind::of(url)).map(|pool| pool.route.clone());
        in_use.unwrap_or_else(|| Arc::new(Route::of(&self.network, url).unwrap_or_default()))
    }

    /// A failed request as a cause and a remedy. Whatever the person mends then counts from the next request on.
    pub fn failure(&self, error: &reqwest::Error, url: &Url) -> Problem {
        let problem = explain::explain(error, url, &self.route_to(url), &self.network);
        if error.is_connect() || error.is_timeout() {
            self.retire_connections();
        }
        problem
    }

    /// Refuses a URL that leads further in than the server which named it. The resolver repeats
    /// the check on the very addresses that it connects to; this one covers literals and proxies.
    pub async fn check_reach(&self, url: &Url) -> Result<()> {
        let Some(limit) = self.limit else { return Ok(()) };
        match Reach::all_of(url).await.into_iter().find(|reach| !limit.may_lead_to(*reach)) {
            Some(reach) => Err(limit.refusal(&web::domain(url), reach)),
            None => Ok(()),
        }
    }

    fn build(&self, kind: Kind, route: &Arc<Route>) -> Result<Client> {
        let network = &self.network;
        let needs_tls = kind.is_https || route.proxies().any(|proxy| proxy.scheme == "https");
        let proxy_hosts = route.proxies().map(|proxy| proxy.host.clone()).collect();
        let encodings = (http::header::ACCEPT_ENCODING, http::HeaderValue::from_static(gzip::ACCEPTED_ENCODINGS));
        // Some proxies close after each plain reply without saying so, which would cut off the next request.
        let may_reuse = kind.is_https || !route.proxies().any(|proxy| proxy.scheme.starts_with("http"));
        let mut builder = Client::builder()
            .user_agent(format!("reentry/{VERSION}"))
            .default_headers([encodings].into_iter().collect())
            .no_gzip()
            .redirect(reqwest::redirect::Policy::none())
            .tls_backend_preconfigured(tls::config(network, needs_tls)?)
            .connect_timeout(network.connect_timeout)
            .tcp_nodelay(true)
            .pool_idle_timeout(IDLE)
            .pool_max_idle_per_host(if may_reuse { MAX_IDLE_CONNECTIONS } else { 0 })
            .http1_max_headers(MAX_HEADERS)
            .http2_max_header_list_size(MAX_HEADER_BYTES)
            .http2_initial_connection_window_size(CONNECTION_WINDOW)
            .http2_keep_alive_interval(PING_AFTER)
            .http2_keep_alive_timeout(PONG_WITHIN)
            .dns_resolver(Arc::new(Resolver { limit: self.limit, ipv4_only: network.ipv4, proxy_hosts }))
            .no_proxy();
        if network.cookies {
            builder = builder.cookie_provider(self.cookies.clone());
        }
        if route.has_proxy() {
            let route = route.clone();
            builder = builder.proxy(reqwest::Proxy::custom(move |url| Some(route.proxy_for(url)?.url().to_owned())));
        }
        if network.ipv4 {
            builder = builder.local_address(std::net::IpAddr::from([0, 0, 0, 0]));
        }
        builder.build().map_err(|error| {
            Problem::local(format!("Could not set up HTTP: {}.", explain::root_cause(&error)), "Run `reentry doctor`.")
        })
    }
}

/// The pause that `Retry-After` asks for, in seconds or by a date.
pub fn retry_after(headers: &http::HeaderMap, now: Timestamp) -> Option<Duration> {
    let value = headers.get(http::header::RETRY_AFTER)?.to_str().ok()?.trim();
    value.parse().ok().map(Duration::from_secs).or_else(|| Some(Timestamp::parse_http(value)?.since(now)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_read_in_seconds_and_in_every_form_of_a_date() {
        let now = Timestamp::parse("2026-03-01T10:00:00Z").unwrap();
        let dates = ["Sun, 01 Mar 2026 10:02:00 GMT", "Sunday, 01-Mar-26 10:02:00 GMT", "Sun Mar  1 10:02:00 2026"];
        for value in dates.into_iter().chain(["Sun, 1 Mar 2026 11:02:00 +0100", "120"]) {
            let headers = [(http::header::RETRY_AFTER, value.parse().unwrap())].into_iter().collect();
            assert_eq!(retry_after(&headers, now), Some(Duration::from_secs(120)), "{value}");
        }
    }
}

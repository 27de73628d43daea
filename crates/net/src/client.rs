use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use hyper_util::client::proxy::matcher::Matcher;
use reentry_base::{Problem, Result, Secret, Timestamp, VERSION, web};
use reentry_config::Network;
use reentry_config::text::Text;
use reqwest::{Certificate, Client, Identity, Method, RequestBuilder};
use url::Url;

use crate::header_limits::{MAX_HEADER_BYTES, MAX_HEADERS};
use crate::reach::{Reach, Resolver};

pub const MAX_REDIRECTS: usize = 5;
/// What a burst of calls may leave open.
const MAX_IDLE_CONNECTIONS: usize = 64;
/// Over HTTP/2, a reply that the host is slow to read keeps up to 2 MiB of this from the others.
const CONNECTION_WINDOW: u32 = 64 << 20;

/// An HTTP client that follows no redirect by itself, since each hop needs a guard's consent.
pub struct Http {
    network: Network,
    /// The reach of the server that supplied the URLs; `None` for a URL that the user typed.
    limit: Option<Reach>,
    /// Loading the trust store takes milliseconds that a plain loopback server should not pay.
    plain: OnceLock<Result<Client>>,
    secure: OnceLock<Result<Client>>,
}

impl Http {
    pub fn new(network: &Network, limit: Option<Reach>) -> Self {
        let limit = limit.filter(|_| !network.allow_private);
        Self { network: network.clone(), limit, plain: OnceLock::new(), secure: OnceLock::new() }
    }

    pub fn request(&self, method: Method, url: &Url) -> Result<RequestBuilder> {
        let secure_proxy = self.network.http_proxy.as_ref().is_some_and(|proxy| proxy.expose().starts_with("https:"));
        let tls = url.scheme() == "https" || secure_proxy;
        let client = if tls { &self.secure } else { &self.plain }.get_or_init(|| self.build(tls));
        Ok(client.as_ref().map_err(Clone::clone)?.request(method, url.clone()))
    }

    pub fn is_proxied(&self, url: &Url) -> bool {
        self.router()(url).is_some()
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

    fn router(&self) -> impl Fn(&Url) -> Option<String> + use<> {
        let network = self.network.clone();
        let exceptions = Matcher::builder().all("http://proxy").no(network.no_proxy.as_str()).build();
        move |url| {
            let proxy = if url.scheme() == "https" { &network.https_proxy } else { &network.http_proxy }.as_ref()?;
            let host = url.host_str().unwrap_or_default();
            // The matcher knows neither `host:port` nor a `*` that covers addresses.
            let with_port = format!("{host}:{}", url.port_or_known_default().unwrap_or_default());
            let listed = network.no_proxy.split([',', ' ']).any(|entry| {
                entry == "*" || entry == with_port || entry.strip_prefix('*').is_some_and(|end| host.ends_with(end))
            });
            let wanted = !listed && (network.proxy_loopback || !web::is_loopback(url));
            (wanted && exceptions.intercept(&url.as_str().parse().ok()?).is_some()).then(|| with_scheme(proxy))
        }
    }

    fn build(&self, tls: bool) -> Result<Client> {
        #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is small and builds anywhere")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let network = &self.network;
        let mut proxy_hosts = Vec::new();
        for proxy in network.http_proxy.iter().chain(&network.https_proxy) {
            let usable = Url::parse(&with_scheme(proxy))
                .ok()
                .filter(|url| url.scheme().starts_with("http") || url.scheme().starts_with("socks"));
            let url = usable.ok_or_else(|| {
                Problem::config("A proxy variable does not hold a proxy's URL.", "Set https_proxy to http://HOST:PORT.")
            })?;
            proxy_hosts.extend(url.host_str().map(str::to_owned));
        }
        let mut builder = Client::builder()
            .user_agent(format!("reentry/{VERSION}"))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(network.connect_timeout)
            .tcp_nodelay(true)
            // Under the minute after which common load balancers drop an idle connection.
            .pool_idle_timeout(Duration::from_secs(50))
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
            .http1_max_headers(MAX_HEADERS)
            .http2_max_header_list_size(MAX_HEADER_BYTES)
            .http2_initial_connection_window_size(CONNECTION_WINDOW)
            .cookie_store(network.cookies)
            .dns_resolver(Arc::new(Resolver { limit: self.limit, ipv4_only: network.ipv4, proxy_hosts }))
            .no_proxy();
        if network.http_proxy.is_some() || network.https_proxy.is_some() {
            builder = builder.proxy(reqwest::Proxy::custom(self.router()));
        }
        if network.ipv4 {
            builder = builder.local_address(std::net::IpAddr::from([0, 0, 0, 0]));
        }
        if tls {
            for path in &network.ca_files {
                builder = builder.tls_certs_merge(authorities(path)?);
            }
            if let Some(identity) = self.identity()? {
                builder = builder.identity(identity);
            }
        } else {
            builder = builder.tls_certs_only([]);
        }
        builder.build().map_err(|error| {
            let remedy = "Install the system's CA certificates, and check --ca-file and --client-cert.";
            Problem::config(format!("Could not set up TLS: {}.", crate::explain::root_cause(&error)), remedy)
        })
    }

    fn identity(&self) -> Result<Option<Identity>> {
        let files = self.network.client_cert.iter().chain(&self.network.client_key);
        let pem =
            files.map(|path| Text::required(path, "--client-cert or --client-key")).collect::<Result<Vec<_>>>()?;
        if pem.is_empty() {
            return Ok(None);
        }
        Identity::from_pem(pem.join("\n").as_bytes()).map(Some).map_err(|_| {
            Problem::config(
                "The client certificate or its key cannot be read.",
                "Give both as unencrypted PEM, with --client-cert and --client-key.",
            )
        })
    }
}

fn with_scheme(proxy: &Secret) -> String {
    let proxy = proxy.expose();
    if proxy.contains("://") { proxy.to_owned() } else { format!("http://{proxy}") }
}

fn authorities(path: &Path) -> Result<Vec<Certificate>> {
    let bytes = std::fs::read(path).map_err(|error| Problem {
        code: reentry_base::Code::Config,
        ..Problem::file("read the CA file", path, &error)
    })?;
    let found = match Text::decode(&bytes) {
        Ok(text) => Certificate::from_pem_bundle(text.content.as_bytes()),
        // Windows exports DER by default.
        Err(_) => Certificate::from_der(&bytes).map(|certificate| vec![certificate]),
    };
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        Problem::config(
            format!("{} holds no certificate.", path.display()),
            "Give --ca-file or NODE_EXTRA_CA_CERTS a PEM file.",
        )
    })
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

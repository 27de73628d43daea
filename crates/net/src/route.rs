//! Whether a request goes through a proxy, and which. The login's own settings come first, and then the system's.

use hyper_util::client::proxy::matcher::Matcher;
use reentry_base::{Problem, Result, Secret, text, web};
use reentry_config::{Network, ProxySource};
use reentry_platform::proxies::{self, Setting};
use url::Url;

const SOCKS_PORT: u16 = 1080;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Route {
    http: Option<Proxy>,
    https: Option<Proxy>,
    /// Hosts that go direct.
    exceptions: Vec<String>,
    /// If set, the only hosts that do not.
    only_for: Option<Vec<String>>,
    includes_loopback: bool,
    /// Where it is set, to follow "from".
    pub source: String,
    /// A setting of the system's that Reentry cannot follow.
    pub unfollowed: Option<Problem>,
}

/// Its URL may carry a password.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proxy {
    url: Secret,
    pub scheme: String,
    pub host: String,
    pub port: u16,
}

impl Route {
    /// Reading the system's settings may start a program, so `wanted_for` spares a server on this machine that.
    pub fn of(network: &Network, wanted_for: &Url) -> Result<Self> {
        let own = Self {
            exceptions: entries(&network.no_proxy),
            includes_loopback: network.proxy_loopback,
            ..Self::default()
        };
        let through = |source: &str, http: Option<&Secret>, https: Option<&Secret>, route: Self| {
            let parse = |url: Option<&Secret>| url.map(|url| Proxy::parse(url.expose(), source)).transpose();
            Ok(Self { http: parse(http)?, https: parse(https)?, source: source.to_owned(), ..route })
        };
        let (http, https) = (network.http_proxy.as_ref(), network.https_proxy.as_ref());
        match network.proxy_source {
            _ if !own.may_apply_to(wanted_for) => return Ok(own),
            ProxySource::Option => return through("--proxy", http, https, own),
            ProxySource::Variables if http.or(https).is_some() => {
                let names = Some(network.proxy_variables.join(" and ")).filter(|names| !names.is_empty());
                return through(names.as_deref().unwrap_or("a variable such as https_proxy"), http, https, own);
            }
            ProxySource::Variables => {}
        }
        let Some((source, setting)) = proxies::of_system(&network.desktop_variables)? else { return Ok(own) };
        match setting {
            Setting::Manual(manual) => {
                let listed = entries(&manual.exceptions.join(","));
                let unfollowed = manual.unfollowed.map(|what| {
                    let cause =
                        format!("Reentry uses the fixed proxy in {source}, and cannot follow {what} beside it.");
                    Problem::config(cause, "If this server needs another proxy, give it as --proxy http://HOST:PORT.")
                });
                let own = Self { unfollowed, ..own };
                let route = match manual.is_reversed {
                    true => Self { only_for: Some(listed), ..own },
                    false => Self { exceptions: [own.exceptions.clone(), listed].concat(), ..own },
                };
                through(source, manual.http.as_ref(), manual.https.as_ref(), route)
            }
            Setting::Unfollowed(what) => {
                let cause = format!("Reentry connects directly, since {source} name {what}, which it cannot follow.");
                let remedy = "If this server needs a proxy, give it as --proxy http://HOST:PORT; a PAC file has that after PROXY. If not, give --proxy none.";
                Ok(Self { unfollowed: Some(Problem::config(cause, remedy)), ..own })
            }
        }
    }

    pub fn has_proxy(&self) -> bool {
        self.proxies().next().is_some()
    }

    pub(crate) fn proxies(&self) -> impl Iterator<Item = &Proxy> {
        self.http.iter().chain(&self.https)
    }

    pub fn proxy_for(&self, url: &Url) -> Option<&Proxy> {
        let proxy = if url.scheme() == "https" { &self.https } else { &self.http }.as_ref()?;
        let is_wanted = self.only_for.as_ref().is_none_or(|only| lists(only, url)) && !lists(&self.exceptions, url);
        (is_wanted && self.may_apply_to(url)).then_some(proxy)
    }

    fn may_apply_to(&self, url: &Url) -> bool {
        self.includes_loopback || !web::is_loopback(url)
    }
}

impl Proxy {
    /// The HTTP library would go direct, in silence, past any value that it cannot use.
    fn parse(text: &str, source: &str) -> Result<Self> {
        let unusable = |why: &str| {
            let remedy = "Write it as http://HOST:PORT or socks5://HOST:PORT. In a password, write # / ? and % as %23 %2F %3F and %25.";
            Problem::config(format!("The proxy from {source} {why}."), remedy)
        };
        let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
        let scheme = match scheme.to_ascii_lowercase().as_str() {
            // So GNOME and KDE write SOCKS 5, whose proxy looks names up.
            "socks" => "socks5h".to_owned(),
            known @ ("http" | "https" | "socks4" | "socks4a" | "socks5" | "socks5h") => known.to_owned(),
            _ => return Err(unusable("has a scheme that is none of http, https, socks4 and socks5")),
        };
        let url = Url::parse(&format!("{scheme}://{rest}")).ok();
        let url = url.filter(|url| matches!(url.path(), "" | "/") && url.query().is_none() && url.fragment().is_none());
        let Some((host, url)) = url.as_ref().and_then(|url| Some((url.host_str()?, url))) else {
            return Err(unusable("is not a proxy's URL"));
        };
        if Matcher::builder().all(url.to_string()).build().intercept(&http::Uri::from_static("http://any")).is_none() {
            return Err(unusable("is not a proxy's URL"));
        }
        let port = url.port_or_known_default().unwrap_or(SOCKS_PORT);
        Ok(Self { url: Secret::new(url.as_str()), scheme, host: host.to_owned(), port })
    }

    pub(crate) fn url(&self) -> &str {
        self.url.expose()
    }
}

/// Without the password.
impl std::fmt::Display for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}:{}", self.scheme, self.host, self.port)
    }
}

fn entries(list: &str) -> Vec<String> {
    let entries = list.split([',', ';', ' ', '\t', '\n']).filter(|entry| !entry.is_empty());
    entries
        .map(|entry| {
            whole_range(entry.rsplit("://").next().unwrap_or(entry).trim_end_matches('/')).to_ascii_lowercase()
        })
        .collect()
}

/// macOS writes `169.254/16`.
fn whole_range(entry: &str) -> String {
    match entry.split_once('/').filter(|(address, _)| address.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'))
    {
        Some((address, bits)) => {
            format!("{address}{}/{bits}", ".0".repeat(3usize.saturating_sub(address.matches('.').count())))
        }
        None => entry.to_owned(),
    }
}

/// An entry is a name with all below it, an address, a range or a pattern with `*`; or any of those with a port.
fn lists(entries: &[String], url: &Url) -> bool {
    let (host, port) =
        (url.host_str().unwrap_or_default(), format!(":{}", url.port_or_known_default().unwrap_or_default()));
    let Ok(uri) = format!("http://{host}").parse() else { return false };
    entries.iter().any(|entry| {
        let is_bare_ipv6 = entry.matches(':').count() > 1 && !entry.starts_with('[');
        let entry = entry.strip_suffix(&port).filter(|_| !is_bare_ipv6).unwrap_or(entry);
        match entry {
            // Windows' word for names without a dot.
            "<local>" => !host.contains(['.', ':']),
            _ if entry.contains('*') => text::glob_matches(entry, host),
            _ => Matcher::builder()
                .all("http://proxy")
                .no(entry.trim_matches(['[', ']']))
                .build()
                .intercept(&uri)
                .is_none(),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exceptions_are_read_as_each_system_writes_them() {
        let is_listed = |(list, url): (&str, &str)| lists(&entries(list), &url.parse().unwrap());
        for listed in [
            ("a.test .Corp.test", "https://mcp.corp.test"),
            ("corp.test:8443", "https://mcp.corp.test:8443"),
            ("x;*.corp.test;y", "https://mcp.corp.test"),
            ("10.*", "https://10.1.2.3"),
            ("169.254/16", "http://169.254.0.9"),
            ("[fd00::1]:443", "https://[fd00::1]"),
            ("fd00::/8", "https://[fd00::1]"),
            ("<local>", "https://intranet"),
            ("https://corp.test/", "https://corp.test"),
        ] {
            assert!(is_listed(listed), "{listed:?}");
        }
        for other in [
            ("corp.test", "https://notcorp.test"),
            ("corp.test:80", "https://corp.test"),
            ("<local>", "https://a.test"),
            ("", "https://a.test"),
        ] {
            assert!(!is_listed(other), "{other:?}");
        }
    }
}

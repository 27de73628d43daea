use reentry_base::Secret;

#[derive(Debug, PartialEq, Eq)]
pub enum Setting {
    Manual(Manual),
    /// What the system names in place of a proxy, such as "a PAC file".
    Unfollowed(String),
}

/// The proxies' URLs may carry a password.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Manual {
    pub http: Option<Secret>,
    pub https: Option<Secret>,
    pub exceptions: Vec<String>,
    /// The exceptions are the only hosts that do use the proxy.
    pub is_reversed: bool,
    /// What the system names besides, and tries first.
    pub unfollowed: Option<String>,
}

impl Setting {
    /// An empty address stands for one that the network announces (WPAD).
    pub(super) fn script(address: &str) -> Self {
        Self::Unfollowed(script_at(address))
    }

    /// Windows and macOS can have both.
    #[cfg(any(not(target_os = "linux"), test))]
    pub(super) fn of_both(manual: Option<Manual>, script: Option<&str>) -> Option<Self> {
        match manual {
            Some(manual) => Some(Self::Manual(Manual { unfollowed: script.map(script_at), ..manual })),
            None => script.map(Self::script),
        }
    }
}

fn script_at(address: &str) -> String {
    match url::Url::parse(address) {
        Ok(url) => format!("a PAC file ({})", reentry_base::web::redacted(&url)),
        Err(_) => "a PAC file".to_owned(),
    }
}

impl Manual {
    /// A SOCKS proxy serves whatever has no proxy of its own. `None` if there is no proxy at all.
    pub(super) fn of([http, https, socks]: [Option<String>; 3], exceptions: Vec<String>) -> Option<Self> {
        let (http, https) = (http.or(socks.clone()).map(Secret::new), https.or(socks).map(Secret::new));
        (http.is_some() || https.is_some()).then_some(Self { http, https, exceptions, ..Self::default() })
    }
}

/// People also type a scheme into a field for a host.
#[cfg(any(unix, test))]
pub(super) fn url(scheme: &str, credentials: &str, host: &str, port: &str) -> String {
    let host = host.rsplit("://").next().unwrap_or(host).trim_end_matches('/');
    let host = if host.parse::<std::net::Ipv6Addr>().is_ok() { format!("[{host}]") } else { host.to_owned() };
    format!("{scheme}://{credentials}{host}:{port}")
}

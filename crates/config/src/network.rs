use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use reentry_base::{Problem, Result, Secret};
use serde::{Deserialize, Serialize};

use crate::{Options, template};

const TRUST_VARIABLES: [&str; 4] = ["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE"];
const PROXY_VARIABLES: [&str; 5] = ["https_proxy", "http_proxy", "all_proxy", "socks_proxy", "no_proxy"];
/// They say whose proxy setting applies on Linux, and where it is kept.
const DESKTOP_VARIABLES: [&str; 4] = ["XDG_CURRENT_DESKTOP", "XDG_CONFIG_HOME", "GSETTINGS_BACKEND", "DCONF_PROFILE"];
const INSECURE: &str = "NODE_TLS_REJECT_UNAUTHORIZED";

/// How to reach the network. It travels to the daemon with each login, because the daemon's own
/// environment is that of whichever host started it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Network {
    /// Proxy URLs may carry a password.
    pub http_proxy: Option<Secret>,
    pub https_proxy: Option<Secret>,
    #[serde(default)]
    pub proxy_source: ProxySource,
    /// The names of those that name its proxies.
    #[serde(default)]
    pub proxy_variables: Vec<String>,
    /// Those by which the system's setting is found.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub desktop_variables: BTreeMap<String, String>,
    pub no_proxy: String,
    pub proxy_loopback: bool,
    /// Files or folders.
    pub ca_files: Vec<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    pub ipv4: bool,
    pub cookies: bool,
    pub connect_timeout: Duration,
    pub allow_http: bool,
    pub allow_private: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProxySource {
    /// If they name no proxy, the system's setting applies.
    #[default]
    Variables,
    Option,
}

/// One program's variables that bear on the network.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Variables(BTreeMap<String, Secret>);

impl Variables {
    pub fn own() -> Self {
        Self::default().overlaid(|name| std::env::var(name).ok())
    }

    /// These, with those on top that `value_of` knows.
    pub fn overlaid(mut self, value_of: impl Fn(&str) -> Option<String>) -> Self {
        let proxies = PROXY_VARIABLES.into_iter().map(|name| vec![name.to_owned(), name.to_uppercase()]);
        let others = TRUST_VARIABLES.into_iter().chain([INSECURE]).chain(DESKTOP_VARIABLES);
        for spellings in others.map(|name| vec![name.to_owned()]).chain(proxies) {
            let given = |name: &String| Some((name.clone(), Secret::new(value_of(name)?.trim())));
            let values: Vec<_> =
                spellings.iter().filter_map(given).filter(|(_, value)| !value.expose().is_empty()).collect();
            if !values.is_empty() {
                self.0.retain(|name, _| !spellings.contains(name));
                self.0.extend(values);
            }
        }
        self
    }

    /// What to say to a person whose terminal has settings that `options` lack, and that a host may therefore lack too.
    pub fn not_in(&self, options: &Options) -> Vec<String> {
        let has_proxy = |name: &&str| {
            *name != "no_proxy" && options.proxy.is_none() && self.either_case(name, &mut Vec::new()).is_some()
        };
        let has_trust = |name: &&str| options.ca_file.is_empty() && self.get(name).is_some();
        let settings = [
            (PROXY_VARIABLES.into_iter().find(has_proxy), "--proxy"),
            (TRUST_VARIABLES.into_iter().find(has_trust), "--ca-file"),
        ];
        let warning = |(name, option): (Option<&str>, &str)| {
            Some(format!(
                "This terminal has {}, which many hosts do not pass on. If this server needs it, give its value with {option}.",
                name?
            ))
        };
        settings.into_iter().filter_map(warning).collect()
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(Secret::expose)
    }

    fn either_case(&self, name: &str, warnings: &mut Vec<String>) -> Option<String> {
        let (lower, upper) = (self.get(name), self.get(&name.to_uppercase()));
        if lower.zip(upper).is_some_and(|(lower, upper)| lower != upper) {
            warnings.push(format!("{} was ignored: {name} has another value, and wins.", name.to_uppercase()));
        }
        lower.or(upper).map(str::to_owned)
    }

    fn trusted_paths(&self, warnings: &mut Vec<String>) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        for (name, value) in TRUST_VARIABLES.into_iter().filter_map(|name| Some((name, self.get(name)?))) {
            let named = if name == "SSL_CERT_DIR" {
                std::env::split_paths(value).collect()
            } else {
                vec![PathBuf::from(value)]
            };
            for path in named.iter().filter_map(|path| std::path::absolute(path).ok()) {
                match path.metadata() {
                    Ok(found) if found.is_dir() || (found.is_file() && found.len() > 0) => paths.push(path),
                    Ok(found) if found.is_file() => {
                        warnings.push(format!("{name} was ignored: {} is empty.", path.display()))
                    }
                    _ => warnings.push(format!("{name} was ignored: {} is not a file or a folder.", path.display())),
                }
            }
        }
        paths
    }

    /// For https and for http, each with its variable's name.
    fn proxies(&self, warnings: &mut Vec<String>) -> [Option<(&'static str, String)>; 2] {
        let [https, http, all, socks] = ["https_proxy", "http_proxy", "all_proxy", "socks_proxy"]
            .map(|name| Some((name, self.either_case(name, warnings)?)));
        let socks =
            socks.map(|(name, socks)| (name, if socks.contains("://") { socks } else { format!("socks://{socks}") }));
        let http = http.or(all).or(socks);
        // As under mcp-remote, http_proxy serves https too when nothing more specific is set.
        [https.or(http.clone()), http]
    }
}

/// Refuses a value of `--proxy` that would put a password into a file.
pub fn check_proxy_option(text: &str) -> Result<()> {
    let rest = text.split_once("://").map_or(text, |(_, rest)| rest);
    // The colon in `${env:NAME}` begins no password.
    let credentials = rest.rsplit_once('@').map(|(credentials, _)| credentials.replace("${env:", "${"));
    let password = credentials.as_deref().and_then(|credentials| Some(credentials.split_once(':')?.1));
    let is_variable = |password: &str| password.starts_with("${") && password.find('}') == Some(password.len() - 1);
    if password.is_some_and(|password| !is_variable(password)) || !template::secret_names(text).is_empty() {
        let remedy =
            "Write it as http://USER:${PROXY_PASSWORD}@HOST:PORT, and set that variable; or set https_proxy instead.";
        return Err(Problem::config("--proxy takes a password only from a variable.", remedy));
    }
    Ok(())
}

/// `None` for no proxy at all.
fn proxy_option(text: &str) -> Result<Option<String>> {
    check_proxy_option(text)?;
    let url = template::expand_variables(text.trim(), "--proxy")?;
    if url.is_empty() {
        return Err(Problem::config("--proxy is empty.", "Give it a URL, or none for a direct connection."));
    }
    Ok(Some(url).filter(|url| !url.eq_ignore_ascii_case("none")))
}

impl Network {
    pub fn new(options: &Options, variables: &Variables, warnings: &mut Vec<String>) -> Result<Self> {
        if variables.get(INSECURE) == Some("0") {
            warnings
                .push(format!("{INSECURE} was ignored: certificates are always checked. Trust yours with --ca-file."));
        }
        let mut ca_files = options.ca_file.clone();
        for path in variables.trusted_paths(warnings) {
            if !ca_files.contains(&path) {
                ca_files.push(path);
            }
        }
        let (proxy_source, proxies) = match &options.proxy {
            Some(text) => (
                ProxySource::Option,
                proxy_option(text)?.map_or([None, None], |url| [Some(("", url.clone())), Some(("", url))]),
            ),
            None => (ProxySource::Variables, variables.proxies(warnings)),
        };
        let mut proxy_variables: Vec<_> =
            proxies.iter().flatten().map(|(name, _)| (*name).to_owned()).filter(|name| !name.is_empty()).collect();
        proxy_variables.dedup();
        let [https_proxy, http_proxy] = proxies.map(|proxy| proxy.map(|(_, url)| Secret::new(url)));
        let no_proxy: Vec<_> =
            options.no_proxy.iter().cloned().chain(variables.either_case("no_proxy", warnings)).collect();
        Ok(Self {
            https_proxy,
            http_proxy,
            proxy_source,
            proxy_variables,
            desktop_variables: DESKTOP_VARIABLES
                .into_iter()
                .filter_map(|name| Some((name.to_owned(), variables.get(name)?.to_owned())))
                .collect(),
            no_proxy: no_proxy.join(","),
            proxy_loopback: options.enable_proxy,
            ca_files,
            client_cert: options.client_cert.clone(),
            client_key: options.client_key.clone(),
            ipv4: options.ipv4,
            cookies: !options.disable_cookies,
            connect_timeout: Duration::from_secs_f64(options.connect_timeout.unwrap_or(10.0)),
            allow_http: options.allow_http,
            allow_private: options.allow_private_network,
        })
    }
}

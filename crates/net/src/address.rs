//! The addresses that a server sends, read as it must have meant them.

use std::net::IpAddr;

use reentry_base::web;
use reqwest::Response;
use url::{Host, Url};

use crate::reach::Reach;

/// The ends of names that resolve only inside one network.
const INNER_DOMAINS: [&str; 4] = [".internal", ".local", ".localdomain", ".svc"];

/// Where a redirect leads.
pub fn redirect_target(response: &Response) -> Option<Url> {
    let location = response.headers().get(http::header::LOCATION).filter(|_| response.status().is_redirection())?;
    resolve_on(response.url(), location.to_str().ok()?)
}

/// A reference that the server at `from` sent. One behind a TLS terminator often names itself
/// with `http`; that is read as the https origin that it came from.
pub fn resolve_on(from: &Url, reference: &str) -> Option<Url> {
    let mut target = from.join(reference).ok()?;
    if from.scheme() == "https" && target.scheme() == "http" && target.host() == from.host() {
        target.set_scheme("https").ok()?;
        target.set_port(from.port()).ok()?;
    }
    Some(target)
}

/// A server behind a reverse proxy or in a container often names itself by the address that it listens on.
/// If `named` looks like that from here, this is its path and query at the origin of `from`.
pub fn at_own_origin(from: &Url, named: &Url) -> Option<Url> {
    let is_wildcard = address(named).is_some_and(|address| address.is_unspecified());
    let lost_its_port = named.host() == from.host() && named.port().is_none();
    let lost_its_tls = named.host() == from.host() && (from.scheme(), named.scheme()) == ("https", "http");
    let is_out_of_sight = named.host() != from.host() && is_inner(named);
    let is_web = matches!(named.scheme(), "http" | "https");
    if !is_web || named.origin() == from.origin() || !(is_wildcard || lost_its_port || lost_its_tls || is_out_of_sight)
    {
        return None;
    }
    let mut meant = from.clone();
    meant.set_path(named.path());
    meant.set_query(named.query());
    Some(meant)
}

fn address(url: &Url) -> Option<IpAddr> {
    match url.host()? {
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
        Host::Domain(_) => None,
    }
}

fn is_inner(url: &Url) -> bool {
    let is_inner_name = |name: &str| !name.contains('.') || INNER_DOMAINS.iter().any(|end| name.ends_with(end));
    web::is_loopback(url)
        || url.domain().is_some_and(is_inner_name)
        || address(url).is_some_and(|address| Reach::of(address) != Reach::Public)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meant(named: &str) -> Option<String> {
        let from = Url::parse("https://mcp.example.com:8443/sse?key=1").unwrap();
        at_own_origin(&from, &Url::parse(named).unwrap()).map(String::from)
    }

    #[test]
    fn a_listening_address_is_read_as_the_servers_own() {
        let origins =
            ["http://0.0.0.0:8000", "http://[::]", "http://localhost:3000", "http://10.0.0.7", "http://app:80"];
        for origin in origins.into_iter().chain(["http://app.ns.svc.cluster.local", "https://mcp.example.com"]) {
            assert_eq!(meant(&format!("{origin}/m?s=2")).unwrap(), "https://mcp.example.com:8443/m?s=2", "{origin}");
        }
    }

    #[test]
    fn an_address_that_may_be_right_is_left_alone() {
        for named in
            ["https://other.example.com/m", "https://mcp.example.com:9/m", "https://203.0.113.7/", "ftp://app/m"]
        {
            assert_eq!(meant(named), None, "{named}");
        }
    }
}

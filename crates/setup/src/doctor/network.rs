//! The route and the trust of one login, as its requests will find them.

use std::time::Duration;

use reentry_base::{Problem, Result, web};
use reentry_config::LoginSpec;
use reentry_net::{Proxy, Route};
use tokio::time::timeout;
use url::{Host, Url};

use super::section::Section;

/// False if no request can be sent.
pub(super) async fn examine(login: &LoginSpec, section: &mut Section) -> bool {
    // Its provider may speak https where the server does not.
    let is_trusting = match reentry_net::describe_trust(&login.network) {
        Err(problem) if login.url.scheme() != "https" => {
            section.warn("trust", problem);
            true
        }
        trust => section.require("trust", trust),
    };
    let route = match Route::of(&login.network, &login.url) {
        Ok(route) => route,
        Err(problem) => return section.require("proxy", Err(problem)),
    };
    let (url, patience, source) = (&login.url, login.network.connect_timeout, &route.source);
    if let Some(proxy) = route.proxy_for(url) {
        if matches!(proxy.scheme.as_str(), "socks4" | "socks5") {
            section.require("dns", look_up(url, patience).await);
        } else {
            section.skip("dns", "The proxy looks the name up.");
        }
        return section.require("proxy", reach(proxy, source, patience).await) && is_trusting;
    }
    let has_own_proxy = login.network.https_proxy.is_some();
    match &route.unfollowed {
        Some(problem) => section.warn("proxy", problem.clone()),
        None if route.has_proxy() => {
            section.pass("proxy", format!("Bypassed for this address; the proxy is from {source}."))
        }
        None if !source.is_empty() => section.pass("proxy", format!("Direct, by {source}.")),
        None if web::is_loopback(url) && has_own_proxy => {
            section.pass("proxy", "Bypassed for this address, which is on this machine.")
        }
        None => section.pass("proxy", "None is set."),
    }
    section.require("dns", look_up(url, patience).await) && is_trusting
}

async fn look_up(url: &Url, patience: Duration) -> Result<String> {
    let Some(Host::Domain(name)) = url.host().filter(|_| !web::is_loopback(url)) else {
        return Ok("The URL needs no look-up.".to_owned());
    };
    match timeout(patience, tokio::net::lookup_host((name, 0))).await.map(|found| found.map(Iterator::count)) {
        Ok(Ok(1)) => Ok(format!("{name} has 1 address.")),
        Ok(Ok(count @ 2..)) => Ok(format!("{name} has {count} addresses.")),
        _ => Err(Problem::offline(
            format!("The name {name} could not be resolved."),
            "Check its spelling, your network and any VPN.",
        )),
    }
}

async fn reach(proxy: &Proxy, source: &str, patience: Duration) -> Result<String> {
    let remedy = format!("It is from {source}. Correct it there, or give another with --proxy.");
    match timeout(patience, tokio::net::TcpStream::connect(format!("{}:{}", proxy.host, proxy.port))).await {
        Ok(Ok(_)) => Ok(format!("Through {proxy}, from {source}.")),
        Ok(Err(error)) => Err(Problem::offline(format!("Could not connect to the proxy {proxy}: {error}."), remedy)),
        Err(_) => Err(Problem::offline(format!("The proxy {proxy} did not answer in time."), remedy)),
    }
}

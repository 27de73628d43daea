use std::error::Error;

use reentry_base::{Problem, text, web};
use reentry_config::Network;
use url::Url;

use crate::header_limits::{MAX_HEADER_BYTES, MAX_HEADERS};
use crate::route::Route;
use crate::tls;

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    // `io::Error::source` skips the error that it wraps.
    std::iter::successors(Some(error), |error| {
        match error.downcast_ref::<std::io::Error>().and_then(std::io::Error::get_ref) {
            Some(inner) => Some(inner),
            None => (*error).source(),
        }
    })
}

/// The innermost message. The outer ones quote the URL, whose query may hold a key.
pub(crate) fn root_cause(error: &reqwest::Error) -> String {
    causes(error)
        .skip(1)
        .last()
        .map_or_else(|| "the request failed".to_owned(), |cause| text::plain(&cause.to_string(), 200))
}

fn is_out_of_files(error: &std::io::Error) -> bool {
    // EMFILE on Linux and macOS. The standard library has no stable kind for it.
    error.raw_os_error() == Some(24)
}

/// The `h2` crate does not tell oversized headers from other faults of the peer's.
fn is_refused_reply(error: &h2::Error) -> bool {
    let reasons = [h2::Reason::PROTOCOL_ERROR, h2::Reason::COMPRESSION_ERROR, h2::Reason::ENHANCE_YOUR_CALM];
    error.is_library() && error.reason().is_some_and(|reason| reasons.contains(&reason))
}

/// The library keeps the types of a proxy's errors to itself, so its phrases are all that there is to translate.
fn in_plain_words(detail: String) -> String {
    const WANTS_PASSWORD: &str = "the proxy wants a user name and a password";
    let translations = [
        ("proxy authorization required", WANTS_PASSWORD),
        ("does not support user/pass", WANTS_PASSWORD),
        ("credentials not accepted", "the proxy refuses the password"),
        ("tunnel error: unsuccessful", "the proxy refuses the password or this server, or cannot reach it"),
        ("failed to create underlying connection", "the proxy does not answer"),
    ];
    translations.into_iter().find(|(phrase, _)| detail.contains(phrase)).map_or(detail, |(_, plain)| plain.to_owned())
}

/// A failed request as a cause and a remedy.
pub(crate) fn explain(error: &reqwest::Error, url: &Url, route: &Route, network: &Network) -> Problem {
    let problem = explain_alone(error, url, route, network);
    match route.unfollowed.as_ref().filter(|_| error.is_connect() || error.is_timeout()) {
        Some(unfollowed) => Problem { remedy: format!("{} {unfollowed}", problem.remedy), ..problem },
        None => problem,
    }
}

fn explain_alone(error: &reqwest::Error, url: &Url, route: &Route, network: &Network) -> Problem {
    if let Some(problem) = causes(error).find_map(|cause| cause.downcast_ref::<Problem>()) {
        return problem.clone();
    }
    let (host, detail) = (web::domain(url), root_cause(error));
    let proxy = route.proxy_for(url);
    if let Some(failed) = causes(error).find_map(|cause| cause.downcast_ref::<rustls::Error>()) {
        let (cause, remedy) = tls::explain(failed, network.client_cert.is_some());
        let secure_proxy =
            proxy.filter(|proxy| proxy.scheme == "https").map(|proxy| format!(", or to its proxy {proxy}"));
        let host = host + &secure_proxy.unwrap_or_default();
        return Problem::offline(format!("No secure connection to {host}: {cause}."), remedy);
    }
    if causes(error).filter_map(|cause| cause.downcast_ref::<hyper::Error>()).any(hyper::Error::is_parse_too_large) {
        let cause = format!("{host} sent more than {MAX_HEADERS} headers, or {} KiB of them.", MAX_HEADER_BYTES >> 10);
        return Problem::remote(cause, "Tell its operator.");
    }
    if causes(error).filter_map(|cause| cause.downcast_ref()).any(is_refused_reply) {
        let limit = MAX_HEADER_BYTES >> 10;
        let cause = format!("{host} sent more than {limit} KiB of headers, or broke the rules of HTTP/2.");
        // It may have ended the whole connection, whose other streams are then worth opening again.
        return Problem::offline(cause, "Tell its operator.");
    }
    if causes(error).filter_map(|cause| cause.downcast_ref()).any(is_out_of_files) {
        let cause = format!("Could not connect to {host}: this process has as many files open as it may.");
        return Problem::offline(cause, "Make fewer calls at once, or raise the hard limit (`ulimit -Hn`).");
    }
    let is_cut_off = |error: &std::io::Error| error.kind() == std::io::ErrorKind::UnexpectedEof;
    let detail = if causes(error).filter_map(|cause| cause.downcast_ref()).any(is_cut_off) {
        "it closed the connection without an answer".to_owned()
    } else if proxy.is_some() {
        in_plain_words(detail)
    } else {
        detail
    };
    let through = proxy.map(|proxy| format!(" through the proxy {proxy}")).unwrap_or_default();
    let check_proxy = format!(
        "That proxy is from {}. Check its address and any password, and that the server is up; --no-proxy lists hosts that go direct.",
        route.source
    );
    let remedy = match (proxy.is_some(), error.is_timeout()) {
        (true, _) => &check_proxy,
        (false, true) if !error.is_connect() => "Try again in a moment.",
        (false, true) => "Check your network; --connect-timeout allows longer, and --ipv4 avoids a broken IPv6 route.",
        (false, false) => "Check the URL and your network, and that the server is up.",
    };
    let cause = match (error.is_connect(), error.is_timeout()) {
        (_, true) => format!("{host} did not answer in time{through}."),
        (true, false) => format!("Could not connect to {host}{through}: {detail}."),
        (false, false) => format!("The connection to {host}{through} broke: {detail}."),
    };
    Problem::offline(cause, remedy)
}

/// "HTTP 404 Not Found".
pub fn status_line(status: http::StatusCode) -> String {
    format!("HTTP {} {}", status.as_u16(), status.canonical_reason().unwrap_or_default()).trim_end().to_owned()
}

/// The gist of a body, to follow a status in a message: empty, or ` ("…")`.
pub fn excerpt(body: &[u8]) -> String {
    let body = String::from_utf8_lossy(&body[..body.len().min(8192)]);
    if body.trim_start().starts_with('<') {
        let title = body
            .split_once("<title>")
            .and_then(|(_, rest)| rest.split_once('<'))
            .map(|(title, _)| text::plain(title, 80));
        return title.map_or_else(|| " (a web page)".to_owned(), |title| format!(" (a web page, \"{title}\")"));
    }
    let gist = text::plain(&body, 200);
    if gist.is_empty() { gist } else { format!(" (\"{gist}\")") }
}

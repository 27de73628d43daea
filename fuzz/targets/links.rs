//! Deep links, redirects and a server's references yield nothing but what they are allowed to.
#![no_main]
#![allow(dead_code, reason = "the private modules of other crates are compiled in whole")]

#[path = "../../crates/daemon/src/sign_in/callback.rs"]
mod callback;
#[path = "../../crates/daemon/src/dead_ends.rs"]
mod dead_ends;
#[path = "../../crates/desktop/src/launch.rs"]
mod launch;
#[path = "../../crates/daemon/src/record.rs"]
mod record;

use reentry_base::{text, web};
use url::Url;

libfuzzer_sys::fuzz_target!(|link: &str| {
    match launch::Launch::parse(&[link.to_owned()]) {
        Ok(launch::Launch::Link(id)) => assert!(id.len() <= 256 && id.bytes().all(|byte| byte.is_ascii_graphic())),
        Err(problem) => assert!(!problem.cause.contains(text::is_invisible)),
        Ok(_) => assert!(link.starts_with('-')),
    }
    if let Some(callback) = callback::Callback::parse(link, None) {
        let states = url::form_urlencoded::parse(link.as_bytes()).filter(|(key, _)| key == "state");
        assert!(states.map(|(_, state)| state).all(|state| state == callback.state));
    }
    let server = Url::parse("https://mcp.example.com/mcp").unwrap();
    if let Some(url) = reentry_net::resolve_on(&server, link) {
        assert!(url.host() != server.host() || url.scheme() != "http");
        assert!(!web::is_secure(&url) || url.scheme() == "https" || (url.scheme() == "http" && web::is_loopback(&url)));
        assert!(!(web::redacted(&url) + &web::domain(&url)).contains(|c| c == '?' || text::is_invisible(c)));
    }
    if let Ok(url) = reentry_config::parse_url(link, false) {
        assert!(web::is_secure(&url));
    }
});

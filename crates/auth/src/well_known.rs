//! The URLs of discovery: where metadata may be, and what a server may be called in it.

use std::borrow::Cow;

use reentry_base::web;
use url::Url;

const RESOURCE_DOCUMENT: &str = "/.well-known/oauth-protected-resource";
const OAUTH_DOCUMENT: &str = "/.well-known/oauth-authorization-server";
const OPENID_DOCUMENT: &str = "/.well-known/openid-configuration";

/// Where a server's own metadata may be. RFC 9728 would add the query, but that may hold a key,
/// and a redirect could take it anywhere.
pub(crate) fn resource_document_urls(server: &Url) -> [Url; 3] {
    let under = |path: &str| at(server, &format!("{RESOURCE_DOCUMENT}{}", if path == "/" { "" } else { path }));
    [under(server.path()), under(server.path().trim_end_matches('/')), under("")]
}

/// Where an issuer's metadata may be: the specification's order, then the form that older Keycloak uses.
pub(crate) fn provider_document_urls(issuer: &Url) -> Vec<Url> {
    let path = issuer.path().trim_end_matches('/');
    let paths = [
        format!("{OAUTH_DOCUMENT}{path}"),
        format!("{OPENID_DOCUMENT}{path}"),
        format!("{path}{OPENID_DOCUMENT}"),
        format!("{path}{OAUTH_DOCUMENT}"),
    ];
    paths.iter().take(if path.is_empty() { 2 } else { 4 }).map(|path| at(issuer, path)).collect()
}

/// Some servers name the provider's document instead of the provider.
pub(crate) fn issuer_named_by(named: &str) -> String {
    named.replacen(OAUTH_DOCUMENT, "", 1).replacen(OPENID_DOCUMENT, "", 1)
}

/// A resource or issuer that `server` names by its listening address, as it is called from here.
pub(crate) fn meant_name(server: &Url, stated: &str) -> Option<String> {
    let meant = reentry_net::at_own_origin(server, &Url::parse(stated).ok()?)?;
    // Parsing adds a slash to a bare origin, and these names are compared byte for byte.
    let is_bare = meant.path() == "/" && meant.query().is_none() && !stated.ends_with('/');
    Some(if is_bare { meant.origin().ascii_serialization() } else { meant.into() })
}

pub(crate) fn at(origin: &Url, path: &str) -> Url {
    let mut url = origin.clone();
    url.set_path(path);
    url.set_query(None);
    url
}

/// The server's name as a resource: with no query, which may hold a key, and no needless slash.
pub(crate) fn canonical(server: &Url) -> String {
    if server.path() == "/" { server.origin().ascii_serialization() } else { web::redacted(server) }
}

/// Whether `resource` is the server, or a parent of it by whole segments, and not for another tenant by its query.
pub(crate) fn covers(resource: &str, server: &Url) -> bool {
    let Some(resource) = Url::parse(resource).ok().filter(|resource| resource.origin() == server.origin()) else {
        return false;
    };
    let contradicts = |named: (Cow<str>, Cow<str>)| {
        server.query_pairs().any(|(key, _)| key == named.0) && !server.query_pairs().any(|pair| pair == named)
    };
    let rest = server.path().strip_prefix(resource.path().trim_end_matches('/'));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/')) && !resource.query_pairs().any(contradicts)
}

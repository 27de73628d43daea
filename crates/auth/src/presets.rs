//! What particular providers need and do not say in their metadata.
//!
//! Auth0, Okta and Keycloak need no row: their habits are handled for every provider.

use reentry_base::text::glob_matches;
use url::Url;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Offline {
    IfAdvertised,
    Always,
    Never,
}

pub(crate) struct Preset {
    /// Patterns for the labels of the issuer's host; a `*` never crosses a dot.
    hosts: &'static [&'static str],
    /// It supports S256 without saying so.
    pub assume_pkce: bool,
    pub omit_resource: bool,
    /// When to ask for the scope `offline_access`.
    pub offline_scope: Offline,
    /// Authorization parameters without which it issues no refresh token.
    pub offline_params: &'static [(&'static str, &'static str)],
    pub device_endpoint: Option<&'static str>,
    /// It takes a client's secret in the body, without saying so.
    pub secret_in_body: bool,
    /// It has no default scopes, and a refresh has to repeat those that were asked for.
    pub needs_scope: bool,
    /// It finds a JWT's key by its certificate's thumbprint, and wants the JWT addressed to the endpoint.
    pub jwt_by_thumbprint: bool,
    /// Another issuer that its metadata has been seen to name.
    alias: Option<&'static str>,
    /// Its issuer names the tenant by id, even when the tenant was asked for by another name.
    tenant_in_issuer: bool,
}

const NONE: Preset = Preset {
    hosts: &[],
    assume_pkce: false,
    omit_resource: false,
    offline_scope: Offline::IfAdvertised,
    offline_params: &[],
    device_endpoint: None,
    secret_in_body: false,
    needs_scope: false,
    jwt_by_thumbprint: false,
    alias: None,
    tenant_in_issuer: false,
};

static PRESETS: [Preset; 5] = [
    // Google
    Preset {
        hosts: &["accounts.google.com"],
        offline_scope: Offline::Never,
        offline_params: &[("access_type", "offline"), ("prompt", "consent")],
        ..NONE
    },
    // Microsoft Entra
    Preset {
        hosts: &[
            "login.microsoftonline.com",
            "login.microsoftonline.us",
            "login.partner.microsoftonline.cn",
            "*.ciamlogin.com",
        ],
        assume_pkce: true,
        omit_resource: true,
        offline_scope: Offline::Always,
        needs_scope: true,
        jwt_by_thumbprint: true,
        tenant_in_issuer: true,
        ..NONE
    },
    // GitHub
    Preset {
        hosts: &["github.com"],
        device_endpoint: Some("https://github.com/login/device/code"),
        secret_in_body: true,
        ..NONE
    },
    // Slack
    Preset { hosts: &["mcp.slack.com"], alias: Some("https://slack.com"), ..NONE },
    // Amazon Cognito
    Preset {
        hosts: &["cognito-idp.*.amazonaws.com", "issuer-cognito-idp.*.amazonaws.com"],
        assume_pkce: true,
        offline_scope: Offline::Never,
        ..NONE
    },
];

impl Preset {
    pub fn of(issuer: &str) -> &'static Self {
        let url = Url::parse(issuer).ok().filter(|url| url.scheme() == "https");
        let host = url.as_ref().and_then(Url::host_str).unwrap_or_default();
        let matches =
            |pattern: &&str| pattern.matches('.').count() == host.matches('.').count() && glob_matches(pattern, host);
        PRESETS.iter().find(|preset| preset.hosts.iter().any(matches)).unwrap_or(&NONE)
    }

    /// Whether `received` is this provider's known way of saying `expected`.
    pub fn same_issuer(&self, expected: &str, received: &str) -> bool {
        self.alias == Some(received) || (self.tenant_in_issuer && same_but_for_tenant(expected, received))
    }
}

/// An alias such as `common` may turn into a tenant's id, but one id never into another.
fn same_but_for_tenant(expected: &str, received: &str) -> bool {
    let is_id =
        |tenant: &str| tenant.len() == 36 && tenant.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    let parts = |issuer| str::split(issuer, '/').collect::<Vec<_>>();
    match (parts(expected).as_slice(), parts(received).as_slice()) {
        (["https:", "", host, alias, version], ["https:", "", same_host, tenant, same_version]) => {
            let is_resolved = !is_id(alias) && (is_id(tenant) || *tenant == "{tenantid}");
            // External ID answers at a tenant's name, and issues under a host that is named by its id.
            let is_external_id = host.ends_with(".ciamlogin.com")
                && is_id(tenant)
                && same_host.strip_suffix(".ciamlogin.com") == Some(tenant)
                && host.split('.').next().is_some_and(|name| !is_id(name) || name == *tenant);
            version == same_version
                && ((host == same_host && is_resolved) || (is_external_id && (is_resolved || alias == tenant)))
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn look_alike_hosts_get_no_preset() {
        assert!(Preset::of("https://cognito-idp.eu-west-1.amazonaws.com/pool").assume_pkce);
        for issuer in [
            "https://cognito-idp.bucket.s3.amazonaws.com",
            "https://login.microsoftonline.com.example.com",
            "http://login.microsoftonline.com",
        ] {
            assert!(!Preset::of(issuer).assume_pkce, "{issuer}");
        }
    }

    #[test]
    fn one_tenant_never_stands_for_another() {
        let issuer = |tenant: &str| format!("https://login.microsoftonline.com/{tenant}/v2.0");
        let (one, another) =
            (issuer("11111111-1111-1111-1111-111111111111"), issuer("22222222-2222-2222-2222-222222222222"));
        let entra = Preset::of(&one);
        assert!(
            entra.same_issuer(&issuer("common"), &issuer("{tenantid}"))
                && entra.same_issuer(&issuer("{tenantid}"), &one)
        );
        assert!(
            !entra.same_issuer(&one, &another)
                && !entra.same_issuer(&issuer("common"), &one.replace("microsoftonline", "example"))
        );
    }
}

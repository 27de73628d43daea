//! The logins that `config.toml` names.

use reentry_base::Result;
use reentry_config::{Config, Header, LoginId, LoginSpec};
use url::Url;

/// What is known of a login before its record is read.
pub(crate) struct Identity {
    pub name: Option<String>,
    pub url: Url,
    pub account: String,
    pub headers: Vec<Header>,
}

pub(crate) fn login(config: &Config, name: &str) -> Result<(LoginId, Identity)> {
    let (typed_url, options) = config.entry(name)?;
    let identity = Identity {
        name: Some(name.to_owned()),
        url: reentry_config::parse_url(typed_url, options.allow_http)?,
        account: options.account_name().to_owned(),
        headers: Header::collect(options, &mut Vec::new())?,
    };
    Ok((LoginSpec::id_of(typed_url, options, config)?, identity))
}

/// The name under which `config.toml` has a login.
pub(crate) fn name_of(config: &Config, id: &LoginId) -> Option<String> {
    config.names().find(|name| login(config, name).is_ok_and(|(own, _)| own == *id)).map(str::to_owned)
}

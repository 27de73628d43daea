//! `--max-scopes`, applied to what a provider issues.

use reentry_auth::Tokens;
use reentry_base::{Problem, Result, Scopes};
use reentry_config::LoginSpec;

/// Scopes that say who the person is, which providers add unasked.
pub(crate) const IDENTITY_SCOPES: &str = "openid profile email offline_access";

/// Refuses a token that is wider than the ceiling, whoever widened it.
pub(crate) fn check_ceiling(spec: &LoginSpec, tokens: &Tokens) -> Result<()> {
    let beyond =
        spec.max_scopes.as_ref().map(|ceiling| tokens.scopes.without(ceiling).without(&Scopes::parse(IDENTITY_SCOPES)));
    match beyond.filter(|beyond| !beyond.is_empty()) {
        Some(beyond) => Err(Problem::remote(
            format!(
                "The provider issued a token with the scopes \"{beyond}\", which --max-scopes does not allow, so it was not used."
            ),
            "Withdraw Reentry's earlier grant at the provider, or raise the ceiling.",
        )),
        None => Ok(()),
    }
}

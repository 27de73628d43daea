//! TLS for one login: rustls on `ring`, with what company networks need and those two lack.

mod algorithms;
mod certificate;
mod explain;
mod flaw;
mod identity;
mod nist_p521;
mod trust;
mod verifier;

use std::sync::Arc;

pub(crate) use explain::explain;
pub use identity::own_certificate;
use reentry_base::{Problem, Result};
use reentry_config::Network;
use rustls::ClientConfig;
pub use trust::describe_trust;

use self::trust::Trust;
use self::verifier::Verifier;

/// Without `is_needed` it trusts nobody, which saves a plain http server the time to load the system's authorities.
pub(crate) fn config(network: &Network, is_needed: bool) -> Result<ClientConfig> {
    let provider = Arc::new(algorithms::provider());
    let unusable = |error| Problem::local(format!("Could not set up TLS: {error}."), "Check --ca-file.");
    let trust = if is_needed { Trust::of(network)? } else { Trust::default() };
    let verifier = Arc::new(Verifier::new(trust, provider.clone()).map_err(unusable)?);
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions().map_err(unusable)?;
    // "Dangerous" is the library's word for any verifier but its own.
    let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
    let mut config = match if is_needed { identity::of(network)? } else { None } {
        Some(identity) => builder.with_client_cert_resolver(Arc::new(identity)),
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

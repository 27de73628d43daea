//! A signed JWT in place of a client secret (RFC 7523).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use reentry_base::{Problem, Result, Timestamp, random_id};
use reentry_config::ConfiguredClient;
use reentry_net::pem;
use serde_json::json;
use sha2::{Digest, Sha256};

pub(crate) const TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// Okta refuses one from the future, and this machine's clock may be fast.
const BACKDATED_SECONDS: u64 = 30;
/// The most that Auth0 allows.
const LIFETIME_SECONDS: u64 = 300;

/// With `by_thumbprint`, a certificate that lies beside the key is named in the header, as one in `certificate_file` always is.
pub(crate) fn sign(
    client: Option<&ConfiguredClient>,
    audience: &str,
    by_thumbprint: bool,
    now: Timestamp,
) -> Result<String> {
    let unusable = || {
        let remedy = "Give an unencrypted PEM key (RSA, P-256, P-384 or Ed25519) as private_key_file, and a signing_algorithm that fits it.";
        Problem::config("The client's private key cannot sign.", remedy)
    };
    let client = client.ok_or_else(unusable)?;
    let key_file = client.private_key.as_ref().ok_or_else(unusable)?.expose();
    let certificate = match &client.certificate {
        Some(file) => {
            Some(reentry_net::own_certificate(&format!("{key_file}\n{}", file.expose())).ok_or_else(|| {
                Problem::config(
                    "certificate_file holds no certificate of the client's private key.",
                    "Give the one that the provider has on file, as PEM.",
                )
            })?)
        }
        None => reentry_net::own_certificate(key_file).filter(|_| by_thumbprint),
    };
    let thumbprint = certificate.map(|certificate| URL_SAFE_NO_PAD.encode(Sha256::digest(certificate)));
    let pem = pem::private_key_alone(key_file).ok_or_else(unusable)?;
    let pem = pem.as_bytes();
    let key = EncodingKey::from_rsa_pem(pem)
        .or_else(|_| EncodingKey::from_ec_pem(pem))
        .or_else(|_| EncodingKey::from_ed_pem(pem))
        .map_err(|_| unusable())?;
    let algorithms = match &client.signing_algorithm {
        Some(name) => vec![name.parse().map_err(|_| unusable())?],
        None if by_thumbprint && thumbprint.is_some() => vec![Algorithm::PS256, Algorithm::ES256],
        None => vec![Algorithm::RS256, Algorithm::ES256, Algorithm::ES384, Algorithm::EdDSA],
    };
    let issued = now.seconds().saturating_sub(BACKDATED_SECONDS);
    let claims = json!({ "iss": client.id, "sub": client.id, "aud": audience, "jti": random_id(), "iat": issued, "nbf": issued, "exp": issued + LIFETIME_SECONDS });
    let signed = |algorithm| {
        jsonwebtoken::encode(
            &Header { kid: client.key_id.clone(), x5t_s256: thumbprint.clone(), ..Header::new(algorithm) },
            &claims,
            &key,
        )
        .ok()
    };
    algorithms.into_iter().find_map(signed).ok_or_else(unusable)
}

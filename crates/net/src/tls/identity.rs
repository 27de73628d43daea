//! The client's own certificate and key.

use std::sync::Arc;

use reentry_base::{Problem, Result};
use reentry_config::Network;
use reentry_config::text::Text;
use rustls::pki_types::CertificateDer;
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};

use super::algorithms::rings_own;
use super::certificate::Certificate;
use super::nist_p521::ClientKey;
use crate::pem;

pub(super) fn of(network: &Network) -> Result<Option<SingleCertAndKey>> {
    // The key's own file comes first, in case the other has a key too.
    let files = network.client_key.iter().chain(&network.client_cert);
    let texts = files.map(|path| Text::required(path, "--client-cert or --client-key")).collect::<Result<Vec<_>>>()?;
    if texts.is_empty() {
        return Ok(None);
    }
    let text = texts.join("\n");
    let (key, mut others) = (signing_key(&text)?, pem::certificates(&text));
    if others.is_empty() {
        return Err(Problem::config(
            "There is a client key, and no certificate for it.",
            "Give that as PEM, with --client-cert.",
        ));
    }
    let own = position_of(&*key, &others).ok_or_else(|| {
        Problem::config(
            "The client's key does not belong to its certificate.",
            "Give the key that the certificate was made for, with --client-key.",
        )
    })?;
    let mut chain = vec![others.remove(own)];
    while let Some(issuer) = chain.last().and_then(|last| issuer_among(last, &others)) {
        chain.push(others.remove(issuer));
    }
    // Names that differ only in their encoding do not match here, and may at the server.
    chain.append(&mut others);
    chain.dedup();
    // The library's own check of the pair reads only certificates of version 3.
    Ok(Some(CertifiedKey::new(chain, key).into()))
}

/// The certificate in this PEM text that belongs to the key in it.
pub fn own_certificate(text: &str) -> Option<Vec<u8>> {
    let certificates = pem::certificates(text);
    Some(certificates.get(position_of(&*signing_key(text).ok()?, &certificates)?)?.to_vec())
}

fn signing_key(text: &str) -> Result<Arc<dyn SigningKey>> {
    let Some(key) = pem::private_key(text) else {
        return Err(match pem::has_encrypted_key(text) {
            true => Problem::config(
                "The client's key is encrypted.",
                "Write a plain copy with `openssl pkey -in KEY -out plain.key`, and give that with --client-key.",
            ),
            false => Problem::config(
                "There is a client certificate, and no key for it.",
                "Give that as PEM, with --client-key.",
            ),
        });
    };
    if let Some(key) = ClientKey::read(&key) {
        return Ok(Arc::new(key));
    }
    rings_own().key_provider.load_private_key(key).map_err(|_| {
        Problem::config(
            "The client's key is of a kind that Reentry cannot use.",
            "Use RSA of 2,048 to 4,096 bits, P-256, P-384, P-521 or Ed25519.",
        )
    })
}

fn position_of(key: &dyn SigningKey, certificates: &[CertificateDer]) -> Option<usize> {
    let public = key.public_key()?;
    certificates
        .iter()
        .position(|der| Certificate::parse(der).is_some_and(|certificate| certificate.public_key() == public))
}

fn issuer_among(issued: &CertificateDer, certificates: &[CertificateDer]) -> Option<usize> {
    let issued = Certificate::parse(issued)?;
    certificates.iter().position(|der| Certificate::parse(der).is_some_and(|issuer| issued.is_issued_by(&issuer)))
}

//! PEM files as people have them: keys, certificates and comments in any order.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use p256::pkcs8::EncodePrivateKey;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5280::{ANY_EXTENDED_KEY_USAGE, ID_KP_SERVER_AUTH};
use x509_cert::der::{AnyRef, Reader, SliceReader, Tag, TagNumber, Tagged};

/// The label and the bytes of each block that can be read.
fn blocks(text: &str) -> impl Iterator<Item = (&str, Vec<u8>)> {
    text.split("-----BEGIN ").skip(1).filter_map(|block| {
        let (label, rest) = block.split_once("-----")?;
        let encoded: String = rest.split_once("-----END ")?.0.split_whitespace().collect();
        Some((label, STANDARD.decode(encoded).ok()?))
    })
}

pub fn certificates(text: &str) -> Vec<CertificateDer<'static>> {
    let certificate = |(label, bytes): (&str, Vec<u8>)| match label {
        "CERTIFICATE" | "X509 CERTIFICATE" => Some(bytes),
        "TRUSTED CERTIFICATE" => trusted_for_servers(&bytes),
        _ => None,
    };
    blocks(text).filter_map(certificate).map(CertificateDer::from).collect()
}

/// OpenSSL appends the purposes for which such a certificate is trusted, and those for which it is not.
fn trusted_for_servers(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut reader = SliceReader::new(bytes).ok()?;
    let certificate = reader.tlv_bytes().ok()?.to_vec();
    let notes: Vec<AnyRef> = if reader.is_finished() { Vec::new() } else { reader.decode().ok()? };
    for note in notes {
        let names_servers = || {
            let mut purposes = SliceReader::new(note.value()).ok()?;
            let mut purposes = std::iter::from_fn(|| purposes.decode::<ObjectIdentifier>().ok());
            Some(purposes.any(|purpose| [ID_KP_SERVER_AUTH, ANY_EXTENDED_KEY_USAGE].contains(&purpose)))
        };
        match note.tag() {
            Tag::Sequence if !names_servers()? => return None,
            Tag::ContextSpecific { number: TagNumber::N0, .. } if names_servers()? => return None,
            _ => {}
        }
    }
    Some(certificate)
}

/// The first key that is not encrypted.
pub fn private_key(text: &str) -> Option<PrivateKeyDer<'static>> {
    blocks(text).find_map(|(label, bytes)| match label {
        "PRIVATE KEY" => Some(PrivateKeyDer::Pkcs8(bytes.into())),
        "RSA PRIVATE KEY" => Some(PrivateKeyDer::Pkcs1(bytes.into())),
        "EC PRIVATE KEY" => Some(PrivateKeyDer::Pkcs8(sec1_as_pkcs8(&bytes)?.into())),
        _ => None,
    })
}

/// That key alone, in a form that every library reads.
pub fn private_key_alone(text: &str) -> Option<String> {
    let key = private_key(text)?;
    let label = if matches!(key, PrivateKeyDer::Pkcs1(_)) { "RSA PRIVATE KEY" } else { "PRIVATE KEY" };
    Some(format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", STANDARD.encode(key.secret_der())))
}

pub fn has_encrypted_key(text: &str) -> bool {
    text.contains("BEGIN ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED")
}

fn sec1_as_pkcs8(key: &[u8]) -> Option<Vec<u8>> {
    // Smallest first, since a short key would also pass for one of a larger curve.
    let document = (p256::SecretKey::from_sec1_der(key).map(|key| key.to_pkcs8_der()))
        .or_else(|_| p384::SecretKey::from_sec1_der(key).map(|key| key.to_pkcs8_der()))
        .or_else(|_| p521::SecretKey::from_sec1_der(key).map(|key| key.to_pkcs8_der()));
    Some(document.ok()?.ok()?.as_bytes().to_vec())
}

//! `ring`'s algorithms, and the ECDSA that it lacks: the curve P-521, and SHA-512 on any curve.
//!
//! aws-lc would bring most of these, and a C build that is several times as large.

use std::sync::LazyLock;

use p256::ecdsa::signature::hazmat::PrehashVerifier;
use ring::digest::{self, SHA256, SHA384, SHA512};
use rustls::SignatureScheme;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id};

use super::nist_p521::KeyExchange;

type Algorithm = &'static dyn SignatureVerificationAlgorithm;

#[derive(Debug)]
enum Curve {
    P256,
    P384,
    P521,
}

#[derive(Debug)]
struct Ecdsa(Curve, &'static digest::Algorithm, AlgorithmIdentifier);

static P521_SHA256: Ecdsa = Ecdsa(Curve::P521, &SHA256, alg_id::ECDSA_SHA256);
static P521_SHA384: Ecdsa = Ecdsa(Curve::P521, &SHA384, alg_id::ECDSA_SHA384);
static P521_SHA512: Ecdsa = Ecdsa(Curve::P521, &SHA512, alg_id::ECDSA_SHA512);
static P384_SHA512: Ecdsa = Ecdsa(Curve::P384, &SHA512, alg_id::ECDSA_SHA512);
static P256_SHA512: Ecdsa = Ecdsa(Curve::P256, &SHA512, alg_id::ECDSA_SHA512);

pub(super) fn provider() -> CryptoProvider {
    static SIGNATURES: LazyLock<WebPkiSupportedAlgorithms> = LazyLock::new(signatures);
    let mut provider = rings_own();
    provider.kx_groups.push(&KeyExchange);
    provider.signature_verification_algorithms = *SIGNATURES;
    provider
}

pub(super) fn rings_own() -> CryptoProvider {
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is small and builds anywhere")]
    rustls::crypto::ring::default_provider()
}

/// TLS 1.3 takes only the first algorithm of a scheme. In TLS 1.2 a scheme names just the hash, for any curve.
fn signatures() -> WebPkiSupportedAlgorithms {
    let rings = rings_own().signature_verification_algorithms;
    let with_sha512: [Algorithm; 3] = [&P521_SHA512, &P384_SHA512, &P256_SHA512];
    let extended = rings.mapping.iter().map(|(scheme, algorithms)| {
        let added: &[Algorithm] = match scheme {
            SignatureScheme::ECDSA_NISTP256_SHA256 => &[&P521_SHA256],
            SignatureScheme::ECDSA_NISTP384_SHA384 => &[&P521_SHA384],
            _ => &[],
        };
        (*scheme, &*[algorithms, added].concat().leak())
    });
    let mapping: Vec<_> =
        extended.chain([(SignatureScheme::ECDSA_NISTP521_SHA512, &*with_sha512.to_vec().leak())]).collect();
    let all = [rings.all, &with_sha512, &[&P521_SHA256, &P521_SHA384]].concat();
    WebPkiSupportedAlgorithms { all: all.leak(), mapping: mapping.leak() }
}

impl SignatureVerificationAlgorithm for Ecdsa {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        let hash = digest::digest(self.1, message);
        let hash = hash.as_ref();
        let verify = || match self.0 {
            Curve::P256 => p256::ecdsa::VerifyingKey::from_sec1_bytes(key)?
                .verify_prehash(hash, &p256::ecdsa::Signature::from_der(signature)?),
            Curve::P384 => p384::ecdsa::VerifyingKey::from_sec1_bytes(key)?
                .verify_prehash(hash, &p384::ecdsa::Signature::from_der(signature)?),
            // The library refuses a hash of under half the curve's size. Zeros in front leave the number as it is.
            Curve::P521 => p521::ecdsa::VerifyingKey::from_sec1_bytes(key)?.verify_prehash(
                &[&[0; 64][hash.len()..], hash].concat(),
                &p521::ecdsa::Signature::from_der(signature)?,
            ),
        };
        verify().map_err(|_| InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        match self.0 {
            Curve::P256 => alg_id::ECDSA_P256,
            Curve::P384 => alg_id::ECDSA_P384,
            Curve::P521 => alg_id::ECDSA_P521,
        }
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.2
    }
}

//! The curve P-521 for a key exchange and for a client's key.

use p521::ecdh::EphemeralSecret;
use p521::ecdsa::signature::Signer as _;
use p521::elliptic_curve::rand_core::OsRng;
use p521::pkcs8::{DecodePrivateKey, EncodePublicKey};
use p521::{EncodedPoint, PublicKey, SecretKey};
use rustls::crypto::{ActiveKeyExchange, SharedSecret, SupportedKxGroup};
use rustls::pki_types::{PrivateKeyDer, SubjectPublicKeyInfoDer};
use rustls::sign::{Signer, SigningKey};
use rustls::{Error, NamedGroup, PeerMisbehaved, SignatureAlgorithm, SignatureScheme};

/// In TLS 1.2, a server with a P-521 key talks only to clients that offer this.
#[derive(Debug)]
pub(super) struct KeyExchange;

struct Started(EphemeralSecret, EncodedPoint);

impl SupportedKxGroup for KeyExchange {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, Error> {
        let secret = EphemeralSecret::random(&mut OsRng);
        let public = EncodedPoint::from(secret.public_key());
        Ok(Box::new(Started(secret, public)))
    }

    fn name(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }
}

impl ActiveKeyExchange for Started {
    fn complete(self: Box<Self>, theirs: &[u8]) -> Result<SharedSecret, Error> {
        let theirs = PublicKey::from_sec1_bytes(theirs).map_err(|_| PeerMisbehaved::InvalidKeyShare)?;
        Ok(self.0.diffie_hellman(&theirs).raw_secret_bytes()[..].into())
    }

    fn pub_key(&self) -> &[u8] {
        self.1.as_bytes()
    }

    fn group(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }
}

/// The library's key prints nothing of itself.
#[derive(Clone, Debug)]
pub(super) struct ClientKey(SecretKey);

impl ClientKey {
    pub fn read(key: &PrivateKeyDer) -> Option<Self> {
        SecretKey::from_pkcs8_der(key.secret_der()).ok().map(Self)
    }
}

impl SigningKey for ClientKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        offered.contains(&self.scheme()).then(|| Box::new(self.clone()) as _)
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        Some(self.0.public_key().to_public_key_der().ok()?.into_vec().into())
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ECDSA
    }
}

impl Signer for ClientKey {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let signed = p521::ecdsa::SigningKey::from_bytes(&self.0.to_bytes()).and_then(|key| key.try_sign(message));
        let signature: p521::ecdsa::Signature = signed.map_err(|_| Error::General("the key cannot sign".into()))?;
        Ok(signature.to_der().as_bytes().to_vec())
    }

    fn scheme(&self) -> SignatureScheme {
        SignatureScheme::ECDSA_NISTP521_SHA512
    }
}

//! Whether a server's certificate is trusted. Its name and its dates are checked on every way through here.
//!
//! The Web PKI's rules come first. What they refuse for its form alone is still trusted, as curl and Node do, if it is
//! itself among the trusted certificates, or is issued directly by one of them.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use webpki::RawPublicKeyEntity;

use super::certificate::Certificate;
use super::flaw::Flaw;
use super::trust::Trust;

pub(super) struct Verifier {
    trust: Trust,
    /// The system's own, on Windows and macOS.
    system: Option<rustls_platform_verifier::Verifier>,
    algorithms: WebPkiSupportedAlgorithms,
}

/// What a server has shown, and what it is checked against.
struct Presented<'a> {
    leaf: &'a CertificateDer<'a>,
    intermediates: &'a [CertificateDer<'a>],
    server: &'a ServerName<'a>,
    now: UnixTime,
}

impl Verifier {
    pub fn new(trust: Trust, provider: Arc<CryptoProvider>) -> Result<Self, Error> {
        let algorithms = provider.signature_verification_algorithms;
        let system = trust.asks_system.then(|| rustls_platform_verifier::Verifier::new(provider)).transpose()?;
        Ok(Self { trust, system, algorithms })
    }

    fn check(&self, presented: &Presented) -> Result<(), Error> {
        let Presented { leaf: der, intermediates, server, now } = *presented;
        let leaf = Certificate::parse(der);
        if let Some(leaf) = leaf.as_ref().filter(|_| self.trusted().any(|trusted| trusted == der)) {
            return leaf.check_as_server(server, now);
        }
        let Err(refusal) = self.check_by_web_pki(presented) else {
            return leaf.as_ref().map_or(Ok(()), Certificate::check_purpose);
        };
        let Some(leaf) = leaf else { return Err(refusal) };
        if leaf.has_old_form() && self.has_issued_directly(&leaf, now) {
            return leaf.check_as_server(server, now);
        }
        let chain: Vec<_> = intermediates.iter().filter_map(|der| Certificate::parse(der)).collect();
        Err(self.more_exactly(refusal, &leaf, &chain, now))
    }

    fn trusted(&self) -> impl Iterator<Item = &CertificateDer<'static>> {
        self.trust.own.iter().chain(&self.trust.system)
    }

    /// The library would let any trusted certificate issue others, for ever.
    fn authorities(&self, now: UnixTime) -> impl Iterator<Item = &CertificateDer<'static>> {
        self.trusted().filter(move |der| {
            Certificate::parse(der).is_some_and(|authority| authority.may_issue() && authority.check_dates(now).is_ok())
        })
    }

    fn check_by_web_pki(&self, presented: &Presented) -> Result<(), Error> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.authorities(presented.now).cloned());
        let leaf = ParsedCertificate::try_from(presented.leaf)?;
        verify_server_cert_signed_by_trust_anchor(
            &leaf,
            &roots,
            presented.intermediates,
            presented.now,
            self.algorithms.all,
        )?;
        verify_server_name(&leaf, presented.server)
    }

    /// An authority that is held to certain names is left out, since a common name would escape that.
    fn has_issued_directly(&self, leaf: &Certificate, now: UnixTime) -> bool {
        let (content, signature) = leaf.signed_part();
        self.authorities(now).filter_map(|der| Certificate::parse(der)).any(|authority| {
            leaf.is_issued_by(&authority)
                && !authority.limits_names()
                && has_signed(&authority, self.algorithms.all, &content, signature)
        })
    }

    /// The first thing that the person would have to mend.
    fn more_exactly(&self, refusal: Error, leaf: &Certificate, chain: &[Certificate], now: UnixTime) -> Error {
        let is_named_issuer =
            |trusted: &Certificate| std::iter::once(leaf).chain(chain).any(|one| one.is_issued_by(trusted));
        let issuers: Vec<_> =
            self.trusted().filter_map(|der| Certificate::parse(der)).filter(is_named_issuer).collect();
        let last_issuer = || chain.last().unwrap_or(leaf).issuer();
        let is_about_name = matches!(
            refusal,
            Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. }
            )
        );
        let flaw = if leaf.is_issued_by(leaf) {
            Flaw::SelfSigned
        } else if issuers.is_empty() {
            Flaw::UnknownAuthority(last_issuer())
        } else if !issuers.iter().any(Certificate::may_issue) {
            Flaw::IssuerMayNotSign
        } else if issuers.iter().all(|issuer| issuer.check_dates(now).is_err()) {
            Flaw::ExpiredAuthority(last_issuer())
        } else if leaf.is_signed_weakly() || chain.iter().any(|one| !one.is_issued_by(one) && one.is_signed_weakly()) {
            Flaw::WeakSignature
        } else if !leaf.has_old_form() {
            return if is_about_name { leaf.wrong_name() } else { refusal };
        } else if issuers.iter().any(|issuer| leaf.is_issued_by(issuer) && !issuer.limits_names()) {
            return CertificateError::BadSignature.into();
        } else {
            Flaw::OldForm
        };
        flaw.into()
    }
}

fn has_signed(
    signer: &Certificate,
    algorithms: &[&dyn SignatureVerificationAlgorithm],
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = signer.public_key();
    RawPublicKeyEntity::try_from(&key).is_ok_and(|key| {
        algorithms.iter().any(|algorithm| key.verify_signature(*algorithm, message, signature).is_ok())
    })
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Err(refusal) = self.check(&Presented { leaf, intermediates, server, now }) else {
            return Ok(ServerCertVerified::assertion());
        };
        let Some(system) = &self.system else { return Err(refusal) };
        // Whichever of the two knows the authority says best what else is wrong.
        system.verify_server_cert(leaf, intermediates, server, ocsp, now).map_err(|theirs| match theirs {
            Error::InvalidCertificate(CertificateError::UnknownIssuer) => refusal,
            theirs => theirs,
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(leaf) = Certificate::parse(der) else {
            return verify_tls12_signature(message, der, signed, &self.algorithms);
        };
        let of_scheme = self.algorithms.mapping.iter().find(|(scheme, _)| *scheme == signed.scheme);
        match of_scheme.is_some_and(|(_, algorithms)| has_signed(&leaf, algorithms, message, signed.signature())) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(Flaw::UnusableKey.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = match Certificate::parse(der) {
            Some(leaf) => leaf.public_key(),
            None => ParsedCertificate::try_from(der)?.subject_public_key_info(),
        };
        verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
            .map_err(|_| Flaw::UnusableKey.into())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl std::fmt::Debug for Verifier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Verifier")
    }
}

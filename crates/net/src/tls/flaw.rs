use std::sync::Arc;

use rustls::{CertificateError, OtherError};

/// What is wrong with a server's certificate, where rustls has no word for it or a less exact one.
#[derive(Debug)]
pub(super) enum Flaw {
    /// With the name of the last issuer in the chain.
    UnknownAuthority(String),
    SelfSigned,
    ExpiredAuthority(String),
    /// With the names that it is for.
    WrongName(Vec<String>),
    /// Version 1, an authority's own, or with no alternative names; and not issued directly by a trusted authority.
    OldForm,
    UnusableKey,
    WeakSignature,
    IssuerMayNotSign,
}

impl std::fmt::Display for Flaw {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the certificate is not trusted")
    }
}

impl std::error::Error for Flaw {}

impl From<Flaw> for rustls::Error {
    fn from(flaw: Flaw) -> Self {
        CertificateError::Other(OtherError(Arc::new(flaw))).into()
    }
}

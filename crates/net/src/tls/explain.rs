//! A failed handshake, in plain words and with a remedy that fits.

use reentry_base::{Timestamp, text};
use rustls::pki_types::UnixTime;
use rustls::{AlertDescription as Alert, CertificateError as Bad, Error};

use super::flaw::Flaw;

const NAME_THE_AUTHORITY: &str = "If that is your company's, or its proxy's, name its certificate with --ca-file or NODE_EXTRA_CA_CERTS. \
    If the server leaves out an intermediate certificate, name that.";
const REPLACE_IT: &str = "Its operator has to replace the certificate.";
const CHECK_THE_CLOCK: &str =
    "Check this machine's clock. If that is right, its operator has to replace the certificate.";
const UNTRUSTED: &str = "its certificate is signed by an authority that this machine does not trust";
const MODERN_TLS: &str = "Its operator has to allow TLS 1.3, or TLS 1.2 with ECDHE and AES-GCM.";

/// What follows "No secure connection to HOST: ", and the remedy.
pub(crate) fn explain(error: &Error, has_client_certificate: bool) -> (String, String) {
    let give_certificate = "Give one with --client-cert and --client-key.";
    let (cause, remedy) = match error {
        Error::InvalidCertificate(bad) => return of_certificate(bad),
        Error::AlertReceived(Alert::CertificateExpired) => {
            ("it says that the client certificate has expired", "Get a new one, and give it with --client-cert.")
        }
        Error::AlertReceived(
            Alert::CertificateRequired
            | Alert::BadCertificate
            | Alert::UnknownCA
            | Alert::CertificateUnknown
            | Alert::UnsupportedCertificate
            | Alert::CertificateRevoked
            | Alert::AccessDenied,
        ) => match has_client_certificate {
            true => (
                "it does not accept the client certificate",
                "Ask its operator which one it takes, and give that, with its intermediates, with --client-cert.",
            ),
            false => ("it wants a client certificate", give_certificate),
        },
        Error::AlertReceived(Alert::HandshakeFailure | Alert::InsufficientSecurity) => {
            let cause = "it has no cipher or kind of key in common with Reentry, or wants a client certificate";
            return (
                cause.to_owned(),
                format!(
                    "Give any certificate with --client-cert and --client-key. {MODERN_TLS} Its key has to be RSA of 2,048 bits or more, ECDSA or Ed25519."
                ),
            );
        }
        Error::AlertReceived(Alert::ProtocolVersion) | Error::PeerIncompatible(_) => {
            ("it speaks only an outdated form of TLS", MODERN_TLS)
        }
        Error::AlertReceived(Alert::UnrecognisedName) => ("it does not know that name", "Check the URL."),
        Error::AlertReceived(_) => {
            ("it broke off the handshake", "Check the URL, and any proxy or firewall on the way.")
        }
        Error::InvalidMessage(_) | Error::InappropriateMessage { .. } => {
            ("what answers there does not speak TLS", "Check that this port speaks https.")
        }
        _ => ("it broke the rules of TLS", "Check for a proxy or firewall on the way, and else tell its operator."),
    };
    (cause.to_owned(), remedy.to_owned())
}

fn of_certificate(bad: &Bad) -> (String, String) {
    let day = |time: &UnixTime| {
        Timestamp::from_seconds(time.as_secs()).to_rfc3339().replace('T', " ").replace(".000Z", " UTC")
    };
    let (cause, remedy) = match bad {
        Bad::Other(other) => match (other.0.downcast_ref::<Flaw>(), other.0.downcast_ref::<webpki::Error>()) {
            (Some(flaw), _) => of_flaw(flaw),
            (_, Some(webpki::Error::NameConstraintViolation)) => ("its certificate has a name that its authority may not vouch for".into(), REPLACE_IT),
            (_, Some(webpki::Error::EndEntityUsedAsCa | webpki::Error::PathLenConstraintViolated)) => of_flaw(&Flaw::IssuerMayNotSign),
            (_, Some(_)) => ("its certificate breaks the rules for certificates".into(), REPLACE_IT),
            // Windows and macOS have words of their own.
            (None, None) => (format!("this system does not trust its certificate ({})", text::plain(&other.to_string(), 160)), NAME_THE_AUTHORITY),
        },
        Bad::UnknownIssuer => (UNTRUSTED.into(), NAME_THE_AUTHORITY),
        Bad::BadSignature => (
            "its certificate's signature does not fit the trusted authority of that name, or that one's key is too short".into(),
            "If the authority has a new key, name its new certificate with --ca-file.",
        ),
        Bad::ExpiredContext { not_after, .. } => (format!("its certificate expired at {}", day(not_after)), CHECK_THE_CLOCK),
        Bad::NotValidYetContext { not_before, .. } => (format!("its certificate is not valid until {}", day(not_before)), CHECK_THE_CLOCK),
        Bad::Expired | Bad::NotValidYet => ("its certificate has expired, or is not valid yet".into(), CHECK_THE_CLOCK),
        Bad::NotValidForName | Bad::NotValidForNameContext { .. } => of_flaw(&Flaw::WrongName(Vec::new())),
        Bad::InvalidPurpose | Bad::InvalidPurposeContext { .. } => ("its certificate is not meant for a server".into(), REPLACE_IT),
        Bad::Revoked => ("its certificate has been revoked".into(), REPLACE_IT),
        Bad::UnsupportedSignatureAlgorithmContext { .. } | Bad::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => (
            "its certificate is signed by a kind of key that Reentry does not have, such as Ed448 or one only for RSA-PSS".into(),
            "Name the server's own certificate with --ca-file, or have it signed by a plain RSA, an ECDSA or an Ed25519 key.",
        ),
        _ => ("its certificate breaks the rules for certificates".into(), REPLACE_IT),
    };
    (cause, remedy.to_owned())
}

fn of_flaw(flaw: &Flaw) -> (String, &'static str) {
    match flaw {
        Flaw::UnknownAuthority(name) => (format!("{UNTRUSTED} (\"{name}\")"), NAME_THE_AUTHORITY),
        Flaw::SelfSigned => ("its certificate is self-signed, and this machine does not trust it".into(), "Get a copy of it from its operator, and name that with --ca-file or NODE_EXTRA_CA_CERTS."),
        Flaw::ExpiredAuthority(name) => (format!("the certificate of its authority \"{name}\" has expired, or is not valid yet"), "Check this machine's clock, and else name the authority's current certificate with --ca-file."),
        Flaw::WrongName(names) => {
            let names = if names.is_empty() { String::new() } else { format!(" ({})", text::plain(&names.join(", "), 160)) };
            (format!("its certificate is for another name{names}"), "Use a name that it is for in the URL, or have its operator add this one.")
        }
        Flaw::OldForm => (
            "its certificate has an outdated form, such as no alternative names, and no trusted authority has signed it directly".into(),
            "Name that certificate itself, or its direct issuer's, with --ca-file. Or have its operator make a new one, with a subjectAltName.",
        ),
        Flaw::WeakSignature => ("its certificate is signed with SHA-1 or MD5, which can be forged".into(), "Its operator has to have it signed with SHA-256."),
        Flaw::IssuerMayNotSign => ("its certificate is signed by one that may not sign others".into(), "Name the server's own certificate with --ca-file, or have an authority sign it."),
        Flaw::UnusableKey => ("its key is too weak or too rare, or is not its certificate's".into(), "Its operator has to use RSA of 2,048 bits or more, ECDSA or Ed25519."),
    }
}

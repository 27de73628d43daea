//! A certificate of any version. The Web PKI's library reads only version 3, and tells little of what it read.

use std::net::IpAddr;

use reentry_base::text;
use rustls::pki_types::{ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{CertificateError, Error};
use x509_cert::certificate::{CertificateInner, Raw, Version};
use x509_cert::der::oid::db::rfc4519::{CN, O};
use x509_cert::der::oid::db::rfc5280::{ANY_EXTENDED_KEY_USAGE, ID_KP_SERVER_AUTH};
use x509_cert::der::oid::db::rfc5912::{MD_5_WITH_RSA_ENCRYPTION, SHA_1_WITH_RSA_ENCRYPTION};
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    BasicConstraints, CertificatePolicies, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName,
};
use x509_cert::name::Name;

use super::flaw::Flaw;

const UNDERSTOOD: [ObjectIdentifier; 5] =
    [BasicConstraints::OID, KeyUsage::OID, ExtendedKeyUsage::OID, SubjectAltName::OID, CertificatePolicies::OID];

pub(super) struct Certificate(CertificateInner<Raw>);

impl Certificate {
    pub fn parse(der: &[u8]) -> Option<Self> {
        CertificateInner::from_der(der).ok().map(Self)
    }

    pub fn public_key(&self) -> SubjectPublicKeyInfoDer<'static> {
        self.0.tbs_certificate.subject_public_key_info.to_der().unwrap_or_default().into()
    }

    /// Its content, and its issuer's signature of that.
    pub fn signed_part(&self) -> (Vec<u8>, &[u8]) {
        (self.0.tbs_certificate.to_der().unwrap_or_default(), self.0.signature.raw_bytes())
    }

    pub fn is_signed_weakly(&self) -> bool {
        const ECDSA_WITH_SHA_1: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.4.1");
        [MD_5_WITH_RSA_ENCRYPTION, SHA_1_WITH_RSA_ENCRYPTION, ECDSA_WITH_SHA_1]
            .contains(&self.0.signature_algorithm.oid)
    }

    /// By name only.
    pub fn is_issued_by(&self, issuer: &Self) -> bool {
        self.0.tbs_certificate.issuer == issuer.0.tbs_certificate.subject
    }

    pub fn issuer(&self) -> String {
        let issuer = &self.0.tbs_certificate.issuer;
        text::plain(&attribute(issuer, CN).or_else(|| attribute(issuer, O)).unwrap_or_default(), 80)
    }

    /// Whether it may vouch for servers. As in OpenSSL, a root of version 1 need not say so.
    pub fn may_issue(&self) -> bool {
        let is_old_root = self.0.tbs_certificate.version == Version::V1 && self.is_issued_by(self);
        (is_old_root || self.has::<BasicConstraints>() || self.has::<KeyUsage>())
            && self.says::<BasicConstraints>(|constraints| constraints.ca)
            && self.says::<KeyUsage>(KeyUsage::key_cert_sign)
            && self.is_for_servers()
    }

    fn is_for_servers(&self) -> bool {
        self.says::<ExtendedKeyUsage>(|usage| {
            usage.0.contains(&ID_KP_SERVER_AUTH) || usage.0.contains(&ANY_EXTENDED_KEY_USAGE)
        })
    }

    pub fn check_purpose(&self) -> Result<(), Error> {
        let may_shake_hands = |key: &KeyUsage| key.digital_signature() || key.key_encipherment() || key.key_agreement();
        match self.is_for_servers() && self.says::<KeyUsage>(may_shake_hands) {
            true => Ok(()),
            false => Err(CertificateError::InvalidPurpose.into()),
        }
    }

    pub fn limits_names(&self) -> bool {
        self.has::<NameConstraints>()
    }

    /// Whether OpenSSL takes it for a server's, and the Web PKI does not.
    pub fn has_old_form(&self) -> bool {
        let is_authority =
            matches!(self.0.tbs_certificate.get::<BasicConstraints>(), Ok(Some((_, constraints))) if constraints.ca);
        is_authority || self.alternative_names().is_empty()
    }

    pub fn check_dates(&self, now: UnixTime) -> Result<(), Error> {
        let validity = self.0.tbs_certificate.validity;
        let [not_before, not_after] =
            [validity.not_before, validity.not_after].map(|time| UnixTime::since_unix_epoch(time.to_unix_duration()));
        if now < not_before {
            return Err(CertificateError::NotValidYetContext { time: now, not_before }.into());
        }
        if now > not_after {
            return Err(CertificateError::ExpiredContext { time: now, not_after }.into());
        }
        Ok(())
    }

    /// All but its issuer: dates, name and purpose.
    pub fn check_as_server(&self, server: &ServerName, now: UnixTime) -> Result<(), Error> {
        self.check_dates(now)?;
        if !self.names().iter().any(|name| covers(name, server)) {
            return Err(self.wrong_name());
        }
        self.check_purpose()?;
        if self.extensions().any(|extension| extension.critical && !UNDERSTOOD.contains(&extension.extn_id)) {
            return Err(CertificateError::UnhandledCriticalExtension.into());
        }
        Ok(())
    }

    pub fn wrong_name(&self) -> Error {
        Flaw::WrongName(self.names()).into()
    }

    /// As in curl and Node, the common name counts only where there is no other.
    fn names(&self) -> Vec<String> {
        let alternatives = self.alternative_names();
        match alternatives.is_empty() && self.says::<SubjectAltName>(|_| true) {
            true => attribute(&self.0.tbs_certificate.subject, CN).into_iter().collect(),
            false => alternatives,
        }
    }

    fn alternative_names(&self) -> Vec<String> {
        let names = self.0.tbs_certificate.get::<SubjectAltName>().ok().flatten().map(|(_, names)| names.0);
        let spelled = |name: GeneralName| match name {
            GeneralName::DnsName(name) => Some(name.to_string()),
            GeneralName::IpAddress(bytes) => {
                let bytes = bytes.as_bytes();
                let address = <[u8; 4]>::try_from(bytes)
                    .map(IpAddr::from)
                    .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from));
                Some(address.ok()?.to_string())
            }
            _ => None,
        };
        names.into_iter().flatten().filter_map(spelled).collect()
    }

    /// True if it lacks the extension, and false if that cannot be read.
    fn says<T: for<'a> Decode<'a> + AssociatedOid>(&self, allows: impl Fn(&T) -> bool) -> bool {
        self.0.tbs_certificate.get::<T>().is_ok_and(|found| found.is_none_or(|(_, extension)| allows(&extension)))
    }

    fn has<T: AssociatedOid>(&self) -> bool {
        self.extensions().any(|extension| extension.extn_id == T::OID)
    }

    fn extensions(&self) -> impl Iterator<Item = &Extension> {
        self.0.tbs_certificate.extensions.iter().flatten()
    }
}

/// The last one, which is the most specific.
fn attribute(name: &Name, kind: ObjectIdentifier) -> Option<String> {
    let found = name.0.iter().flat_map(|part| part.0.iter()).rfind(|attribute| attribute.oid == kind)?;
    String::from_utf8(found.value.value().to_vec()).ok()
}

/// A `*` stands for the whole first label of a name that has two more.
fn covers(name: &str, server: &ServerName) -> bool {
    match (server, name.strip_prefix("*.")) {
        (ServerName::IpAddress(address), _) => name.parse() == Ok(IpAddr::from(*address)),
        (ServerName::DnsName(host), None) => name.eq_ignore_ascii_case(host.as_ref().trim_end_matches('.')),
        (ServerName::DnsName(host), Some(parent)) => {
            let host_parent = host.as_ref().trim_end_matches('.').split_once('.').map(|(_, parent)| parent);
            parent.contains('.') && host_parent.is_some_and(|host_parent| host_parent.eq_ignore_ascii_case(parent))
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_covers_one_label_and_never_an_address() {
        let is_covered = |(name, host): (&str, &str)| covers(name, &ServerName::try_from(host).unwrap());
        assert!(
            [("*.a.test", "b.A.test"), ("A.test", "a.test."), ("::1", "0:0:0:0:0:0:0:1")].into_iter().all(is_covered)
        );
        let others = [
            ("*.a.test", "a.test"),
            ("*.a.test", "c.b.a.test"),
            ("*.test", "a.test"),
            ("b*.a.test", "bb.a.test"),
            ("*.0.0.1", "127.0.0.1"),
        ];
        assert!(!others.into_iter().any(is_covered));
    }
}

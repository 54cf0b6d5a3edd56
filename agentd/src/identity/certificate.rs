//! Reading certificates.

use std::fmt;
use std::fs;
use std::path::Path;

use infer::Name;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::{Serialize, Serializer};
use time::OffsetDateTime;
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate, X509Name, X509Version};

use super::IdentityError;

/// A certificate's serial number. It prints in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serial(pub(super) Vec<u8>);

impl fmt::Display for Serial {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(formatter, "{byte:02x}"))
    }
}

impl Serialize for Serial {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A certificate and what it claims. Nothing in it has been verified.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Certificate {
    /// The node or CA that it names.
    pub name: Name,
    /// The name of the CA that signed it.
    pub issuer: Name,
    /// What a revocation list knows it by.
    pub serial: Serial,
    /// Whether it may sign other certificates.
    pub is_ca: bool,
    /// The start of its validity, in Unix seconds.
    pub valid_from: i64,
    /// The end of its validity, in Unix seconds.
    pub expires_at: i64,
    /// Its `SubjectPublicKeyInfo`, in DER.
    #[serde(skip)]
    pub(super) public_key: Vec<u8>,
    #[serde(skip)]
    pub(super) der: CertificateDer<'static>,
}

impl Certificate {
    /// Every certificate in a PEM file, of which there is at least one.
    pub fn read(path: &Path) -> Result<Vec<Self>, IdentityError> {
        read_certificates(path, "certificate")
    }

    /// The error completes "the certificate …".
    pub(super) fn of(der: &[u8]) -> Result<Self, &'static str> {
        let certificate = parse(der).ok_or("is damaged")?;
        // Version 1 has no way to say so, but old roots are CAs all the same.
        let is_old_root = certificate.version() == X509Version::V1
            && certificate.subject() == certificate.issuer();
        let is_ca = certificate.is_ca() || is_old_root;
        let ca_name = |subject| authority_name(subject).ok_or("names no CA");
        Ok(Self {
            name: if is_ca { ca_name(certificate.subject())? } else { node_name(&certificate)? },
            issuer: ca_name(certificate.issuer())?,
            serial: Serial(certificate.raw_serial().to_vec()),
            is_ca,
            valid_from: certificate.validity().not_before.timestamp(),
            expires_at: certificate.validity().not_after.timestamp(),
            public_key: certificate.public_key().raw.into(),
            der: der.to_vec().into(),
        })
    }
}

/// The common name, or without one the first DNS name among the alternative names.
pub(super) fn node_name(certificate: &X509Certificate<'_>) -> Result<Name, &'static str> {
    match certificate.subject().iter_common_name().count() {
        0 => {}
        1 => {
            return common_name(certificate.subject())
                .ok_or("has a common name that is empty, too long or not in UTF-8");
        }
        _ => return Err("has several common names, and so names no one node"),
    }
    let alternatives = certificate.subject_alternative_name().ok().flatten();
    let first =
        alternatives.iter().flat_map(|it| &it.value.general_names).find_map(|it| match it {
            GeneralName::DNSName(name) => Name::new(name).ok(),
            _ => None,
        });
    first.ok_or("names no node: it needs a common name, or a DNS name among its alternative names")
}

/// A CA's name is only shown, and used to find its certificate, so any subject will do.
fn authority_name(subject: &X509Name<'_>) -> Option<Name> {
    common_name(subject).or_else(|| Name::new(&format!("{:.75}", subject.to_string())).ok())
}

/// The time in Unix seconds, `days` from now.
pub fn in_days(days: i32) -> i64 {
    OffsetDateTime::now_utc().unix_timestamp() + i64::from(days) * 86_400
}

/// The UTC date of a time in Unix seconds, as `2031-05-17`.
pub fn date(unix_seconds: i64) -> String {
    let time = OffsetDateTime::from_unix_timestamp(unix_seconds);
    time.map_or("never".into(), |time| time.date().to_string())
}

pub(super) fn parse(der: &[u8]) -> Option<X509Certificate<'_>> {
    X509Certificate::from_der(der).ok().map(|(_, certificate)| certificate)
}

/// With two common names, a CA's operator could vet one while peers believe the other.
pub(super) fn common_name(subject: &X509Name<'_>) -> Option<Name> {
    let mut names = subject.iter_common_name();
    let name = Name::new(names.next()?.as_str().ok()?).ok()?;
    names.next().is_none().then_some(name)
}

/// The bytes of a PEM file, less the byte-order mark that would hide its first section.
pub(super) fn read_pem(path: &Path, what: &'static str) -> Result<Vec<u8>, IdentityError> {
    let unreadable = |cause| IdentityError::Unreadable { path: path.into(), what, cause };
    let bytes = fs::read(path).map_err(unreadable)?;
    Ok(String::from_utf8_lossy(&bytes).replace('\u{feff}', "").into_bytes())
}

/// Every `T` in a PEM file, of which there is at least one.
pub(super) fn read_all<T: PemObject>(
    path: &Path,
    what: &'static str,
) -> Result<Vec<T>, IdentityError> {
    let sections: Result<Vec<_>, _> = T::pem_slice_iter(&read_pem(path, what)?).collect();
    let sections = sections.ok().filter(|sections| !sections.is_empty());
    sections.ok_or_else(|| IdentityError::Malformed { path: path.into(), what })
}

pub(super) fn read_certificates(
    path: &Path,
    what: &'static str,
) -> Result<Vec<Certificate>, IdentityError> {
    let refuse =
        |cause: &str| IdentityError::Certificate { path: path.into(), cause: cause.into() };
    let sections: Vec<CertificateDer<'_>> = read_all(path, what)?;
    sections.iter().map(|der| Certificate::of(der).map_err(refuse)).collect()
}

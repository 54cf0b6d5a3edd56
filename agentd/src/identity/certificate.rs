//! Reading certificates.

use std::fmt;
use std::fs;
use std::path::Path;

use infer::Name;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::{Serialize, Serializer};
use time::OffsetDateTime;
use x509_parser::prelude::{FromDer, X509Certificate, X509Name};

use super::{IdentityError, Rejection};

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

/// What a certificate claims. Nothing in it has been verified.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Summary {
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
}

impl Summary {
    /// Summarises each of the certificates in a PEM file, of which there is at least one.
    pub fn read(path: &Path) -> Result<Vec<Self>, IdentityError> {
        let certificates = read_certificates(path, "certificate")?;
        Ok(certificates.into_iter().map(|(_, summary)| summary).collect())
    }

    pub(super) fn of(der: &[u8]) -> Option<Self> {
        let certificate = parse(der)?;
        Some(Self {
            name: common_name(certificate.subject())?,
            issuer: common_name(certificate.issuer())?,
            serial: Serial(certificate.raw_serial().to_vec()),
            is_ca: certificate.is_ca(),
            valid_from: certificate.validity().not_before.timestamp(),
            expires_at: certificate.validity().not_after.timestamp(),
        })
    }
}

/// The name that the peer of a finished handshake has proved to be its own.
pub(crate) fn peer_name(chain: &[CertificateDer<'_>]) -> Result<Name, Rejection> {
    let certificate = chain.first().and_then(|der| parse(der));
    certificate.and_then(|it| common_name(it.subject())).ok_or(Rejection::Unusable)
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
    let bytes = fs::read(path).map_err(|cause| IdentityError::Unreadable {
        path: path.into(),
        what,
        cause,
    })?;
    let text = String::from_utf8_lossy(&bytes);
    Ok(text.replace('\u{feff}', "").into_bytes())
}

/// Every certificate in a PEM file, of which there is at least one.
pub(super) fn read_certificates(
    path: &Path,
    what: &'static str,
) -> Result<Vec<(CertificateDer<'static>, Summary)>, IdentityError> {
    let summarised = |der: CertificateDer<'static>| Summary::of(&der).map(|summary| (der, summary));
    CertificateDer::pem_slice_iter(&read_pem(path, what)?)
        .map(|section| section.ok().and_then(summarised))
        .collect::<Option<Vec<_>>>()
        .filter(|certificates| !certificates.is_empty())
        .ok_or_else(|| IdentityError::Malformed { path: path.into(), what })
}

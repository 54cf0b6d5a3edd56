//! Reading revocation lists.

use std::collections::HashSet;

use proto::wire::ListNumber;
use x509_parser::oid_registry::OID_X509_EXT_DELTA_CRL_INDICATOR;
use x509_parser::prelude::{CertificateRevocationList, FromDer, ParsedExtension, X509Error};

use super::certificate::{Serial, parse};
use super::support;

/// Why a list cannot be applied. The messages complete "the revocation list …".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ListError {
    /// It is no list at all.
    #[error("is damaged")]
    Damaged,
    /// It names this issuer, whose key did not sign it or is not trusted.
    #[error("of \"{0}\" was not signed by any trusted CA; remove it, or add its CA to `tls.ca`")]
    Foreign(String),
    /// The text says what it is, and what to do.
    #[error("{0}")]
    Unsupported(String),
}

/// A list whose signature has been checked.
#[derive(Clone, Debug)]
pub(super) struct VerifiedList {
    pub(super) serials: HashSet<Serial>,
    /// Without one it cannot be told from an older list, and so does not travel.
    pub(super) number: Option<ListNumber>,
}

impl VerifiedList {
    /// Reads `der` as a list of the CA with the certificate `ca`.
    pub(super) fn verify(der: &[u8], ca: &[u8]) -> Result<Self, ListError> {
        let (Ok(([], list)), Some(ca)) = (CertificateRevocationList::from_der(der), parse(ca))
        else {
            return Err(ListError::Damaged);
        };
        let foreign = || ListError::Foreign(infer::printable(&list.issuer().to_string()));
        match list.verify_signature(ca.public_key()) {
            Ok(()) => {}
            Err(X509Error::SignatureUnsupportedAlgorithm) if list.issuer() == ca.subject() => {
                let cause = support::of_signature(&list.signature_algorithm, ca.public_key());
                return Err(cause.map_or_else(foreign, ListError::Unsupported));
            }
            Err(_) => return Err(foreign()),
        }
        for extension in list.extensions() {
            let kind = match extension.parsed_extension() {
                _ if extension.oid == OID_X509_EXT_DELTA_CRL_INDICATOR => "a delta list",
                ParsedExtension::IssuingDistributionPoint(it) if it.indirect_crl => "indirect",
                _ => continue,
            };
            let cause = format!("is {kind}, which is not supported; use the CA's own, full list");
            return Err(ListError::Unsupported(cause));
        }
        let serials = list.iter_revoked_certificates().map(|it| Serial(it.raw_serial().to_vec()));
        let number = list.crl_number().and_then(|number| {
            let (bytes, mut padded) = (number.to_bytes_be(), [0; 20]);
            padded[20_usize.checked_sub(bytes.len())?..].copy_from_slice(&bytes);
            Some(ListNumber(padded))
        });
        Ok(Self { serials: serials.collect(), number })
    }
}

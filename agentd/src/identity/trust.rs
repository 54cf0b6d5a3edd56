//! The one test of membership, applied to clients and servers alike.

use std::collections::HashSet;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex};

use infer::Name;
use proto::limits::FRAME_BYTES;
use proto::{RevocationList, RevocationLists};
use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::{cipher_suite, kx_group};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{AlertDescription, CertificateError, RootCertStore};
use x509_parser::prelude::X509Error;

use super::IdentityError;
use super::certificate::{Certificate, Serial, node_name, parse, read_all, read_certificates};
use super::revocation::{ListError, VerifiedList};
use crate::lock;

/// A list has to fit in a frame to travel.
const LARGEST_LIST: usize = FRAME_BYTES - 16;
/// The most CAs that are followed upwards, to see whether one has been revoked.
const DEEPEST_CHAIN: usize = 6;

/// Only members talk to each other, so a short menu will do.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
pub(super) static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
    Arc::new(CryptoProvider {
        cipher_suites: vec![
            cipher_suite::TLS13_AES_128_GCM_SHA256,
            cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
        ],
        kx_groups: vec![kx_group::X25519],
        ..rustls::crypto::ring::default_provider()
    })
});

/// Why a certificate does not admit its holder. Each travels as a TLS alert of its own.
///
/// The messages complete "its certificate …" or "our certificate …".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Rejection {
    /// None of the trusted CAs signed it.
    #[error("is from another CA")]
    UnknownCa,
    /// By the checker's clock, it or its CA is outside its period of validity.
    #[error("has expired, or a clock is wrong")]
    Expired,
    /// Its CA has revoked it, or has itself been revoked by another trusted CA.
    #[error("is revoked")]
    Revoked,
    /// It is missing or malformed, names no node, or was issued for another purpose.
    #[error("is not a node's certificate")]
    Unusable,
}

impl Rejection {
    /// The rejection that a TLS alert stands for.
    pub(crate) fn from_alert(alert: AlertDescription) -> Self {
        match alert {
            AlertDescription::UnknownCA => Self::UnknownCa,
            AlertDescription::CertificateExpired => Self::Expired,
            AlertDescription::CertificateRevoked => Self::Revoked,
            _ => Self::Unusable,
        }
    }

    fn from_path_error(error: rustls::Error) -> Self {
        use CertificateError::*;
        match error {
            // A bad signature is what a foreign CA with the name of ours produces.
            rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature) => Self::UnknownCa,
            rustls::Error::InvalidCertificate(
                Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. },
            ) => Self::Expired,
            _ => Self::Unusable,
        }
    }
}

impl From<Rejection> for rustls::Error {
    fn from(rejection: Rejection) -> Self {
        Self::InvalidCertificate(match rejection {
            Rejection::UnknownCa => CertificateError::UnknownIssuer,
            Rejection::Expired => CertificateError::Expired,
            Rejection::Revoked => CertificateError::Revoked,
            Rejection::Unusable => CertificateError::BadEncoding,
        })
    }
}

/// The name that the peer of a finished handshake has proved to be its own.
pub(crate) fn peer_name(chain: &[CertificateDer<'_>]) -> Result<Name, Rejection> {
    let certificate = chain.first().and_then(|der| parse(der));
    certificate.and_then(|it| node_name(&it).ok()).ok_or(Rejection::Unusable)
}

/// One trusted CA.
#[derive(Debug)]
struct Anchor {
    certificate: Certificate,
    webpki: Arc<dyn ClientCertVerifier>,
    /// The other anchors that signed its certificate.
    parents: Vec<usize>,
    /// What the node's own file revokes.
    revoked: HashSet<Serial>,
    /// The list with the highest number, from the file or a peer, and the serials in it.
    newest: Mutex<Option<(RevocationList, HashSet<Serial>)>>,
}

impl Anchor {
    fn has_revoked(&self, serial: &Serial) -> bool {
        self.revoked.contains(serial)
            || lock(&self.newest).as_ref().is_some_and(|(_, serials)| serials.contains(serial))
    }

    /// Keeps `list` if it is the newest, and returns whether it is.
    fn adopt(&self, der: &[u8], list: VerifiedList) -> bool {
        let mut newest = lock(&self.newest);
        let held = newest.as_ref().map(|(held, _)| held.number);
        // An empty list is news only if it withdraws another.
        let matters = (held.is_some() || !list.serials.is_empty()) && der.len() <= LARGEST_LIST;
        let Some(number) = list.number.filter(|it| matters && Some(*it) > held) else {
            return false;
        };
        *newest = Some((RevocationList { number, der: der.into() }, list.serials));
        true
    }
}

/// The cluster's CAs and what they have revoked.
///
/// Signatures and validity are left to webpki. Revocation is not: it would verify a list again in
/// every handshake and heed only the first list of each CA. Nor does it look at a CA's own expiry.
#[derive(Debug)]
pub(crate) struct Trust {
    anchors: Vec<Anchor>,
}

fn has_signed(ca: &[u8], certificate: &[u8]) -> bool {
    parse(ca).zip(parse(certificate)).is_some_and(|(ca, certificate)| {
        // A signature that cannot be checked must not shield a revoked CA.
        let signature = certificate.verify_signature(Some(ca.public_key()));
        certificate.issuer() == ca.subject()
            && matches!(signature, Ok(()) | Err(X509Error::SignatureUnsupportedAlgorithm))
    })
}

impl Trust {
    pub(super) fn load(ca: &Path) -> Result<Self, IdentityError> {
        let unusable = |cause: String| IdentityError::Unusable { path: ca.into(), cause };
        let certificates = read_certificates(ca, "CA certificate")?;
        let mut anchors = Vec::new();
        for certificate in certificates.clone() {
            if !certificate.is_ca {
                return Err(IdentityError::NotAuthority {
                    path: ca.into(),
                    name: certificate.name,
                });
            }
            let mut roots = RootCertStore::empty();
            roots.add(certificate.der.clone()).map_err(|error| unusable(error.to_string()))?;
            let webpki =
                WebPkiClientVerifier::builder_with_provider(roots.into(), PROVIDER.clone());
            let webpki = webpki.build().map_err(|error| unusable(error.to_string()))?;
            let is_parent =
                |it: &Certificate| *it != certificate && has_signed(&it.der, &certificate.der);
            let parents =
                (0..certificates.len()).filter(|at| is_parent(&certificates[*at])).collect();
            let (revoked, newest) = Default::default();
            anchors.push(Anchor { certificate, webpki, parents, revoked, newest });
        }
        Ok(Self { anchors })
    }

    /// Heeds every list in the file, however old: a forgotten list must not lock everyone out.
    pub(super) fn load_revocations(&mut self, path: &Path) -> Result<(), IdentityError> {
        for der in read_all::<CertificateRevocationListDer<'_>>(path, "revocation list")? {
            let mut errors = Vec::new();
            for anchor in &mut self.anchors {
                match VerifiedList::verify(&der, &anchor.certificate.der) {
                    Ok(list) => {
                        anchor.revoked.extend(list.serials.iter().cloned());
                        anchor.adopt(&der, list);
                    }
                    Err(error) => errors.push(error),
                }
            }
            if errors.len() == self.anchors.len()
                && let Some(cause) =
                    errors.into_iter().min_by_key(|it| matches!(it, ListError::Foreign(_)))
            {
                return Err(IdentityError::List { path: path.into(), cause });
            }
        }
        Ok(())
    }

    /// Heeds the list `der` from now on, in handshakes too, if a trusted CA signed it and its number
    /// is higher than any before. Returns whether that is so.
    pub(crate) fn adopt(&self, der: &[u8]) -> bool {
        let adopt = |it: &&Anchor| {
            VerifiedList::verify(der, &it.certificate.der).is_ok_and(|list| it.adopt(der, list))
        };
        self.anchors.iter().filter(adopt).count() > 0
    }

    /// The newest list of each CA, by the hash of its public key.
    pub(crate) fn revocation_lists(&self) -> RevocationLists {
        let hash = |it: &Anchor| infer::stable_hash(0, &it.certificate.public_key);
        let newest = |it: &Anchor| lock(&it.newest).as_ref().map(|(list, _)| list.clone());
        self.anchors.iter().map(|anchor| (hash(anchor), newest(anchor))).collect()
    }

    /// The certificates of the trusted CAs that have this `name`.
    pub(super) fn named(&self, name: &Name) -> impl Iterator<Item = &Certificate> {
        self.anchors.iter().map(|anchor| &anchor.certificate).filter(move |it| it.name == *name)
    }

    /// Whether a CA above `anchor` has revoked it, or one between them. `depth` ends any circle.
    fn is_withdrawn(&self, anchor: &Anchor, depth: usize) -> bool {
        anchor.parents.iter().map(|index| &self.anchors[*index]).any(|parent| {
            parent.has_revoked(&anchor.certificate.serial)
                || (depth > 0 && self.is_withdrawn(parent, depth - 1))
        })
    }

    /// Two CAs may share a name, as when one has been renewed, so each of that name is asked.
    pub(super) fn verify(&self, der: &CertificateDer<'_>, now: UnixTime) -> Result<(), Rejection> {
        let member = Certificate::of(der).map_err(|_| Rejection::Unusable)?;
        let verify = |anchor: &Anchor| {
            anchor.webpki.verify_client_cert(der, &[], now).map_err(Rejection::from_path_error)?;
            if anchor.has_revoked(&member.serial) || self.is_withdrawn(anchor, DEEPEST_CHAIN) {
                Err(Rejection::Revoked)
            } else if now.as_secs().cast_signed() > anchor.certificate.expires_at {
                Err(Rejection::Expired)
            } else {
                Ok(())
            }
        };
        let issuers = self.anchors.iter().filter(|it| it.certificate.name == member.issuer);
        let best =
            issuers.map(verify).min_by_key(|it| (it.is_err(), *it == Err(Rejection::UnknownCa)));
        best.unwrap_or(Err(Rejection::UnknownCa))
    }
}

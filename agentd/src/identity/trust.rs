//! The one test of membership, applied to clients and servers alike.

use std::collections::HashSet;
use std::path::Path;
use std::sync::{Arc, Mutex};

use infer::Name;
use proto::limits::FRAME_BYTES;
use proto::{RevocationList, RevocationLists};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    AlertDescription, CertificateError, DigitallySignedStruct, DistinguishedName, RootCertStore,
    SignatureScheme,
};
use x509_parser::prelude::X509Error;

use super::IdentityError;
use super::certificate::{Serial, Summary, node_name, parse, read_certificates, read_pem};
use super::revocation::{List, ListError};
use crate::lock;

/// A list has to fit in a frame to travel.
const LARGEST_LIST: usize = FRAME_BYTES - 16;
/// The most CAs that are followed upwards, to see whether one has been revoked.
const DEEPEST_CHAIN: usize = 6;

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
    /// The rejection that a TLS alert stands for, if any. QUIC reports an alert, whether sent or
    /// received, as the error code `0x100 + alert`.
    pub(crate) fn from_alert(alert: u8) -> Option<Self> {
        match AlertDescription::from(alert) {
            AlertDescription::UnknownCA => Some(Self::UnknownCa),
            AlertDescription::CertificateExpired => Some(Self::Expired),
            AlertDescription::CertificateRevoked => Some(Self::Revoked),
            AlertDescription::BadCertificate | AlertDescription::CertificateRequired => {
                Some(Self::Unusable)
            }
            _ => None,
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
    der: CertificateDer<'static>,
    summary: Summary,
    /// Of its public key.
    hash: u64,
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
    fn adopt(&self, der: &[u8], list: List) -> bool {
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
pub(super) struct Trust {
    anchors: Vec<Anchor>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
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
    pub(super) fn load(ca: &Path, provider: Arc<CryptoProvider>) -> Result<Self, IdentityError> {
        let unusable = |cause: String| IdentityError::Unusable { path: ca.into(), cause };
        let certificates = read_certificates(ca, "CA certificate")?;
        let mut anchors = Vec::new();
        for (der, summary) in certificates.clone() {
            if !summary.is_ca {
                return Err(IdentityError::NotAuthority { path: ca.into(), name: summary.name });
            }
            let mut roots = RootCertStore::empty();
            roots.add(der.clone()).map_err(|error| unusable(error.to_string()))?;
            let webpki =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                    .build()
                    .map_err(|error| unusable(error.to_string()))?;
            let hash = parse(&der).map_or(0, |it| infer::stable_hash(0, it.public_key().raw));
            let is_parent = |index: &usize| {
                let (other, _) = &certificates[*index];
                *other != der && has_signed(other, &der)
            };
            let parents = (0..certificates.len()).filter(is_parent).collect();
            let (revoked, newest) = Default::default();
            anchors.push(Anchor { der, summary, hash, webpki, parents, revoked, newest });
        }
        Ok(Self { anchors, algorithms: provider.signature_verification_algorithms })
    }

    /// Heeds every list in the file, however old: a forgotten list must not lock everyone out.
    pub(super) fn load_revocations(&mut self, path: &Path) -> Result<(), IdentityError> {
        const WHAT: &str = "revocation list";
        let malformed = || IdentityError::Malformed { path: path.into(), what: WHAT };
        let pem = read_pem(path, WHAT)?;
        let lists: Result<Vec<_>, _> = CertificateRevocationListDer::pem_slice_iter(&pem).collect();
        for der in lists.ok().filter(|lists| !lists.is_empty()).ok_or_else(malformed)? {
            let mut errors = Vec::new();
            for anchor in &mut self.anchors {
                match List::verify(&der, &anchor.der) {
                    Ok(list) => {
                        anchor.revoked.extend(list.serials.iter().cloned());
                        anchor.adopt(&der, list);
                    }
                    Err(error) => errors.push(error),
                }
            }
            errors.sort_by_key(|error| matches!(error, ListError::Foreign(_)));
            if errors.len() == self.anchors.len() {
                return Err(IdentityError::List {
                    path: path.into(),
                    cause: errors.swap_remove(0),
                });
            }
        }
        Ok(())
    }

    /// Heeds `der` from now on, if it is a list of a trusted CA with a higher number than any before.
    pub(super) fn adopt(&self, der: &[u8]) -> bool {
        let adopt = |it: &&Anchor| List::verify(der, &it.der).is_ok_and(|list| it.adopt(der, list));
        self.anchors.iter().filter(adopt).count() > 0
    }

    pub(super) fn revocation_lists(&self) -> RevocationLists {
        let newest = |it: &Anchor| lock(&it.newest).as_ref().map(|(list, _)| list.clone());
        self.anchors.iter().map(|anchor| (anchor.hash, newest(anchor))).collect()
    }

    fn issuers<'a>(&'a self, member: &'a Summary) -> impl Iterator<Item = &'a Anchor> {
        self.anchors.iter().filter(|anchor| anchor.summary.name == member.issuer)
    }

    /// The certificates of the trusted CAs that have the name of `member`'s issuer.
    pub(super) fn issuer_certificates<'a>(
        &'a self,
        member: &'a Summary,
    ) -> impl Iterator<Item = &'a [u8]> {
        self.issuers(member).map(|anchor| anchor.der.as_ref())
    }

    /// When `member` stops being accepted, or `None` if no trusted CA has its issuer's name.
    pub(super) fn expiry(&self, member: &Summary) -> Option<i64> {
        let issuer = self.issuers(member).map(|anchor| anchor.summary.expires_at).max()?;
        Some(issuer.min(member.expires_at))
    }

    /// Whether a CA above `anchor` has revoked it, or one between them. `depth` ends any circle.
    fn is_withdrawn(&self, anchor: &Anchor, depth: usize) -> bool {
        anchor.parents.iter().map(|index| &self.anchors[*index]).any(|parent| {
            parent.has_revoked(&anchor.summary.serial)
                || (depth > 0 && self.is_withdrawn(parent, depth - 1))
        })
    }

    /// Two CAs may share a name, as when one has been renewed, so each of that name is asked.
    pub(super) fn verify(&self, der: &CertificateDer<'_>, now: UnixTime) -> Result<(), Rejection> {
        let member = Summary::of(der).map_err(|_| Rejection::Unusable)?;
        let verify = |anchor: &Anchor| {
            anchor.webpki.verify_client_cert(der, &[], now).map_err(Rejection::from_path_error)?;
            if anchor.has_revoked(&member.serial) || self.is_withdrawn(anchor, DEEPEST_CHAIN) {
                Err(Rejection::Revoked)
            } else if now.as_secs().cast_signed() > anchor.summary.expires_at {
                Err(Rejection::Expired)
            } else {
                Ok(())
            }
        };
        let outcomes = self.issuers(&member).map(verify);
        let best = outcomes.min_by_key(|it| (it.is_err(), *it == Err(Rejection::UnknownCa)));
        best.unwrap_or(Err(Rejection::UnknownCa))
    }
}

/// The handshake's own signature is checked in the same way by every verifier, with its field
/// `algorithms`.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            rustls::crypto::verify_tls13_signature(
                message,
                certificate,
                signature,
                &self.algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}
pub(super) use verify_signatures;

impl ClientCertVerifier for Trust {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.verify(end_entity, now)?;
        Ok(ClientCertVerified::assertion())
    }

    verify_signatures!();
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _server_name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.verify(end_entity, now)?;
        Ok(ServerCertVerified::assertion())
    }

    verify_signatures!();
}

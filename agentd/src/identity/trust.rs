//! The one test of membership, applied to clients and servers alike.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    AlertDescription, CertificateError, DigitallySignedStruct, DistinguishedName, RootCertStore,
    SignatureScheme,
};
use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::IdentityError;
use super::certificate::{Serial, Summary, parse, read_certificates, read_pem};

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
    /// Its CA's revocation list has it.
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

/// One trusted CA.
#[derive(Debug)]
struct Anchor {
    der: CertificateDer<'static>,
    summary: Summary,
    revoked: HashSet<Serial>,
}

/// The cluster's CAs and what they have revoked.
///
/// Signatures and validity are left to webpki. Revocation is not: it would verify a list again in
/// every handshake and heed only the first list of each CA. Nor does it look at a CA's own expiry.
#[derive(Debug)]
pub(super) struct Trust {
    anchors: Vec<Anchor>,
    webpki: Arc<dyn ClientCertVerifier>,
}

impl Trust {
    pub(super) fn load(ca: &Path, provider: Arc<CryptoProvider>) -> Result<Self, IdentityError> {
        let unusable = |cause: String| IdentityError::Unusable { path: ca.into(), cause };
        let mut roots = RootCertStore::empty();
        let mut anchors = Vec::new();
        for (der, summary) in read_certificates(ca, "CA certificate")? {
            if !summary.is_ca {
                return Err(IdentityError::NotAuthority { path: ca.into(), name: summary.name });
            }
            roots.add(der.clone()).map_err(|error| unusable(error.to_string()))?;
            anchors.push(Anchor { der, summary, revoked: HashSet::new() });
        }
        let webpki = WebPkiClientVerifier::builder_with_provider(roots.into(), provider)
            .build()
            .map_err(|error| unusable(error.to_string()))?;
        Ok(Self { anchors, webpki })
    }

    /// Heeds every list in the file, however old: a forgotten list must not lock everyone out.
    pub(super) fn load_revocations(&mut self, path: &Path) -> Result<(), IdentityError> {
        const WHAT: &str = "revocation list";
        let malformed = || IdentityError::Malformed { path: path.into(), what: WHAT };
        let pem = read_pem(path, WHAT)?;
        let lists: Result<Vec<_>, _> = CertificateRevocationListDer::pem_slice_iter(&pem).collect();
        for der in lists.ok().filter(|lists| !lists.is_empty()).ok_or_else(malformed)? {
            let mut heeded = false;
            for anchor in &mut self.anchors {
                if let Some(serials) = revoked_by(&anchor.der, &der) {
                    anchor.revoked.extend(serials);
                    heeded = true;
                }
            }
            if !heeded {
                tracing::warn!("{}: ignoring a list that no trusted CA signed", path.display());
            }
        }
        Ok(())
    }

    fn issuers<'a>(&'a self, member: &'a Summary) -> impl Iterator<Item = &'a Anchor> {
        self.anchors.iter().filter(|anchor| anchor.summary.name == member.issuer)
    }

    /// When `member` stops being accepted, or `None` if no trusted CA has its issuer's name.
    pub(super) fn expiry(&self, member: &Summary) -> Option<i64> {
        let issuer = self.issuers(member).map(|anchor| anchor.summary.expires_at).max()?;
        Some(issuer.min(member.expires_at))
    }

    pub(super) fn verify(&self, der: &CertificateDer<'_>, now: UnixTime) -> Result<(), Rejection> {
        let member = Summary::of(der).ok_or(Rejection::Unusable)?;
        let expires_at = self.expiry(&member).ok_or(Rejection::UnknownCa)?;
        self.webpki.verify_client_cert(der, &[], now).map_err(Rejection::from_path_error)?;
        if self.issuers(&member).any(|anchor| anchor.revoked.contains(&member.serial)) {
            Err(Rejection::Revoked)
        } else if now.as_secs().cast_signed() > expires_at {
            Err(Rejection::Expired)
        } else {
            Ok(())
        }
    }
}

/// The serial numbers in a revocation list, if `ca` signed it.
pub(super) fn revoked_by(ca: &[u8], list: &[u8]) -> Option<Vec<Serial>> {
    let (_, list) = CertificateRevocationList::from_der(list).ok()?;
    list.verify_signature(parse(ca)?.public_key()).ok()?;
    Some(list.iter_revoked_certificates().map(|it| Serial(it.raw_serial().to_vec())).collect())
}

/// The handshake's own signature is checked in the same way in both of rustls's verifier traits.
macro_rules! delegate_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            self.webpki.verify_tls12_signature(message, certificate, signature)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            self.webpki.verify_tls13_signature(message, certificate, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.webpki.supported_verify_schemes()
        }
    };
}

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

    delegate_signatures!();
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

    delegate_signatures!();
}

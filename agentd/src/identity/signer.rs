//! TLS between a host that enrols and the holder of a CA's key.
//!
//! The server's certificate is the CA's own, which the client knows by its hash. Every member has
//! that certificate, but only the signer has the key to finish a handshake with it.

use std::sync::Arc;

use ring::digest::{SHA256, digest};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, ServerConfig, SignatureScheme,
};

use super::credentials::provider;
use super::trust::verify_signatures;

/// The SHA-256 hash of a CA's certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(pub [u8; 32]);

impl Fingerprint {
    pub(super) fn of(der: &[u8]) -> Self {
        let mut hash = [0; 32];
        hash.copy_from_slice(digest(&SHA256, der).as_ref());
        Self(hash)
    }

    /// Whether the certificate is among those in `pem`.
    pub fn is_in(self, pem: &str) -> bool {
        let mut certificates =
            CertificateDer::pem_slice_iter(pem.trim_start_matches('\u{feff}').as_bytes()).flatten();
        certificates.any(|der| Self::of(&der) == self)
    }

    /// For a client that completes a handshake only with the holder of this CA's key.
    pub fn client_config(self) -> Result<ClientConfig, Error> {
        let provider = Arc::new(provider());
        let verifier = Pinned { ca: self, algorithms: provider.signature_verification_algorithms };
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        config.enable_sni = false;
        Ok(config)
    }
}

/// What TLS 1.3 signs begins with 64 spaces, and so can never pass for a certificate or a list.
pub(super) fn server_config(
    ca: CertificateDer<'static>,
    key: PrivateKeyDer<'static>,
) -> Result<ServerConfig, Error> {
    ServerConfig::builder_with_provider(Arc::new(provider()))
        .with_protocol_versions(&[&TLS13])?
        .with_no_client_auth()
        .with_single_cert(vec![ca], key)
}

#[derive(Debug)]
struct Pinned {
    ca: Fingerprint,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match Fingerprint::of(certificate) == self.ca {
            true => Ok(ServerCertVerified::assertion()),
            false => Err(CertificateError::UnknownIssuer.into()),
        }
    }

    verify_signatures!();
}

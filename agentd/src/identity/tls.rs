//! TLS 1.3 between members, and between a host that enrols and the holder of a CA's key.
//!
//! In an enrolment the server's certificate is the CA's own, which the client knows by its hash.
//! Every member has that certificate, but only the signer has the key to finish a handshake with it.

use std::sync::Arc;

use ring::digest::{SHA256, digest};
use rustls::client::WantsClientCert;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::WantsServerCert;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::version::TLS13;
use rustls::{
    ClientConfig, ConfigBuilder, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme,
};

use super::trust::{PROVIDER, Rejection, Trust};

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
        let pem = pem.trim_start_matches('\u{feff}').as_bytes();
        CertificateDer::pem_slice_iter(pem).flatten().any(|der| Self::of(&der) == self)
    }

    /// For a client that completes a handshake only with the holder of this CA's key.
    pub fn client_config(self) -> ClientConfig {
        let mut config = client(Expected::Signer(self)).with_no_client_auth();
        config.enable_sni = false;
        config
    }
}

pub(super) fn server(
    clients: Arc<dyn ClientCertVerifier>,
) -> ConfigBuilder<ServerConfig, WantsServerCert> {
    let builder = ServerConfig::builder_with_provider(PROVIDER.clone());
    let builder = builder.with_protocol_versions(&[&TLS13]).expect("the provider has TLS 1.3");
    builder.with_client_cert_verifier(clients)
}

pub(super) fn client(server: Expected) -> ConfigBuilder<ClientConfig, WantsClientCert> {
    let builder = ClientConfig::builder_with_provider(PROVIDER.clone());
    let builder = builder.with_protocol_versions(&[&TLS13]).expect("the provider has TLS 1.3");
    builder.dangerous().with_custom_certificate_verifier(Arc::new(server))
}

/// Who the other side of a handshake has to be.
#[derive(Debug)]
pub(super) enum Expected {
    Member(Arc<Trust>),
    Signer(Fingerprint),
}

impl Expected {
    fn verify(&self, certificate: &CertificateDer<'_>, now: UnixTime) -> Result<(), Error> {
        match self {
            Self::Member(trust) => Ok(trust.verify(certificate, now)?),
            Self::Signer(ca) if *ca == Fingerprint::of(certificate) => Ok(()),
            Self::Signer(_) => Err(Rejection::UnknownCa.into()),
        }
    }
}

/// The methods that rustls's two traits have in common, for the handshake's own signature.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let algorithms = &PROVIDER.signature_verification_algorithms;
            rustls::crypto::verify_tls13_signature(message, certificate, signature, algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            PROVIDER.signature_verification_algorithms.supported_schemes()
        }
    };
}

impl ClientCertVerifier for Expected {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.verify(end_entity, now).map(|()| ClientCertVerified::assertion())
    }

    verify_signatures!();
}

impl ServerCertVerifier for Expected {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _server_name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify(end_entity, now).map(|()| ServerCertVerified::assertion())
    }

    verify_signatures!();
}

//! Signing reports with a node's TLS key, and verifying those of others.

use std::sync::Arc;

use infer::Name;
use rustls::SignatureScheme;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::sign::SigningKey;

use super::certificate::parse;
use super::trust::{Trust, peer_name};

/// Those of TLS 1.3, one for each kind of key that a node can have.
const SCHEMES: [SignatureScheme; 4] = [
    SignatureScheme::ECDSA_NISTP256_SHA256,
    SignatureScheme::ECDSA_NISTP384_SHA384,
    SignatureScheme::ED25519,
    SignatureScheme::RSA_PSS_SHA256,
];

/// A signature is the TLS number of its scheme, in two bytes, and then what that scheme gives.
#[derive(Debug)]
pub(super) struct Signing {
    pub(super) certificate: CertificateDer<'static>,
    pub(super) key: Arc<dyn SigningKey>,
    pub(super) trust: Arc<Trust>,
}

impl Signing {
    fn check(&self, certificate: &[u8], message: &[u8], signature: &[u8]) -> Option<()> {
        let (scheme, signature) = signature.split_first_chunk()?;
        let scheme = Some(u16::from_be_bytes(*scheme).into()).filter(|it| SCHEMES.contains(it))?;
        let (_, algorithms) = self.trust.algorithms.mapping.iter().find(|(it, _)| *it == scheme)?;
        let certificate = parse(certificate)?;
        let key = &certificate.public_key().subject_public_key.data;
        algorithms.first()?.verify_signature(key, message, signature).ok()
    }
}

impl proto::Keys for Signing {
    fn certificate(&self) -> &[u8] {
        &self.certificate
    }

    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        let signer = self.key.choose_scheme(&SCHEMES)?;
        Some([&u16::from(signer.scheme()).to_be_bytes()[..], &signer.sign(message).ok()?].concat())
    }

    fn verify(&self, signer: &Name, certificate: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let der = CertificateDer::from(certificate);
        peer_name(std::slice::from_ref(&der)).is_ok_and(|name| name == *signer)
            && self.trust.verify(&der, UnixTime::now()).is_ok()
            && self.check(certificate, message, signature).is_some()
    }
}

//! Keys for tests, which cost nothing and protect nothing.

use infer::Name;
use proto::Keys;

/// The sizes of a P-256 certificate and signature, so that simulated traffic is true.
const CERTIFICATE_BYTES: usize = 420;
const SIGNATURE_BYTES: usize = 73;

/// Its certificate is its name, and its signature a hash. A test's liars use only their own.
#[derive(Debug)]
pub struct StandIn(Vec<u8>);

impl StandIn {
    /// The keys of `name`.
    pub fn new(name: &Name) -> Self {
        let mut certificate = name.as_str().as_bytes().to_vec();
        certificate.resize(CERTIFICATE_BYTES, 0);
        Self(certificate)
    }
}

impl Keys for StandIn {
    fn certificate(&self) -> &[u8] {
        &self.0
    }

    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        let hash = infer::stable_hash(infer::stable_hash(0, &self.0[..32]), message);
        Some(hash.to_le_bytes().into_iter().cycle().take(SIGNATURE_BYTES).collect())
    }

    fn verify(&self, signer: &Name, certificate: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let keys = Self::new(signer);
        keys.0 == certificate && keys.sign(message).as_deref() == Some(signature)
    }
}

//! The cryptography that a driver lends its node.

use infer::Name;

/// A node's private key, and its trust in the cluster's certificates.
pub trait Keys: std::fmt::Debug + Send + Sync {
    /// The node's own certificate.
    fn certificate(&self) -> &[u8];
    /// Its signature of `message`.
    fn sign(&self, message: &[u8]) -> Option<Vec<u8>>;
    /// Whether `certificate` admits `signer` to the cluster now, and its key signed `message`.
    fn verify(&self, signer: &Name, certificate: &[u8], message: &[u8], signature: &[u8]) -> bool;
}

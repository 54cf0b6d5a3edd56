//! Who belongs to a cluster: its certificate authorities, and each node's credentials.
//!
//! A member is whoever holds a certificate signed directly by one of the cluster's CAs, and its
//! name is the certificate's common name, or else its first DNS name. Names are free text and
//! addresses change, so neither is ever matched against what was dialled: both ends of a
//! connection apply the same test to each other.

mod authority;
mod certificate;
mod credentials;
mod revocation;
mod support;
#[cfg(test)]
mod tests;
mod tls;
mod trust;

use std::io;
use std::path::PathBuf;

use infer::Name;

pub use authority::{Authority, Issued, Key, SigningRequest};
pub use certificate::{Certificate, Serial, date, in_days};
pub use credentials::Credentials;
pub use revocation::ListError;
pub use tls::Fingerprint;
pub use trust::Rejection;
pub(crate) use trust::peer_name;

/// The server name to dial with. TLS needs one, but it is neither sent nor checked.
pub const SERVER_NAME: &str = "member.agentd.invalid";

/// Why keys and certificates cannot be used or made.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages describe the variants and their fields")]
pub enum IdentityError {
    #[error("{path}: cannot read the {what}: {cause}")]
    Unreadable { path: PathBuf, what: &'static str, cause: io::Error },
    #[error("{path}: this is not a {what} in PEM format")]
    Malformed { path: PathBuf, what: &'static str },
    #[error("{path}: this is the certificate of \"{name}\", not of a CA")]
    NotAuthority { path: PathBuf, name: Name },
    #[error("{key}: this is not the key of the certificate {cert}")]
    WrongKey { key: PathBuf, cert: PathBuf },
    #[error("{cert}: the certificate is for \"{certified}\", but this node is \"{configured}\"")]
    WrongName { cert: PathBuf, certified: Name, configured: Name },
    #[error(
        "{cert}: the certificate was not signed by any CA in {ca}, which must hold its direct issuer, \"{issuer}\""
    )]
    WrongAuthority { cert: PathBuf, ca: PathBuf, issuer: Name },
    #[error("{path}: the certificate {cause}")]
    Certificate { path: PathBuf, cause: String },
    #[error("{path}: the revocation list {cause}")]
    List { path: PathBuf, cause: ListError },
    #[error(
        "{0}: the key is encrypted, which is not supported; `openssl pkey` writes it in the clear"
    )]
    EncryptedKey(PathBuf),
    #[error("{path}: TLS cannot use this: {cause}")]
    Unusable { path: PathBuf, cause: String },
    #[error("{0}: this is not a revocation list signed by this CA")]
    ForeignList(PathBuf),
    #[error("a certificate cannot last beyond the year 9999")]
    TooLate,
    #[error("cannot make a key or signature: {0}")]
    Crypto(#[from] rcgen::Error),
}

//! A node's key and certificate, with which it opens links and signs reports.

use std::path::Path;
use std::sync::Arc;

use infer::Name;
use ring::hmac;
use rustls::client::Resumption;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ServerConfig, SignatureScheme};

use super::certificate::{Certificate, parse, read_pem};
use super::tls::{self, Expected};
use super::trust::{PROVIDER, Trust, peer_name};
use super::{IdentityError, Rejection, support};
use crate::config::TlsConfig;

/// The signatures of TLS 1.3, one for each kind of key that a node can have.
const SCHEMES: [SignatureScheme; 4] = [
    SignatureScheme::ECDSA_NISTP256_SHA256,
    SignatureScheme::ECDSA_NISTP384_SHA384,
    SignatureScheme::ED25519,
    SignatureScheme::RSA_PSS_SHA256,
];

/// What a node proves its name with, and judges its peers by.
#[derive(Clone, Debug)]
pub struct Credentials {
    /// With a chain of one certificate.
    own: Arc<CertifiedKey>,
    expires_at: i64,
    secrets: hmac::Key,
    pub(crate) trust: Arc<Trust>,
}

impl Credentials {
    /// Reads the files and checks that key, certificate, name and CA belong together.
    ///
    /// An expired or revoked certificate still loads, since the clock may be at fault and a node
    /// that runs can say what is wrong: see [`verify_own`](Self::verify_own).
    pub fn load(files: &TlsConfig, name: &Name) -> Result<Self, IdentityError> {
        let mut trust = Trust::load(&files.ca)?;
        let (certificate, expires_at) = load_certificate(files, name, &trust)?;
        if let Some(crl) = &files.crl {
            trust.load_revocations(crl)?;
        }
        let key = read_key(&files.key)?;
        let secrets = derive_secrets(&key);
        let unusable = |error| match error {
            rustls::Error::InconsistentKeys(_) => {
                IdentityError::WrongKey { key: files.key.clone(), cert: files.cert.clone() }
            }
            other => IdentityError::Unusable { path: files.key.clone(), cause: other.to_string() },
        };
        let own = CertifiedKey::from_der(vec![certificate], key, &PROVIDER).map_err(unusable)?;
        Ok(Self { own: own.into(), expires_at, secrets, trust: trust.into() })
    }

    /// For signing this node's reports, and verifying those of others.
    pub fn keys(&self) -> Arc<dyn proto::Keys> {
        Arc::new(self.clone())
    }

    /// For accepting members. The caller sets the ALPN protocols. Resumption is off at both ends,
    /// because a resumed session would skip the check for revocation.
    pub(crate) fn server_config(&self) -> ServerConfig {
        let builder = tls::server(Arc::new(Expected::Member(self.trust.clone())));
        let mut config = builder.with_cert_resolver(self.resolver());
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        config
    }

    /// For dialling any member, as [`SERVER_NAME`](super::SERVER_NAME). The caller sets the ALPN
    /// protocols.
    pub fn client_config(&self) -> ClientConfig {
        let builder = tls::client(Expected::Member(self.trust.clone()));
        let mut config = builder.with_client_cert_resolver(self.resolver());
        config.resumption = Resumption::disabled();
        config.enable_sni = false;
        config
    }

    fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(self.own.clone().into())
    }

    /// Whether the peer of an open connection would be admitted now.
    pub(crate) fn admits(&self, chain: &[CertificateDer<'_>]) -> Result<(), Rejection> {
        self.trust.verify(chain.first().ok_or(Rejection::Unusable)?, UnixTime::now())
    }

    /// Whether peers with the same CAs and revocation lists would admit this node now.
    pub fn verify_own(&self) -> Result<(), Rejection> {
        self.admits(&self.own.cert)
    }

    pub(crate) fn has_certificate_of(&self, other: &Self) -> bool {
        self.own.cert == other.own.cert
    }

    /// When the certificate or its CA expires, whichever is first, in Unix seconds.
    pub fn expires_at(&self) -> i64 {
        self.expires_at
    }

    /// A secret for the purpose `label`, which lasts as long as the private key does.
    pub(crate) fn secret(&self, label: &str) -> Vec<u8> {
        hmac::sign(&self.secrets, label.as_bytes()).as_ref().into()
    }
}

/// A signature is the TLS number of its scheme, in two bytes, and then what that scheme gives.
impl proto::Keys for Credentials {
    fn certificate(&self) -> &[u8] {
        &self.own.cert[0]
    }

    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        let signer = self.own.key.choose_scheme(&SCHEMES)?;
        Some([&u16::from(signer.scheme()).to_be_bytes()[..], &signer.sign(message).ok()?].concat())
    }

    fn verify(&self, signer: &Name, certificate: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let chain = [certificate.into()];
        peer_name(&chain).is_ok_and(|name| name == *signer)
            && self.admits(&chain).is_ok()
            && check_signature(certificate, message, signature).is_some()
    }
}

fn check_signature(certificate: &[u8], message: &[u8], signature: &[u8]) -> Option<()> {
    let (scheme, signature) = signature.split_first_chunk()?;
    let scheme = Some(u16::from_be_bytes(*scheme).into()).filter(|it| SCHEMES.contains(it))?;
    let known = PROVIDER.signature_verification_algorithms.mapping;
    let (_, algorithms) = known.iter().find(|(it, _)| *it == scheme)?;
    let certificate = parse(certificate)?;
    let key = &certificate.public_key().subject_public_key.data;
    algorithms.first()?.verify_signature(key, message, signature).ok()
}

/// The node's certificate, and when it stops being accepted.
fn load_certificate(
    files: &TlsConfig,
    name: &Name,
    trust: &Trust,
) -> Result<(CertificateDer<'static>, i64), IdentityError> {
    let cert = files.cert.clone();
    // The file may hold the whole chain, in either order.
    let mut chain = Certificate::read(&cert)?;
    let own = chain.swap_remove(chain.iter().position(|it| !it.is_ca).unwrap_or(0));
    if own.name != *name {
        let (certified, configured) = (own.name, name.clone());
        return Err(IdentityError::WrongName { cert, certified, configured });
    }
    let rejection = trust.verify(&own.der, UnixTime::now()).err();
    let is_refused = matches!(rejection, Some(Rejection::UnknownCa | Rejection::Unusable));
    let unsupported = parse(&own.der).and_then(|parsed| {
        let mut issuers = trust.named(&own.issuer).filter_map(|ca| parse(&ca.der));
        let algorithm = &parsed.signature_algorithm;
        let of_signature = issuers.find_map(|ca| support::of_signature(algorithm, ca.public_key()));
        let refusal = support::of_member(&parsed).or(of_signature).filter(|_| is_refused);
        support::of_key(&parsed).or(refusal)
    });
    match (unsupported, rejection, trust.named(&own.issuer).map(|ca| ca.expires_at).max()) {
        (Some(cause), ..) => Err(IdentityError::Certificate { path: cert, cause }),
        (_, Some(Rejection::UnknownCa), _) | (.., None) => {
            Err(IdentityError::WrongAuthority { cert, ca: files.ca.clone(), issuer: own.issuer })
        }
        (_, Some(Rejection::Unusable), _) => {
            let cause = "is malformed, or outside what its CA may certify".into();
            Err(IdentityError::Certificate { path: cert, cause })
        }
        (.., Some(ca_expires_at)) => Ok((own.der, own.expires_at.min(ca_expires_at))),
    }
}

pub(super) fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, IdentityError> {
    const WHAT: &str = "private key";
    let pem = read_pem(path, WHAT)?;
    PrivateKeyDer::from_pem_slice(&pem).map_err(|_| {
        match String::from_utf8_lossy(&pem).contains("ENCRYPTED") {
            true => IdentityError::EncryptedKey(path.into()),
            false => IdentityError::Malformed { path: path.into(), what: WHAT },
        }
    })
}

fn derive_secrets(key: &PrivateKeyDer<'_>) -> hmac::Key {
    let salt = hmac::Key::new(hmac::HMAC_SHA256, b"agentd secrets");
    hmac::Key::new(hmac::HMAC_SHA256, hmac::sign(&salt, key.secret_der()).as_ref())
}

//! A node's key and certificate, and the TLS configurations made from them.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use infer::Name;
use proto::RevocationLists;
use ring::hmac;
use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::{cipher_suite, kx_group};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::TLS13;
use rustls::{ClientConfig, ServerConfig};
use x509_parser::prelude::X509Certificate;

use super::certificate::{parse, read_certificates, read_pem};
use super::signing::Signing;
use super::trust::Trust;
use super::{IdentityError, Rejection, support};
use crate::config::TlsConfig;

/// What a node proves its name with, and judges its peers by.
#[derive(Clone)]
pub struct Credentials {
    expires_at: i64,
    server: ServerConfig,
    client: ClientConfig,
    secrets: hmac::Key,
    signing: Arc<Signing>,
}

impl Credentials {
    /// Reads the files and checks that key, certificate, name and CA belong together.
    ///
    /// An expired or revoked certificate still loads, since the clock may be at fault and a node
    /// that runs can say what is wrong: see [`verify_own`](Self::verify_own).
    pub fn load(files: &TlsConfig, name: &Name) -> Result<Self, IdentityError> {
        let provider = Arc::new(provider());
        let mut trust = Trust::load(&files.ca, provider.clone())?;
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
        let own =
            CertifiedKey::from_der(vec![certificate.clone()], key, &provider).map_err(unusable)?;
        let trust = Arc::new(trust);
        let signing = Arc::new(Signing { certificate, key: own.key.clone(), trust: trust.clone() });
        let (server, client) = tls_configs(own, &trust, provider).map_err(unusable)?;
        Ok(Self { expires_at, server, client, secrets, signing })
    }

    /// For signing this node's reports, and verifying those of others.
    pub fn keys(&self) -> Arc<dyn proto::Keys> {
        self.signing.clone()
    }

    /// For accepting members. The caller sets the ALPN protocols.
    pub(crate) fn server_config(&self) -> ServerConfig {
        self.server.clone()
    }

    /// For dialling any member, as [`SERVER_NAME`](super::SERVER_NAME). The caller sets the ALPN
    /// protocols.
    pub fn client_config(&self) -> ClientConfig {
        self.client.clone()
    }

    /// Whether the peer of an open connection would be admitted now.
    pub(crate) fn verify(&self, chain: &[CertificateDer<'_>]) -> Result<(), Rejection> {
        self.signing.trust.verify(chain.first().ok_or(Rejection::Unusable)?, UnixTime::now())
    }

    /// Whether peers with the same CAs and revocation lists would admit this node now.
    pub fn verify_own(&self) -> Result<(), Rejection> {
        self.signing.trust.verify(&self.signing.certificate, UnixTime::now())
    }

    /// Heeds a revocation list in DER from now on, in handshakes too, if a trusted CA signed it and
    /// its number is higher than any before. Returns whether that is so.
    pub(crate) fn adopt(&self, list: &[u8]) -> bool {
        self.signing.trust.adopt(list)
    }

    pub(crate) fn adopt_lists_of(&self, other: &Self) {
        other.revocation_lists().values().flatten().for_each(|list| _ = self.adopt(&list.der));
    }

    pub(crate) fn revocation_lists(&self) -> RevocationLists {
        self.signing.trust.revocation_lists()
    }

    pub(crate) fn has_certificate_of(&self, other: &Self) -> bool {
        self.signing.certificate == other.signing.certificate
    }

    /// When the certificate or its CA expires, whichever is first, in Unix seconds.
    pub fn expires_at(&self) -> i64 {
        self.expires_at
    }

    /// A secret for the purpose `label`, which lasts as long as the private key does.
    pub(crate) fn secret(&self, label: &str) -> [u8; 32] {
        let mut secret = [0; 32];
        secret.copy_from_slice(hmac::sign(&self.secrets, label.as_bytes()).as_ref());
        secret
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Credentials").finish_non_exhaustive()
    }
}

/// Only members talk to each other, so a short menu will do.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
pub(super) fn provider() -> CryptoProvider {
    CryptoProvider {
        cipher_suites: vec![
            cipher_suite::TLS13_AES_128_GCM_SHA256,
            cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
        ],
        kx_groups: vec![kx_group::X25519],
        ..rustls::crypto::ring::default_provider()
    }
}

/// The node's certificate, and when it stops being accepted.
fn load_certificate(
    files: &TlsConfig,
    name: &Name,
    trust: &Trust,
) -> Result<(CertificateDer<'static>, i64), IdentityError> {
    let cert = files.cert.clone();
    // The file may hold the whole chain, in either order.
    let mut chain = read_certificates(&cert, "certificate")?;
    let (der, summary) = chain.swap_remove(chain.iter().position(|(_, it)| !it.is_ca).unwrap_or(0));
    if summary.name != *name {
        let (certified, configured) = (summary.name, name.clone());
        return Err(IdentityError::WrongName { cert, certified, configured });
    }
    let rejection = trust.verify(&der, UnixTime::now()).err();
    let is_refused = matches!(rejection, Some(Rejection::UnknownCa | Rejection::Unusable));
    let unsupported = parse(&der).and_then(|own| {
        let mut issuers = trust.issuer_certificates(&summary).filter_map(parse);
        let of_signature = |ca: X509Certificate<'_>| {
            support::of_signature(&own.signature_algorithm, ca.public_key())
        };
        let refusal =
            is_refused.then(|| support::of_member(&own).or_else(|| issuers.find_map(of_signature)));
        support::of_key(&own).or(refusal.flatten())
    });
    match (unsupported, rejection, trust.expiry(&summary)) {
        (Some(cause), ..) => Err(IdentityError::Certificate { path: cert, cause }),
        (_, Some(Rejection::UnknownCa), _) | (.., None) => Err(IdentityError::WrongAuthority {
            cert,
            ca: files.ca.clone(),
            issuer: summary.issuer,
        }),
        (_, Some(Rejection::Unusable), _) => {
            let cause = "is malformed, or outside what its CA may certify".into();
            Err(IdentityError::Certificate { path: cert, cause })
        }
        (.., Some(expires_at)) => Ok((der, expires_at)),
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

/// Resumption is off because a resumed session would skip the check for revocation.
fn tls_configs(
    own: CertifiedKey,
    trust: &Arc<Trust>,
    provider: Arc<CryptoProvider>,
) -> Result<(ServerConfig, ClientConfig), rustls::Error> {
    let own = Arc::new(SingleCertAndKey::from(own));
    let mut server = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(trust.clone())
        .with_cert_resolver(own.clone());
    server.session_storage = Arc::new(NoServerSessionStorage {});
    server.send_tls13_tickets = 0;

    let mut client = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(trust.clone())
        .with_client_cert_resolver(own);
    client.resumption = Resumption::disabled();
    client.enable_sni = false;
    Ok((server, client))
}

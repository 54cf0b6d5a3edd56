//! A cluster's certificate authority. It returns PEM text and leaves storing it to the caller.
//!
//! Keys are ECDSA P-256: a certificate takes under 400 bytes, ring verifies it in assembly, and
//! every other TLS tool reads the keys.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use infer::Name;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose,
    PKCS_ECDSA_P256_SHA256, PublicKeyData, RevokedCertParams, SerialNumber, SubjectPublicKeyInfo,
};
use ring::rand::{SecureRandom, SystemRandom};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{
    CertificateDer, CertificateRevocationListDer, CertificateSigningRequestDer, PrivateKeyDer,
};
use rustls::server::NoClientAuth;
use time::OffsetDateTime;
use x509_parser::prelude::{FromDer, X509CertificationRequest};

use super::IdentityError;
use super::certificate::{Certificate, Serial, common_name, read_certificates, read_pem};
use super::credentials::read_key;
use super::revocation::VerifiedList;
use super::tls::{self, Fingerprint};

/// A new certificate.
#[derive(Clone, Debug)]
pub struct Issued {
    /// The certificate.
    pub pem: String,
    /// What to revoke it by.
    pub serial: Serial,
}

/// A node's private key.
#[derive(Debug)]
pub struct Key(KeyPair);

impl Key {
    /// Makes a new key.
    pub fn generate() -> Result<Self, IdentityError> {
        Ok(Self(KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?))
    }

    /// Reads a key in PKCS #8.
    pub fn read(path: &Path) -> Result<Self, IdentityError> {
        let malformed = |_| IdentityError::Malformed { path: path.into(), what: "PKCS #8 key" };
        KeyPair::try_from(&read_key(path)?).map(Self).map_err(malformed)
    }

    /// The key in PEM.
    pub fn pem(&self) -> String {
        self.0.serialize_pem()
    }

    /// A request in PEM that this key be certified for `name`.
    pub fn request(&self, name: &Name) -> Result<String, IdentityError> {
        Ok(named(name.as_str()).serialize_request(&self.0)?.pem()?)
    }
}

/// A name and a public key that ask to be certified.
#[derive(Debug)]
pub struct SigningRequest {
    name: Name,
    key: SubjectPublicKeyInfo,
}

impl SigningRequest {
    /// Reads a PKCS #10 request and checks its signature. Whatever else it asks for is ignored.
    pub fn read(path: &Path) -> Result<Self, IdentityError> {
        const WHAT: &str = "certificate request";
        Self::parse(&read_pem(path, WHAT)?)
            .ok_or_else(|| IdentityError::Malformed { path: path.into(), what: WHAT })
    }

    /// The same from PEM text.
    pub fn parse(pem: &[u8]) -> Option<Self> {
        let der = CertificateSigningRequestDer::from_pem_slice(pem).ok()?;
        let (_, request) = X509CertificationRequest::from_der(&der).ok()?;
        request.verify_signature().ok()?;
        let info = &request.certification_request_info;
        let key = SubjectPublicKeyInfo::from_der(info.subject_pki.raw).ok()?;
        Some(Self { name: common_name(&info.subject)?, key })
    }

    /// The name asked for.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Whether it is for the same key as the certificate at `path`.
    pub fn has_key_of(&self, path: &Path) -> Result<bool, IdentityError> {
        let key = self.key.subject_public_key_info();
        Ok(Certificate::read(path)?.iter().any(|it| it.public_key == key))
    }
}

/// A CA with its private key. Times are in Unix seconds.
#[derive(Debug)]
pub struct Authority {
    certificate: CertificateDer<'static>,
    issuer: Issuer<'static, KeyPair>,
}

impl Authority {
    /// Makes a CA with a name of its own, and returns it with its certificate in PEM.
    pub fn generate(expires_at: i64) -> Result<(Self, String), IdentityError> {
        let serial = random_serial()?;
        let name = format!("agentd CA {:.8}", serial.to_string());
        let mut params = certificate_params(&name, &serial, expires_at)?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let Key(key) = Key::generate()?;
        let certificate = params.self_signed(&key)?;
        let issuer = Issuer::new(params, key);
        Ok((Self { certificate: certificate.der().clone(), issuer }, certificate.pem()))
    }

    /// Reads a CA. `cert` may hold other CAs' certificates besides the one that `key` belongs to.
    pub fn load(cert: &Path, key: &Path) -> Result<Self, IdentityError> {
        let Key(pair) = Key::read(key)?;
        let public_key = pair.subject_public_key_info();
        let mut certificates = read_certificates(cert, "CA certificate")?.into_iter();
        match certificates.find(|it| it.public_key == public_key) {
            None => Err(IdentityError::WrongKey { key: key.into(), cert: cert.into() }),
            Some(it) if !it.is_ca => {
                Err(IdentityError::NotAuthority { path: cert.into(), name: it.name })
            }
            Some(it) => {
                Ok(Self { issuer: Issuer::from_ca_cert_der(&it.der, pair)?, certificate: it.der })
            }
        }
    }

    /// The private key, in PEM.
    pub fn key_pem(&self) -> String {
        self.issuer.key().serialize_pem()
    }

    /// What a host that enrols knows this CA by.
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::of(&self.certificate)
    }

    /// For a server that proves itself to [`Fingerprint::client_config`]. What TLS 1.3 signs
    /// begins with 64 spaces, and so can never pass for a certificate or a list.
    pub fn server_config(&self) -> Result<rustls::ServerConfig, rustls::Error> {
        let key = PrivateKeyDer::Pkcs8(self.issuer.key().serialize_der().into());
        tls::server(Arc::new(NoClientAuth)).with_single_cert(vec![self.certificate.clone()], key)
    }

    /// Certifies a key that is at hand.
    pub fn issue(&self, name: &Name, key: &Key, expires_at: i64) -> Result<Issued, IdentityError> {
        let key = SubjectPublicKeyInfo::from_der(&key.0.subject_public_key_info())?;
        self.sign(&SigningRequest { name: name.clone(), key }, expires_at)
    }

    /// Certifies a key that stays with its owner.
    pub fn sign(&self, request: &SigningRequest, expires_at: i64) -> Result<Issued, IdentityError> {
        let serial = random_serial()?;
        let mut params = certificate_params(request.name.as_str(), &serial, expires_at)?;
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        Ok(Issued { pem: params.signed_by(&request.key, &self.issuer)?.pem(), serial })
    }

    /// The serial numbers in this CA's revocation list at `path`.
    pub fn read_revocations(&self, path: &Path) -> Result<BTreeSet<Serial>, IdentityError> {
        CertificateRevocationListDer::from_pem_slice(&read_pem(path, "revocation list")?)
            .ok()
            .and_then(|list| VerifiedList::verify(&list, &self.certificate).ok())
            .map(|list| BTreeSet::from_iter(list.serials))
            .ok_or_else(|| IdentityError::ForeignList(path.into()))
    }

    /// A revocation list in PEM. It promises no successor while the CA lasts.
    pub fn revocation_list(&self, revoked: &BTreeSet<Serial>) -> Result<String, IdentityError> {
        let now = OffsetDateTime::now_utc();
        let entry = |serial: &Serial| RevokedCertParams {
            serial_number: SerialNumber::from_slice(&serial.0),
            revocation_time: now,
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update: now,
            next_update: rcgen::date_time_ymd(9999, 12, 31),
            // Lists only grow, so their length orders them.
            crl_number: SerialNumber::from(revoked.len() as u64 + 1),
            issuing_distribution_point: None,
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        Ok(params.signed_by(&self.issuer)?.pem()?)
    }
}

fn named(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

fn certificate_params(
    name: &str,
    serial: &Serial,
    expires_at: i64,
) -> Result<CertificateParams, IdentityError> {
    let mut params = named(name);
    params.serial_number = Some(SerialNumber::from_slice(&serial.0));
    // A start date protects nothing here, and a machine whose clock battery is flat wakes in 1970.
    params.not_before = OffsetDateTime::UNIX_EPOCH;
    params.not_after =
        OffsetDateTime::from_unix_timestamp(expires_at).map_err(|_| IdentityError::TooLate)?;
    Ok(params)
}

fn random_serial() -> Result<Serial, rcgen::Error> {
    let mut bytes = vec![0; 12];
    SystemRandom::new().fill(&mut bytes).map_err(|_| rcgen::Error::RingUnspecified)?;
    // Positive and without a leading zero, so that DER encodes exactly these bytes.
    bytes[0] = bytes[0] & 0x3f | 0x40;
    Ok(Serial(bytes))
}

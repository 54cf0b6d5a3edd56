use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use infer::Name;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{AlertDescription, ClientConfig, ClientConnection, Connection, ServerConnection};
use tempfile::TempDir;

use super::*;
use crate::config::TlsConfig;

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

struct Ca {
    authority: Authority,
    pem: String,
}

impl Ca {
    fn lasting(days: i32) -> Self {
        let (authority, pem) = Authority::generate(in_days(days)).unwrap();
        Self { authority, pem }
    }

    fn member(&self, text: &str, days: i32) -> Holder {
        let key = Key::generate().unwrap();
        let issued = self.authority.issue(&name(text), &key, in_days(days)).unwrap();
        let folder = TempDir::new().unwrap();
        let member = Holder { name: name(text), serial: issued.serial, folder };
        member.write("ca", &self.pem);
        member.write("crl", &self.revoking(&[]));
        member.write("cert", &issued.pem);
        member.write("key", &key.pem());
        member
    }

    fn revoking(&self, members: &[&Holder]) -> String {
        let serials = members.iter().map(|member| member.serial.clone()).collect();
        self.authority.revocation_list(&serials).unwrap()
    }
}

struct Holder {
    name: Name,
    serial: Serial,
    folder: TempDir,
}

impl Holder {
    fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    fn write(&self, file: &str, text: &str) {
        fs::write(self.path(file), text).unwrap();
    }

    fn load(&self) -> Result<Credentials, IdentityError> {
        let [ca, cert, key, crl] = ["ca", "cert", "key", "crl"].map(|file| self.path(file));
        Credentials::load(&TlsConfig { ca, cert, key, crl: Some(crl) }, &self.name)
    }
}

fn deliver(from: &mut Connection, to: &mut Connection) -> Result<(), rustls::Error> {
    let mut bytes = Vec::new();
    while from.wants_write() {
        from.write_tls(&mut bytes).unwrap();
    }
    let mut rest = &bytes[..];
    while !rest.is_empty() {
        to.read_tls(&mut rest).unwrap();
    }
    to.process_new_packets().map(drop)
}

/// The names that client and server learn, or what the refused side is told.
fn handshake(client: &Holder, server: &Holder) -> Result<[Name; 2], Rejection> {
    let outcome = handshake_as(client.load().unwrap().client_config(), server);
    outcome.map_err(Rejection::from_alert)
}

fn handshake_as(client: ClientConfig, server: &Holder) -> Result<[Name; 2], AlertDescription> {
    let server = server.load().unwrap();
    let server_name = SERVER_NAME.try_into().unwrap();
    let mut client: Connection = ClientConnection::new(client.into(), server_name).unwrap().into();
    let mut server: Connection =
        ServerConnection::new(server.server_config().into()).unwrap().into();
    for _ in 0..3 {
        for outcome in [deliver(&mut client, &mut server), deliver(&mut server, &mut client)] {
            if let Err(rustls::Error::AlertReceived(alert)) = outcome {
                return Err(alert);
            }
        }
    }
    assert!(!client.is_handshaking() && !server.is_handshaking());
    Ok([client, server].map(|end| peer_name(end.peer_certificates().unwrap()).unwrap()))
}

fn assert_shut_out(outsider: &Holder, insider: &Holder, rejection: Rejection) {
    assert_eq!(handshake(outsider, insider), Err(rejection));
    assert_eq!(handshake(insider, outsider), Err(rejection));
}

#[test]
fn a_signature_counts_only_for_its_message_and_a_signer_who_is_a_member() {
    let ca = Ca::lasting(9);
    let [reader, a, b, revoked] = ["reader", "a", "b", "revoked"].map(|it| ca.member(it, 9));
    reader.write("crl", &ca.revoking(&[&revoked]));
    let reader = reader.load().unwrap().keys();
    let believes = |signer: &Holder, holder: &Holder, claimed: &str, message: &[u8]| {
        let signature = signer.load().unwrap().keys().sign(b"said").unwrap();
        let holder = holder.load().unwrap().keys();
        reader.verify(&name(claimed), holder.certificate(), message, &signature)
    };
    assert!(believes(&a, &a, "a", b"said"));
    assert!(!believes(&a, &a, "a", b"other"));
    assert!(!believes(&a, &a, "b", b"said"));
    assert!(!believes(&a, &b, "b", b"said"));
    assert!(!believes(&revoked, &revoked, "revoked", b"said"));
    let foreign = Ca::lasting(9).member("a", 9);
    assert!(!believes(&foreign, &foreign, "a", b"said"));
}

#[test]
fn members_learn_each_others_names_whatever_they_are() {
    let ca = Ca::lasting(9);
    let server = ca.member("server", 1);
    for text in ["007", "../x", "Zoë (lab 2)", "a,CN=b", "a\0b\nc", "*", &"ü".repeat(150)] {
        assert_eq!(handshake(&ca.member(text, 1), &server), Ok([name("server"), name(text)]));
    }
}

#[test]
fn keys_are_of_the_kind_that_makes_handshakes_cheap() {
    let member = Ca::lasting(9).member("a", 1);
    for file in ["ca", "cert"] {
        let der = Certificate::read(&member.path(file)).unwrap().remove(0).der;
        let key = certificate::parse(&der).unwrap().public_key().parsed().unwrap().key_size();
        assert_eq!(key, 256);
    }
}

#[test]
fn a_foreign_certificate_is_shut_out() {
    let (ours, theirs) = (Ca::lasting(9), Ca::lasting(9));
    let outsider = theirs.member("outsider", 1);
    outsider.write("ca", &(theirs.pem.clone() + &ours.pem));
    assert_shut_out(&outsider, &ours.member("insider", 1), Rejection::UnknownCa);
}

#[test]
fn a_borrowed_certificate_is_useless_without_its_key() {
    let ca = Ca::lasting(9);
    let [lender, borrower, insider] = ["lender", "borrower", "insider"].map(|it| ca.member(it, 1));
    let mut config = borrower.load().unwrap().client_config();
    let key = credentials::read_key(&borrower.path("key")).unwrap();
    let key = config.crypto_provider().key_provider.load_private_key(key).unwrap();
    let borrowed = Certificate::read(&lender.path("cert")).unwrap().remove(0).der;
    let forged = SingleCertAndKey::from(CertifiedKey::new(vec![borrowed], key));
    config.client_auth_cert_resolver = Arc::new(forged);
    assert_eq!(handshake_as(config, &insider), Err(AlertDescription::DecryptError));
}

#[test]
fn an_expired_certificate_is_shut_out() {
    let ca = Ca::lasting(9);
    let expired = ca.member("expired", -1);
    assert_eq!(expired.load().unwrap().verify_own(), Err(Rejection::Expired));
    assert_shut_out(&expired, &ca.member("insider", 1), Rejection::Expired);
}

#[test]
fn a_certificate_expires_with_its_ca() {
    let credentials = Ca::lasting(-1).member("a", 5).load().unwrap();
    assert!(credentials.expires_at() <= in_days(-1));
    assert_eq!(credentials.verify_own(), Err(Rejection::Expired));
}

#[test]
fn a_revoked_certificate_is_shut_out_even_if_an_older_list_comes_first() {
    let ca = Ca::lasting(9);
    let [revoked, insider, other] = ["revoked", "insider", "other"].map(|it| ca.member(it, 1));
    insider.write("crl", &(ca.revoking(&[]) + &ca.revoking(&[&revoked])));
    assert_shut_out(&revoked, &insider, Rejection::Revoked);
    assert!(handshake(&other, &insider).is_ok());
}

#[test]
fn two_cas_are_trusted_at_once_and_neither_revokes_for_the_other() {
    let (old, new) = (Ca::lasting(9), Ca::lasting(9));
    let (a, b) = (old.member("a", 1), new.member("b", 1));
    for member in [&a, &b] {
        member.write("ca", &(old.pem.clone() + &new.pem));
        member.write("crl", &old.revoking(&[&b]));
    }
    assert!(handshake(&a, &b).is_ok());
}

#[test]
fn files_that_do_not_belong_together_are_named() {
    let ca = Ca::lasting(9);
    let swapped = |file: &str, donor: &Holder, donor_file: &str| {
        let member = ca.member("a", 1);
        fs::copy(donor.path(donor_file), member.path(file)).unwrap();
        member.load().unwrap_err()
    };
    let (b, foreign) = (ca.member("b", 1), Ca::lasting(9).member("a", 1));
    assert!(matches!(swapped("key", &b, "key"), IdentityError::WrongKey { .. }));
    assert!(matches!(swapped("cert", &b, "cert"), IdentityError::WrongName { .. }));
    assert!(matches!(swapped("ca", &foreign, "ca"), IdentityError::WrongAuthority { .. }));
    assert!(matches!(swapped("ca", &b, "cert"), IdentityError::NotAuthority { .. }));
    assert!(matches!(swapped("key", &b, "cert"), IdentityError::Malformed { .. }));
    assert!(matches!(swapped("crl", &b, "cert"), IdentityError::Malformed { .. }));
}

#[test]
fn a_signed_request_certifies_the_key_that_stayed_behind() {
    let ca = Ca::lasting(9);
    let member = ca.member("a", 1);
    let key = Key::generate().unwrap();
    member.write("request", &key.request(&member.name).unwrap());
    member.write("key", &key.pem());
    member.write("ca.key", &ca.authority.key_pem());

    let reloaded = Authority::load(&member.path("ca"), &member.path("ca.key")).unwrap();
    let request = SigningRequest::read(&member.path("request")).unwrap();
    member.write("cert", &reloaded.sign(&request, in_days(1)).unwrap().pem);
    assert!(handshake(&member, &ca.member("b", 1)).is_ok());
}

#[test]
fn only_its_own_ca_reads_a_revocation_list_back() {
    let ca = Ca::lasting(9);
    let member = ca.member("a", 1);
    member.write("crl", &ca.revoking(&[&member]));
    let revoked = ca.authority.read_revocations(&member.path("crl")).unwrap();
    assert_eq!(revoked, BTreeSet::from([member.serial.clone()]));
    assert!(Ca::lasting(9).authority.read_revocations(&member.path("crl")).is_err());
}

#[test]
fn secrets_follow_the_key_and_the_label() {
    let ca = Ca::lasting(9);
    let (a, b) = (ca.member("a", 1), ca.member("b", 1));
    let secret = |member: &Holder, label| member.load().unwrap().secret(label);
    assert_eq!(secret(&a, "reset"), secret(&a, "reset"));
    assert_ne!(secret(&a, "reset"), secret(&a, "ids"));
    assert_ne!(secret(&a, "reset"), secret(&b, "reset"));
}

#[test]
fn only_the_cas_signature_and_a_higher_number_make_a_peers_list_count() {
    use rustls::pki_types::CertificateRevocationListDer;
    use rustls::pki_types::pem::PemObject;
    let ca = Ca::lasting(9);
    let [a, b, c] = ["a", "b", "c"].map(|it| ca.member(it, 1));
    let der = |pem: String| {
        CertificateRevocationListDer::from_pem_slice(pem.as_bytes()).unwrap().to_vec()
    };
    let (credentials, genuine) = (a.load().unwrap(), der(ca.revoking(&[&a, &b])));
    let mut altered = genuine.clone();
    *altered.last_mut().unwrap() ^= 1;
    for bad in [der(Ca::lasting(9).revoking(&[&a])), altered, Vec::new()] {
        assert!(!credentials.trust.adopt(&bad) && credentials.verify_own().is_ok());
    }
    assert!(credentials.trust.adopt(&genuine));
    for stale in [genuine, der(ca.revoking(&[&b, &c])), der(ca.revoking(&[]))] {
        assert!(!credentials.trust.adopt(&stale));
    }
    assert_eq!(credentials.verify_own(), Err(Rejection::Revoked));
}

#[test]
fn only_the_holder_of_the_cas_key_passes_for_the_signer() {
    let (ca, other) = (Ca::lasting(9), Ca::lasting(9));
    let is_believed = |server: rustls::ServerConfig| {
        let client = ca.authority.fingerprint().client_config();
        let client = ClientConnection::new(client.into(), SERVER_NAME.try_into().unwrap());
        let mut client: Connection = client.unwrap().into();
        let mut server: Connection = ServerConnection::new(server.into()).unwrap().into();
        deliver(&mut client, &mut server).unwrap();
        deliver(&mut server, &mut client).is_ok() && !client.is_handshaking()
    };
    assert!(is_believed(ca.authority.server_config().unwrap()));
    assert!(!is_believed(other.authority.server_config().unwrap()));

    // A member has the CA's certificate too.
    let member = ca.member("a", 1);
    let mut config = member.load().unwrap().server_config();
    assert!(!is_believed(config.clone()));
    let key = credentials::read_key(&member.path("key")).unwrap();
    let key = config.crypto_provider().key_provider.load_private_key(key).unwrap();
    let borrowed = Certificate::read(&member.path("ca")).unwrap().remove(0).der;
    config.cert_resolver = Arc::new(SingleCertAndKey::from(CertifiedKey::new(vec![borrowed], key)));
    assert!(!is_believed(config));
}

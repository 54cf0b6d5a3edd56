//! No change to a certificate or a signature makes a node panic, or believe another message.
//!
//! The input is the change, since the keys are new in each run: triples of a place, in two bytes,
//! and a mask for the byte there. A mask of 0 cuts the part short at that place.

#![no_main]

use std::fs;
use std::sync::{Arc, LazyLock};

use daemon::config::TlsConfig;
use daemon::identity::{Authority, Credentials, Key, in_days};
use infer::Name;
use proto::Keys;

static MEMBER: LazyLock<(Name, Arc<dyn Keys>, Vec<u8>)> = LazyLock::new(|| {
    let (name, key): (Name, _) = ("a".parse().unwrap(), Key::generate().unwrap());
    let (authority, ca) = Authority::generate(in_days(9)).unwrap();
    let cert = authority.issue(&name, &key, in_days(9)).unwrap().pem;
    let folder = tempfile::tempdir().unwrap();
    let [ca, cert, key] = [("ca", ca), ("cert", cert), ("key", key.pem())].map(|(file, pem)| {
        fs::write(folder.path().join(file), pem).unwrap();
        folder.path().join(file)
    });
    let keys = Credentials::load(&TlsConfig { ca, cert, key, crl: None }, &name).unwrap().keys();
    let signature = keys.sign(b"said").unwrap();
    assert!(keys.verify(&name, keys.certificate(), b"said", &signature));
    (name, keys, signature)
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (name, keys, signature) = &*MEMBER;
    let mut parts = [keys.certificate().to_vec(), signature.clone()];
    for change in data.chunks_exact(3) {
        let part = &mut parts[usize::from(change[0] >> 7)];
        let place = usize::from(u16::from_be_bytes([change[0], change[1]])) % (part.len() + 1);
        match (change[2], part.get_mut(place)) {
            (0, _) => part.truncate(place),
            (mask, Some(byte)) => *byte ^= mask,
            (byte, None) => part.push(byte),
        }
    }
    assert!(!keys.verify(name, &parts[0], b"never said", &parts[1]));
});

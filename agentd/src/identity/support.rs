//! Naming what another CA's certificate or list has that a node cannot use.
//!
//! webpki decides what is accepted. These only explain a refusal, in words that complete "the
//! certificate …".

use x509_parser::objects::{oid_registry, oid2sn};
use x509_parser::oid_registry::{
    OID_EC_P256, OID_KEY_TYPE_EC_PUBLIC_KEY, OID_NIST_EC_P384, OID_PKCS1_RSAENCRYPTION,
    OID_PKCS1_RSASSAPSS, OID_PKCS1_SHA256WITHRSA, OID_PKCS1_SHA384WITHRSA, OID_PKCS1_SHA512WITHRSA,
    OID_SIG_ECDSA_WITH_SHA256, OID_SIG_ECDSA_WITH_SHA384, OID_SIG_ED25519, Oid,
};
use x509_parser::prelude::{
    AlgorithmIdentifier, SubjectPublicKeyInfo, X509Certificate, X509Version,
};

const KEYS: &str = "use ECDSA P-256 or P-384, Ed25519, or RSA of 2048 bits or more";
const SIGNATURES: [Oid<'static>; 7] = [
    OID_SIG_ECDSA_WITH_SHA256,
    OID_SIG_ECDSA_WITH_SHA384,
    OID_SIG_ED25519,
    OID_PKCS1_SHA256WITHRSA,
    OID_PKCS1_SHA384WITHRSA,
    OID_PKCS1_SHA512WITHRSA,
    OID_PKCS1_RSASSAPSS,
];

fn named(oid: &Oid<'_>) -> String {
    oid2sn(oid, oid_registry()).map_or_else(|_| oid.to_id_string(), String::from)
}

/// What kind of key this is, if it is of none that is supported.
fn odd_key(key: &SubjectPublicKeyInfo<'_>) -> Option<String> {
    let kind = &key.algorithm.algorithm;
    if *kind == OID_KEY_TYPE_EC_PUBLIC_KEY {
        match key.algorithm.parameters.as_ref().and_then(|it| it.as_oid().ok()) {
            Some(curve) if [OID_EC_P256, OID_NIST_EC_P384].contains(&curve) => None,
            curve => Some(curve.map_or("explicit curve".into(), |curve| named(&curve))),
        }
    } else if *kind == OID_PKCS1_RSAENCRYPTION {
        let bits = key.parsed().ok()?.key_size();
        (bits < 2040).then(|| format!("{bits}-bit RSA"))
    } else {
        (*kind != OID_SIG_ED25519).then(|| named(kind))
    }
}

pub(super) fn of_key(certificate: &X509Certificate<'_>) -> Option<String> {
    let kind = odd_key(certificate.public_key())?;
    Some(format!("has a key of a kind that is not supported ({kind}); {KEYS}"))
}

pub(super) fn of_signature(
    algorithm: &AlgorithmIdentifier<'_>,
    signer: &SubjectPublicKeyInfo<'_>,
) -> Option<String> {
    if let Some(kind) = odd_key(signer) {
        return Some(format!("is from a CA whose key is not supported ({kind}); {KEYS}"));
    }
    (!SIGNATURES.contains(&algorithm.algorithm)).then(|| {
        let algorithm = named(&algorithm.algorithm);
        format!(
            "is signed with {algorithm}, which is not supported; sign it with SHA-256 or SHA-384"
        )
    })
}

/// Why `certificate` cannot be a node's, whoever signed it.
pub(super) fn of_member(certificate: &X509Certificate<'_>) -> Option<String> {
    let usage = certificate.extended_key_usage().ok().flatten();
    let is_unknown = |it: &&x509_parser::prelude::X509Extension<'_>| {
        it.critical && it.parsed_extension().unsupported()
    };
    if certificate.version() != X509Version::V3 {
        Some(
            "is not X.509 v3; sign it with an extension, such as extendedKeyUsage=clientAuth"
                .into(),
        )
    } else if certificate.is_ca() {
        Some("is a CA's; a node's needs basicConstraints=CA:FALSE".into())
    } else if usage.is_some_and(|usage| !usage.value.client_auth) {
        Some("does not allow client authentication; add clientAuth to its extendedKeyUsage".into())
    } else {
        let extension = named(&certificate.extensions().iter().find(is_unknown)?.oid);
        Some(format!("has a critical extension that is not supported ({extension})"))
    }
}

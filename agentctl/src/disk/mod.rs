//! What several commands keep on disk. `files` writes safely, `ca` is the folder of a certificate
//! authority, `words` reads lists that people type, and this file names what is in the folder of a node.

pub(crate) mod ca;
pub(crate) mod files;
pub(crate) mod words;

use daemon::config::{Config, TlsConfig};
use infer::Name;

pub(crate) const CONFIG_FILE: &str = "agentd.toml";
/// The CA's certificate, in its own folder and in a node's.
pub(crate) const CA_FILE: &str = "ca.pem";
/// The revocation list, likewise.
pub(crate) const CRL_FILE: &str = "crl.pem";
pub(crate) const CERT_FILE: &str = "node.pem";
pub(crate) const KEY_FILE: &str = "node.key";

/// The `[tls]` table of a node whose folder [`ca::CaDir::equip`] has filled.
pub(crate) fn tls_files() -> TlsConfig {
    let [ca, cert, key, crl] = [CA_FILE, CERT_FILE, KEY_FILE, CRL_FILE].map(Into::into);
    TlsConfig { ca, cert, key, crl: Some(crl) }
}

/// The configuration of a node named `name`, before anything about its host is added.
pub(crate) fn config_of(settings: &toml::Table, name: Name) -> Result<Config, String> {
    let mut table = settings.clone();
    table.insert("name".into(), name.as_str().into());
    let tls = toml::Value::try_from(tls_files()).map_err(|error| error.to_string())?;
    table.insert("tls".into(), tls);
    let config = Config::parse(&table.to_string()).map_err(|error| error.message().to_owned())?;
    config.validate().map(|()| config).map_err(|error| error.to_string())
}

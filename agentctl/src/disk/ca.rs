//! A CA's folder: `ca.pem`, `ca.key`, `crl.pem`, and under `issued/` all that it has signed.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::Context;
use daemon::identity::{Authority, Certificate, Issued, Key, Serial, SigningRequest, in_days};
use infer::Name;

use super::{CA_FILE, CERT_FILE, CRL_FILE, files};
use crate::terminal::{bad_file, bad_input};

/// Where a cluster's folder keeps its CA.
pub(crate) const CA_FOLDER: &str = "ca";
const CA_KEY_FILE: &str = "ca.key";
const ISSUED_FOLDER: &str = "issued";

pub(crate) const CA_DAYS: i32 = 20 * 365;
pub(crate) const NODE_DAYS: i32 = 5 * 365;
pub(crate) const MAX_DAYS: i64 = 100 * 365;

#[derive(Debug)]
pub(crate) struct CaDir {
    pub(crate) folder: PathBuf,
    pub(crate) authority: Authority,
}

impl CaDir {
    /// A new CA, whose key is only in memory until [`save_key`](Self::save_key).
    pub(crate) fn create(folder: &Path, days: i32) -> anyhow::Result<Self> {
        let (authority, certificate) = Authority::generate(in_days(days))?;
        files::replace(&folder.join(CA_FILE), &certificate)?;
        files::replace(&folder.join(CRL_FILE), &authority.revocation_list(&BTreeSet::new())?)?;
        Ok(Self { folder: folder.into(), authority })
    }

    pub(crate) fn save_key(&self) -> anyhow::Result<()> {
        files::create_secret(&self.folder.join(CA_KEY_FILE), &self.authority.key_pem())
    }

    /// Opens a CA's folder, or the CA of a cluster's folder.
    pub(crate) fn open(folder: &Path) -> anyhow::Result<Self> {
        let candidates = [folder.to_owned(), folder.join(CA_FOLDER)];
        let Some(folder) = candidates.into_iter().find(|it| it.join(CA_KEY_FILE).exists()) else {
            return Err(bad_input(format!(
                "{} holds no {CA_KEY_FILE}; name a folder made by `agentctl cert ca` or \
                 `agentctl cluster init`",
                folder.display()
            )));
        };
        let authority = Authority::load(&folder.join(CA_FILE), &folder.join(CA_KEY_FILE));
        let store = Self { authority: authority.map_err(bad_input)?, folder };
        // A damaged list is found before anything is written, or handed out.
        store.revoked()?;
        Ok(store)
    }

    /// Keeps other commands from revoking or enrolling, until the result is dropped.
    pub(crate) fn lock(&self) -> anyhow::Result<File> {
        files::lock(&self.folder.join(CA_KEY_FILE))
    }

    /// Certifies `key` into a node's folder, and adds the CA's public files unless it has its own.
    pub(crate) fn equip(
        &self,
        out: &Path,
        name: &Name,
        key: &Key,
        days: i32,
    ) -> anyhow::Result<()> {
        for file in [CA_FILE, CRL_FILE] {
            if !out.join(file).exists() {
                files::replace(&out.join(file), &self.read(file)?)?;
            }
        }
        let issued = self.authority.issue(name, key, in_days(days))?;
        files::replace(&out.join(CERT_FILE), &self.record(issued)?)
    }

    /// The certificate for `request`, in PEM.
    pub(crate) fn sign(&self, request: &SigningRequest, days: i32) -> anyhow::Result<String> {
        self.record(self.authority.sign(request, in_days(days))?)
    }

    /// The record comes first, so that no certificate exists that cannot be revoked by name.
    fn record(&self, issued: Issued) -> anyhow::Result<String> {
        files::replace(&self.record_of(&issued.serial), &issued.pem).map(|()| issued.pem)
    }

    /// Where the copy of a certificate is kept.
    pub(crate) fn record_of(&self, serial: &Serial) -> PathBuf {
        self.folder.join(ISSUED_FOLDER).join(format!("{serial}.pem"))
    }

    /// Every certificate that this CA has signed, by name and then expiry.
    pub(crate) fn issued(&self) -> anyhow::Result<Vec<Certificate>> {
        let folder = self.folder.join(ISSUED_FOLDER);
        let mut issued = Vec::new();
        if folder.exists() {
            for entry in fs::read_dir(&folder).with_context(|| folder.display().to_string())? {
                let path = entry?.path();
                if path.extension().is_some_and(|extension| extension == "pem") {
                    issued.extend(Certificate::read(&path).map_err(bad_input)?);
                }
            }
        }
        issued.sort_by_key(|it| (it.name.clone(), it.expires_at, it.serial.clone()));
        Ok(issued)
    }

    pub(crate) fn revoked(&self) -> anyhow::Result<BTreeSet<Serial>> {
        self.authority.read_revocations(&self.folder.join(CRL_FILE)).map_err(bad_input)
    }

    /// Extends the revocation list, and with it each of the `copies` that holds the list as it was.
    /// Returns how many did.
    pub(crate) fn revoke(&self, serials: &[Serial], copies: &[PathBuf]) -> anyhow::Result<usize> {
        // Of two revocations at once, one would otherwise be lost.
        let _lock = self.lock()?;
        let (old, mut revoked) = (self.read(CRL_FILE)?, self.revoked()?);
        revoked.extend(serials.iter().cloned());
        let new = self.authority.revocation_list(&revoked)?;
        files::replace(&self.folder.join(CRL_FILE), &new)?;

        let mut updated = 0;
        for copy in copies {
            if let Some(text) = fs::read_to_string(copy).ok().filter(|text| text.contains(&old)) {
                files::replace(copy, &text.replace(&old, &new))?;
                updated += 1;
            }
        }
        Ok(updated)
    }

    pub(crate) fn read(&self, file: &str) -> anyhow::Result<String> {
        let path = self.folder.join(file);
        fs::read_to_string(&path).map_err(|error| bad_file(&path, error))
    }
}

//! A cluster's folder.
//!
//! ```text
//! cluster.json     the format's version, the kind of cluster, and each node's folder
//! ca/              the CA, with its key
//! settings.toml    what hosts that enrol are given, if not the first node's settings
//! enrolled.json    where those hosts are
//! nodes/SLUG/      one node: agentd.toml, its key, its certificate, its scores
//! ```
//!
//! No file holds an absolute path, so the folder can be moved.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use daemon::config::{Config, LOCAL_SOCKET};
use infer::Name;
use proto::control::Snapshot;
use serde::{Deserialize, Serialize};

use crate::client::Client;
use crate::disk::{CONFIG_FILE, files};
use crate::terminal::{bad_file, bad_input, table};

pub(super) const MANIFEST_FILE: &str = "cluster.json";
pub(super) const NODES_FOLDER: &str = "nodes";
const LOG_FILE: &str = "agentd.log";
pub(super) const VERSION: u32 = 1;
/// Every node seeds from this many of the first.
pub(super) const HUBS: usize = 3;
/// For a node's answer. A paused node gives none, and must not hold up a deadline.
const PATIENCE: Duration = Duration::from_secs(2);

/// Where a cluster's nodes run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    #[default]
    Local,
    Compose,
    Hosts,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub(super) version: u32,
    pub(super) kind: Kind,
    pub(super) nodes: Vec<Entry>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) name: Name,
    /// Its folder under `nodes/`.
    pub(super) folder: String,
}

impl Manifest {
    fn parse(text: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let Versioned { version } = serde_json::from_slice(text).map_err(|it| it.to_string())?;
        if version != VERSION {
            return Err(format!("version {version} of this format needs a newer agentctl"));
        }
        serde_json::from_slice(text).map_err(|error| error.to_string())
    }
}

/// A cluster on disk.
#[derive(Debug)]
pub(crate) struct ClusterDir {
    pub(super) root: PathBuf,
    pub(super) kind: Kind,
    entries: Vec<Entry>,
}

impl ClusterDir {
    pub(crate) fn open(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(MANIFEST_FILE);
        let text = fs::read(&path).map_err(|error| {
            bad_input(format!(
                "{} is not a cluster's folder; make one with `agentctl cluster init` \
                 ({MANIFEST_FILE}: {error})",
                folder.display()
            ))
        })?;
        let Manifest { kind, nodes, .. } =
            Manifest::parse(&text).map_err(|cause| bad_file(&path, cause))?;
        Ok(Self { root: folder.canonicalize()?, kind, entries: nodes })
    }

    /// Keeps other `up` and `down` commands waiting until the result is dropped.
    pub(super) fn lock(&self) -> anyhow::Result<File> {
        files::lock(&self.root.join(MANIFEST_FILE))
    }

    pub(super) fn folders(&self) -> impl Iterator<Item = (&Name, PathBuf)> {
        let nodes = self.root.join(NODES_FOLDER);
        self.entries.iter().map(move |entry| (&entry.name, nodes.join(&entry.folder)))
    }

    /// Where each folder under `nodes/` would keep `file`, those added by hand included.
    pub(crate) fn files_named(&self, file: &str) -> Vec<PathBuf> {
        let folders = fs::read_dir(self.root.join(NODES_FOLDER)).into_iter().flatten().flatten();
        folders.map(|folder| folder.path().join(file)).collect()
    }

    /// The nodes as their configurations describe them now.
    pub(crate) fn nodes(&self) -> anyhow::Result<Vec<Instance>> {
        let node = |(_, folder): (_, PathBuf)| {
            let config = Config::load(&folder.join(CONFIG_FILE)).map_err(bad_input)?;
            Ok(Instance::new(&folder, &config))
        };
        self.folders().map(node).collect()
    }

    /// The control sockets, even of nodes whose configurations have been broken since they started.
    pub(super) fn sockets(&self) -> Vec<(Name, PathBuf)> {
        let socket = |(name, folder): (&Name, PathBuf)| {
            let config = Config::load(&folder.join(CONFIG_FILE));
            (name.clone(), config.map_or_else(|_| folder.join(LOCAL_SOCKET), |it| it.socket))
        };
        self.folders().map(socket).collect()
    }
}

/// A node, as `cluster init` and `cluster up` report it.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Instance {
    pub(crate) name: Name,
    pub(super) address: String,
    pub(crate) config: PathBuf,
    pub(super) socket: PathBuf,
    pub(super) pid: Option<u32>,
    pub(crate) http: Option<String>,
}

impl Instance {
    pub(super) fn new(folder: &Path, config: &Config) -> Self {
        let advertised = config.advertise.clone().map(|it| it.or_port(config.bind.port()));
        Self {
            name: config.name.clone(),
            address: advertised.map_or(config.bind.to_string(), |address| address.to_string()),
            config: folder.join(CONFIG_FILE),
            socket: folder.join(&config.socket),
            pid: None,
            http: config.http.as_ref().map(|http| format!("http://{}", http.listen)),
        }
    }

    pub(crate) fn status(&self) -> anyhow::Result<Snapshot> {
        Client::new(&self.socket).get("status", PATIENCE)
    }

    pub(super) fn log(&self) -> PathBuf {
        self.config.with_file_name(LOG_FILE)
    }
}

/// A table of the first nodes, in the columns that have anything in them.
pub(super) fn listing(nodes: &[Instance]) -> String {
    const SHOWN: usize = 12;
    type Cell = fn(&Instance) -> Option<String>;
    let mut columns: Vec<(&str, Cell)> = vec![
        ("name", |node| Some(node.name.to_string())),
        ("address", |node| Some(node.address.clone())),
        ("pid", |node| node.pid.map(|pid| pid.to_string())),
        ("page", |node| node.http.clone()),
        ("folder", |node| node.config.parent().map(|it| it.display().to_string())),
    ];
    columns.retain(|(_, cell)| nodes.iter().any(|node| cell(node).is_some()));
    let header: Vec<_> = columns.iter().map(|&(title, _)| title).collect();
    let row = |node| columns.iter().map(|(_, cell)| cell(node).unwrap_or_default()).collect();
    let sorted = views::by_name(nodes, |node| &node.name);
    let mut text = table(&header, sorted.into_iter().take(SHOWN).map(row));
    if nodes.len() > SHOWN {
        text += &format!("and {} more; --json lists them all\n", nodes.len() - SHOWN);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_version_stays_readable_and_later_ones_are_refused() {
        let first = br#"{"version": 1, "kind": "local", "nodes": [{"name": "a", "folder": "a"}]}"#;
        assert_eq!(Manifest::parse(first).unwrap().nodes[0].folder, "a");
        assert!(Manifest::parse(br#"{"version": 2}"#).unwrap_err().contains("newer"));
    }
}

//! What a cluster's folder has for a host that enrols: its settings, and where the others are.

use std::path::PathBuf;
use std::{fs, io};

use anyhow::Context;
use daemon::config::{Address, Config, DEFAULT_PORT, toml_text};
use infer::Name;
use serde::{Deserialize, Serialize};

use super::folder::{ClusterDir, HUBS, Kind};
use crate::disk::{CONFIG_FILE, config_of, files};
use crate::terminal::{bad_file, bad_input};

pub(super) const SETTINGS_FILE: &str = "settings.toml";
const ENROLLED_FILE: &str = "enrolled.json";
/// The keys of a node's configuration that are about its host alone.
const OWN_KEYS: [&str; 10] =
    ["name", "advertise", "seeds", "scores", "socket", "state", "labels", "tls", "read", "hook"];
/// The latest hosts join the rest without the first few, as ring neighbours do.
const LATEST: usize = 2;

#[derive(Debug, Serialize, Deserialize)]
struct Enrolled {
    name: Name,
    address: Address,
}

/// What a node's configuration has in common with the others'.
pub(super) fn shared(mut config: toml::Table) -> toml::Table {
    config.retain(|key, _| !OWN_KEYS.contains(&key));
    config
}

impl ClusterDir {
    /// The cluster's own file of settings, or else its first node's.
    pub(super) fn settings(&self) -> anyhow::Result<toml::Table> {
        let mut path = self.root.join(SETTINGS_FILE);
        let first = self.folders().next().filter(|_| !path.exists());
        if let Some((_, folder)) = &first {
            path = folder.join(CONFIG_FILE);
        }
        let bytes = fs::read(&path).map_err(|error| bad_file(&path, error))?;
        let text = toml_text(&path, &bytes).map_err(bad_input)?;
        let mut settings = text.parse().map_err(|error| bad_file(&path, error))?;
        if first.is_some() {
            settings = shared(settings);
            if self.kind == Kind::Local {
                settings.remove("bind");
            }
        }
        config_of(&settings, Name::new("any")?).map_err(|cause| bad_file(&path, cause))?;
        Ok(settings)
    }

    fn enrolled(&self) -> anyhow::Result<Vec<Enrolled>> {
        let path = self.root.join(ENROLLED_FILE);
        match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            read => read.and_then(|bytes| Ok(serde_json::from_slice(&bytes)?)),
        }
        .with_context(|| path.display().to_string())
    }

    /// The first few members that are `eligible`, and the latest.
    pub(super) fn seeds(&self, eligible: impl Fn(&Name) -> bool) -> anyhow::Result<Vec<Address>> {
        // A folder may have gone to its host, or be broken: there are other seeds.
        let address = |(_, folder): (_, PathBuf)| match self.kind {
            Kind::Compose => {
                Some(folder.file_name()?.to_str()?.parse::<Address>().ok()?.or_port(DEFAULT_PORT))
            }
            Kind::Local | Kind::Hosts => {
                let Config { advertise, bind, .. } =
                    Config::load(&folder.join(CONFIG_FILE)).ok()?;
                advertise.map(|it| it.or_port(bind.port())).or(bind.try_into().ok())
            }
        };
        let founders = self.folders().filter(|(name, _)| eligible(name)).filter_map(address);
        let enrolled = self.enrolled()?.into_iter().filter(|host| eligible(&host.name));
        let mut seeds: Vec<_> = founders.take(HUBS).chain(enrolled.map(|it| it.address)).collect();
        if seeds.len() > HUBS + LATEST {
            seeds.drain(HUBS..seeds.len() - LATEST);
        }
        Ok(seeds)
    }

    /// Notes where a host is, for those that enrol later.
    pub(super) fn note_enrolled(&self, name: Name, address: Address) -> anyhow::Result<()> {
        let mut hosts = self.enrolled()?;
        hosts.retain(|host| host.name != name);
        hosts.push(Enrolled { name, address });
        let text = serde_json::to_string_pretty(&hosts)? + "\n";
        files::replace(&self.root.join(ENROLLED_FILE), &text)
    }
}

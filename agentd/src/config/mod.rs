//! A node's configuration file: strict TOML, described in `docs/reference/configuration.md`.

mod address;
mod load;
mod probe;
mod sections;
#[cfg(test)]
mod tests;
mod validate;

use std::collections::BTreeMap;
use std::net::{Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use infer::{Method, ModelName, Name, Settings, SettingsError};
use scores::ReadOptions;
use serde::{Deserialize, Serialize};

pub use address::{Address, AddressError};
pub use load::{ConfigError, read_model, toml_text};
pub use probe::{CheckConfig, ProbeConfig, ProbeKind, ProbeTarget};
pub use sections::{
    GossipConfig, HookConfig, HookOccasion, HookRunners, HttpConfig, ObservationsConfig, TlsConfig,
};
pub use validate::{InvalidKey, MAX_LABELS, MAX_SOCKET_PATH_BYTES, PATIENCE_SECONDS, check_labels};

/// The UDP port of peer traffic, unless another is given. Serf's is 7946.
pub const DEFAULT_PORT: u16 = 7947;
/// The TCP port of the page and the metrics, unless another is given.
pub const DEFAULT_HTTP_PORT: u16 = 7948;
/// The configuration folder of a node that is installed as a service or runs in a container.
pub const SYSTEM_FOLDER: &str = "/etc/agentd";
/// The control socket of such a node, and where `agentctl` looks unless told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/agentd/agentd.sock";
/// The state folder of such a node.
const SYSTEM_STATE: &str = "/var/lib/agentd";
/// The control socket of any other node, beside its configuration.
pub const LOCAL_SOCKET: &str = "agentd.sock";
/// The state folder of any other node, beside its configuration.
const LOCAL_STATE: &str = "state";
const DEFAULT_MISSING_AFTER_SECONDS: f64 = 600.0;

/// Everything in `agentd.toml`. After [`load`](Self::load) every path is absolute.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// The node's name, which its certificate must bear.
    pub name: Name,
    /// The UDP address to listen on.
    #[serde(default = "default_bind", deserialize_with = "sections::listen_address")]
    pub bind: SocketAddr,
    /// Where peers reach this node; its port defaults to that of `bind`. Without it they use
    /// `bind`, or if that is a wildcard the address that they see.
    pub advertise: Option<Address>,
    /// Members to join through. Every address of a name is tried.
    #[serde(default)]
    pub seeds: Vec<Address>,
    /// The score file, of which the node takes the rows that name it.
    pub scores: Option<PathBuf>,
    /// The control socket.
    #[serde(default = "default_socket", skip_serializing_if = "is_default_socket")]
    pub socket: PathBuf,
    /// The folder for what must outlast a restart.
    #[serde(default = "default_state", skip_serializing_if = "is_default_state")]
    pub state: PathBuf,
    /// The groups that the node is in, such as `rack = "r2"`: hosts that can fail together.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, String>,
    /// Keys and certificates.
    pub tls: TlsConfig,
    /// The model as written; [`method`](Self::method) fills in the rest.
    #[serde(default, skip_serializing_if = "is_default")]
    pub model: Settings,
    /// How to read the score file.
    #[serde(default, skip_serializing_if = "is_default")]
    pub read: ReadOptions,
    /// The pace of gossip, and with whom.
    #[serde(default, skip_serializing_if = "is_default")]
    pub gossip: GossipConfig,
    /// How observations of a peer become its score.
    #[serde(default, skip_serializing_if = "is_default")]
    pub observations: ObservationsConfig,
    /// The page and the metrics, which are off without it.
    pub http: Option<HttpConfig>,
    /// What to run when a verdict changes.
    pub hook: Option<HookConfig>,
    /// How the node tests its peers, which it does not without it.
    pub probe: Option<ProbeConfig>,
}

impl Config {
    /// What a file with only the required keys holds.
    pub fn new(name: Name, tls: TlsConfig) -> Self {
        Self {
            name,
            bind: default_bind(),
            advertise: None,
            seeds: Vec::new(),
            scores: None,
            socket: default_socket(),
            state: default_state(),
            labels: BTreeMap::new(),
            tls,
            model: Settings::default(),
            read: ReadOptions::default(),
            gossip: GossipConfig::default(),
            observations: ObservationsConfig::default(),
            http: None,
            hook: None,
            probe: None,
        }
    }

    /// Where the node looks for its cluster: its neighbours, or without any its seeds.
    pub fn contacts(&self) -> &[Address] {
        if self.gossip.neighbours.is_empty() { &self.seeds } else { &self.gossip.neighbours }
    }

    /// How long a member may be out of everyone's touch, unless the node is to choose.
    pub(crate) fn patience(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(self.gossip.patience_seconds?).ok()
    }

    /// When a member that was stopped by a signal becomes `missing`, if ever.
    pub(crate) fn missing_after(&self) -> Option<Duration> {
        let seconds = self.probe.as_ref().and_then(|probe| probe.missing_after_seconds);
        let time = Duration::try_from_secs_f64(seconds.unwrap_or(DEFAULT_MISSING_AFTER_SECONDS));
        time.ok().filter(|time| !time.is_zero())
    }

    /// When a member that is gone is forgotten, if ever.
    pub(crate) fn forget_after(&self) -> Option<Duration> {
        Some(Duration::from_secs(self.gossip.forget_after_seconds.into()))
            .filter(|it| !it.is_zero())
    }

    /// The method that this node runs. Probing implies `diagnosis` unless a model is named.
    pub fn method(&self) -> Result<Method, InvalidKey> {
        let mut settings = self.model.clone();
        if self.probe.is_some() && settings.custom.is_none() {
            settings.model.get_or_insert(ModelName::Diagnosis);
        }
        let invalid = |error| match error {
            SettingsError::Invalid { setting, problem } => {
                InvalidKey::new(&format!("model.{setting}"), problem)
            }
            other => InvalidKey::new("model", other),
        };
        let method = settings.resolve().map_err(invalid)?;
        method.check_live().map_err(invalid)?;
        Ok(method)
    }
}

fn default_bind() -> SocketAddr {
    (Ipv6Addr::UNSPECIFIED, DEFAULT_PORT).into()
}

fn default_socket() -> PathBuf {
    LOCAL_SOCKET.into()
}

fn default_state() -> PathBuf {
    LOCAL_STATE.into()
}

fn is_default_socket(path: &Path) -> bool {
    path == default_socket()
}

fn is_default_state(path: &Path) -> bool {
    path == default_state()
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

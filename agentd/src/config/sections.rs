//! The tables of the configuration file.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use proto::Fading;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::{Address, DEFAULT_HTTP_PORT};

/// `[tls]`: PEM files.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsConfig {
    /// The cluster's CA, or several while one replaces another.
    pub ca: PathBuf,
    /// This node's certificate.
    pub cert: PathBuf,
    /// This node's private key.
    pub key: PathBuf,
    /// The CAs' revocation lists.
    pub crl: Option<PathBuf>,
}

/// `[gossip]`. Earlier releases refuse keys that they do not know, so unset ones are not written.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GossipConfig {
    /// The time between pushes while the cluster converges.
    pub round_ms: u64,
    /// How long a member may stay down or stopped before it is forgotten; 0 for ever.
    pub forget_after_seconds: u32,
    /// If there are any, the only peers that the node dials, watches and pushes to.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub neighbours: Vec<Address>,
    /// How long a member may be out of everyone's touch and still count.
    pub patience_seconds: Option<f64>,
}

impl Default for GossipConfig {
    fn default() -> Self {
        Self {
            round_ms: 30,
            forget_after_seconds: 7 * 86_400,
            neighbours: Vec::new(),
            patience_seconds: None,
        }
    }
}

/// `[observations]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ObservationsConfig {
    /// The age at which an observation weighs half as much as a new one.
    pub half_life_seconds: f64,
    /// How long a score outlasts its last observation; 0 for ever.
    pub expire_after_seconds: f64,
}

impl Default for ObservationsConfig {
    fn default() -> Self {
        Self { half_life_seconds: 300.0, expire_after_seconds: 0.0 }
    }
}

impl ObservationsConfig {
    pub(crate) fn fading(&self) -> Fading {
        let duration = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        let expiry = (self.expire_after_seconds > 0.0).then(|| duration(self.expire_after_seconds));
        Fading { half_life: duration(self.half_life_seconds), expiry }
    }
}

/// `[http]`
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpConfig {
    /// The TCP address to listen on.
    #[serde(deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    /// Further names to accept in the `Host` header.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hosts: Vec<String>,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, DEFAULT_HTTP_PORT).into(), hosts: Vec::new() }
    }
}

/// `[hook]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HookConfig {
    /// The program and its arguments; never empty.
    #[serde(deserialize_with = "argument_list")]
    pub command: Vec<String>,
    /// What the command runs for.
    #[serde(default)]
    pub per: HookOccasion,
    /// Which nodes run it.
    #[serde(default)]
    pub run_on: HookRunners,
    /// How long a new verdict or finding must stand before the command runs.
    #[serde(default = "default_hold_seconds")]
    pub hold_seconds: f64,
    /// How long the command may run.
    #[serde(default = "default_timeout_seconds")]
    pub timeout_seconds: f64,
}

/// `hook.per`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HookOccasion {
    /// Each node whose state changes.
    #[default]
    Verdict,
    /// Each finding that begins, changes or ends.
    Finding,
}

/// `hook.run_on`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HookRunners {
    /// Every node that has the hook.
    #[default]
    All,
    /// One healthy node, of a cluster in which all have it.
    One,
}

fn default_hold_seconds() -> f64 {
    5.0
}

fn default_timeout_seconds() -> f64 {
    30.0
}

pub(super) fn listen_address<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(input)?;
    text.trim().parse().map_err(|_| {
        D::Error::custom(format!(
            "{text:?} is not an IP address with a port, such as \"127.0.0.1:7000\" or \"[::]:7000\""
        ))
    })
}

pub(super) fn argument_list<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    let is_runnable = |arguments: &Vec<String>| {
        arguments.first().is_some_and(|program| !program.is_empty())
            && !arguments.iter().any(|argument| argument.contains('\0'))
    };
    Vec::deserialize(input).ok().filter(is_runnable).ok_or_else(|| {
        D::Error::custom(
            "a command is a list of a program and its arguments, such as \
             [\"/usr/bin/logger\", \"changed\"]; no shell is involved",
        )
    })
}

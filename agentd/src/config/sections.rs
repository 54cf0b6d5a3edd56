//! The tables of the configuration file.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use infer::Name;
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

/// `[gossip]`
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GossipConfig {
    /// The time between pushes while the cluster converges.
    pub round_ms: u64,
}

impl Default for GossipConfig {
    fn default() -> Self {
        Self { round_ms: 30 }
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
    /// How long a new verdict must stand before the command runs.
    #[serde(default = "default_hold_seconds")]
    pub hold_seconds: f64,
    /// How long the command may run.
    #[serde(default = "default_timeout_seconds")]
    pub timeout_seconds: f64,
}

fn default_hold_seconds() -> f64 {
    5.0
}

fn default_timeout_seconds() -> f64 {
    30.0
}

/// A way of testing a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProbeKind {
    /// A QUIC datagram that the peer's daemon echoes.
    #[default]
    Ping,
    /// A TCP connection.
    Tcp,
    /// An HTTP `GET`.
    Http,
    /// A local program.
    Command,
}

/// `[probe]`. What is `None` has a default that depends on the kind.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProbeConfig {
    /// How to test members, and targets that name no kind of their own.
    pub kind: ProbeKind,
    /// How many members to test; 0 leaves only the targets.
    pub peers: Option<usize>,
    /// The time between tests of one peer.
    pub interval_ms: Option<u64>,
    /// The time after which a test has failed.
    pub timeout_ms: Option<u64>,
    /// How many of the latest results make a score.
    pub window: Option<usize>,
    /// The TCP port for `tcp` and `http`, and for their targets that name none.
    pub port: Option<u16>,
    /// The path for `http`.
    pub path: Option<String>,
    /// The program and its arguments for `command`; empty with other kinds.
    #[serde(deserialize_with = "argument_list", skip_serializing_if = "Vec::is_empty")]
    pub command: Vec<String>,
    /// How many tests may be under way at once.
    pub concurrency: Option<usize>,
    /// Things to test that run no daemon.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub targets: Vec<ProbeTarget>,
}

impl ProbeConfig {
    /// How `target` is tested.
    pub(crate) fn kind_of(&self, target: &ProbeTarget) -> ProbeKind {
        target.kind.unwrap_or(self.kind)
    }
}

/// `[[probe.targets]]`
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProbeTarget {
    /// What verdicts call it; the same on every node that tests it.
    pub name: Name,
    /// Where it is.
    pub address: Address,
    /// How to test it, if not as members are tested.
    pub kind: Option<ProbeKind>,
}

pub(super) fn listen_address<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(input)?;
    text.trim().parse().map_err(|_| {
        D::Error::custom(format!(
            "{text:?} is not an IP address with a port, such as \"127.0.0.1:7000\" or \"[::]:7000\""
        ))
    })
}

fn argument_list<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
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

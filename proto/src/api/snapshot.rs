//! The one view of a node that status, JSON, metrics and the page all render.

use std::fmt;
use std::net::SocketAddr;

use incidents::Timestamp;
use infer::diagnosis::{Caveat, Dated};
use infer::{Classification, Name, Parameters};
use serde::{Deserialize, Serialize};

use super::cause::Trigger;

/// A node's state at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    /// This node's name.
    pub node: Name,
    /// The address that it advertises.
    pub address: SocketAddr,
    /// Whether the figures below are final.
    pub phase: Phase,
    /// What keeps the node from `converged`, for a person to read.
    pub waiting_for: Option<String>,
    /// The running nodes joined to this one, itself included.
    pub contributors: usize,
    /// The model's name.
    pub model: String,
    /// The estimator's name.
    pub estimator: String,
    /// The classifier's name.
    pub classifier: String,
    /// The share of each level among the contributors' received scores, if there are any.
    pub phi: Option<Vec<f64>>,
    /// The fitted parameters.
    pub parameters: Parameters,
    /// How good `phi` and the parameters are. Earlier releases do not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub estimate: Option<Estimate>,
    /// The verdict on this node.
    pub classification: Classification,
    /// Whether the cluster makes its own scores by probing.
    pub probing: bool,
    /// In a probing cluster: the verdict on every node or target that is not healthy, by name.
    pub suspects: Vec<Classification>,
    /// In a probing cluster: one for each cause of trouble.
    #[serde(default)]
    pub findings: Vec<Dated<Timestamp>>,
    /// Whether this node reaches no more than half of the members, and may itself be cut off.
    #[serde(default)]
    pub minority: bool,
    /// Why the node counts only itself, if that is not as it should be. Among the `warnings` too.
    #[serde(default)]
    pub isolation: Option<Isolation>,
    /// What the probes cannot tell, and why. Each is among the `warnings` too.
    #[serde(default)]
    pub caveats: Vec<Caveat>,
    /// The size of the member list.
    pub members: MemberCounts,
    /// How often the cluster has had to count afresh.
    #[serde(default)]
    pub epochs: Option<Epochs>,
    /// Open connections.
    pub links: usize,
    /// Peers lately refused, or refusing.
    pub refusals: Vec<Refusal>,
    /// Such refusals since the process started.
    pub refusals_total: u64,
    /// What an operator should know.
    pub warnings: Vec<String>,
    /// What only the daemon around the node knows.
    pub process: Process,
}

/// How far to trust the figures that a node serves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// Whether they are a converged result for the present scores.
    pub exact: bool,
    /// The largest gap between the node's `phi` and that of a neighbour.
    pub spread: f64,
}

/// A node that belongs to a cluster, and is not in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Isolation {
    /// What keeps it out.
    pub cause: IsolationCause,
    /// The same for a person.
    pub summary: String,
}

/// What keeps a node out of its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum IsolationCause {
    /// It has met no member since it restarted.
    Unreached,
    /// Its peers have taken another process for it.
    DuplicateName,
}

/// A node's epochs since it started.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Epochs {
    /// How many it has entered.
    pub count: u64,
    /// Why the last began.
    pub cause: Trigger,
    /// The same in words, with the nodes concerned.
    pub detail: String,
}

/// How far a node has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// It has seeds, and has never met a member.
    Joining,
    /// It serves its last result while it works out the next.
    Converging,
    /// Its totals are exact, and its learner has settled or, with a warning, given up.
    Converged,
}

impl fmt::Display for Phase {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Joining => "joining",
            Self::Converging => "converging",
            Self::Converged => "converged",
        })
    }
}

/// Members by status, this node included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemberCounts {
    /// Answering.
    pub alive: usize,
    /// Missed a probe.
    pub suspect: usize,
    /// Stopped answering.
    pub down: usize,
    /// Said goodbye.
    pub left: usize,
}

/// A connection that one side would not have.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusal {
    /// The other side's address.
    pub peer: String,
    /// Who refused, and why.
    pub reason: String,
}

/// Facts about the daemon's process.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Process {
    /// Its id.
    pub pid: u32,
    /// The release.
    pub version: String,
    /// Since it started.
    pub uptime_seconds: u64,
    /// When its certificate or CA expires, in Unix seconds.
    pub certificate_expires: i64,
    /// Peer traffic since it started.
    pub traffic: Traffic,
}

/// UDP payload, handshakes included.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Traffic {
    /// To peers.
    pub sent_bytes: u64,
    /// From peers.
    pub received_bytes: u64,
}

//! What a node tells the API of its daemon, and through that `agentctl` and the page.

use std::net::SocketAddr;

use infer::diagnosis::Measurement;
use infer::{Classification, Explanation, Level, Name, Parameters};
use serde::{Deserialize, Serialize};

pub use super::snapshot::{
    Epochs, Estimate, Isolation, IsolationCause, MemberCounts, Phase, Process, Refusal, Snapshot,
    Traffic,
};
use crate::api::event::Trigger;
use crate::wire::Epoch;
pub use crate::wire::Standing;

/// What a node in a minority tells a person.
pub const MINORITY: &str =
    "this node reaches no more than half of the members, and may itself be the one cut off";

/// What a node without findings to give tells a person.
pub const NOT_PROBING: &str =
    "this cluster does not probe; for verdicts on scores see `agentctl classify --all`";

/// Whom a survey is about.
#[derive(Clone, Debug, PartialEq)]
pub enum Scope {
    /// The node that is asked.
    Myself,
    /// One node, or one probe target.
    One(Name),
    /// Every member and probe target.
    All,
}

/// One line of the member list.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    /// Its name.
    pub name: Name,
    /// The address that it advertises.
    pub address: SocketAddr,
    /// Where its packets come from, if this node has a link with it and that is another address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub connects_from: Option<SocketAddr>,
    /// What the cluster thinks of it; never `Forgotten`.
    pub status: Standing,
}

/// Verdicts collected from across the cluster, by name.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Survey {
    /// The nodes that answered, or were answered for.
    pub reports: Vec<SurveyEntry>,
    /// The rest.
    pub unanswered: Vec<Name>,
}

/// One node's part of a [`Survey`].
#[derive(Clone, Debug, Serialize)]
pub struct SurveyEntry {
    /// The verdict.
    pub classification: Classification,
    /// The phase of the node that gave it.
    pub phase: Phase,
    /// Whether that node has a mixed estimate behind its verdict, though it may not have converged.
    pub is_informed: bool,
    /// With `detail`: the scores that it received, by scorer.
    pub scores: Vec<(Name, Level)>,
    /// With `detail`, unless the node has left a probing cluster.
    pub explanation: Option<Explanation>,
    /// With `detail`, for one node of a probing cluster: what was measured of it and by it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub measurements: Vec<Measurement>,
}

/// What a node's learner made of one round, before any filtering.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Round {
    /// The count that it belongs to.
    pub epoch: Epoch,
    /// Why that began.
    pub cause: Trigger,
    /// From 0, which is before the node has stepped or been sent anything.
    pub number: u32,
    /// The share of each level in the mass that the node holds, if that has any scores.
    pub phi: Option<Vec<f64>>,
    /// Its estimate.
    pub parameters: Parameters,
    /// Its belief about its own state.
    pub probabilities: Vec<f64>,
    /// Whether the count has its result.
    pub is_converged: bool,
}

/// A score that a node gave or received.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeldScore {
    /// The scorer.
    pub from: Name,
    /// The scored node.
    pub to: Name,
    /// The raw value; `None` for the scores that others' probes gave, which arrive banded.
    pub value: Option<f64>,
    /// Its band, counted from 0.
    pub level: Level,
    /// Where this node has it from.
    pub source: Source,
    /// Whether it has yet to reach the scored node.
    pub pending: bool,
}

/// The origin of a [`HeldScore`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// This node's score file.
    File,
    /// `agentctl score set`.
    Set,
    /// The mean of this node's observations.
    Observed,
    /// The scorer's own word.
    Delivered,
    /// A probe.
    Probe,
}

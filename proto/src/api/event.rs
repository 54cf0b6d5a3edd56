//! The one stream of events out of a node, which the log, hooks and `watch` read.

use std::net::SocketAddr;

use infer::diagnosis::Finding;
use infer::{Classification, Name};

pub use super::cause::{Cause, Trigger};
use super::snapshot::{Phase, Refusal};

/// Something that has happened.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// Another member has come or gone.
    Member {
        /// Which.
        name: Name,
        /// The address that it advertises.
        address: SocketAddr,
        /// What it did.
        transition: Transition,
    },
    /// This node has entered an epoch, or has only now been told why it began.
    EpochBegan(Cause),
    /// The epoch has its result, so any member's verdict may have changed.
    EpochConverged,
    /// This node's phase has changed.
    Phase(Phase),
    /// A node is in another state than before. Without probes, that is known only of this node.
    Verdict(VerdictChange),
    /// A finding has begun, changed or ended.
    Finding(FindingChange, Finding),
    /// Whether this node now reaches no more than half of the members.
    Minority(bool),
    /// A connection was refused, for a reason that has not been seen lately.
    Refused(Refusal),
}

/// What a member did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transition {
    /// This node has heard of it for the first time.
    Joined,
    /// It stopped answering.
    Failed,
    /// It said goodbye.
    Left,
    /// It runs again, having failed or left.
    Returned,
    /// It started again before it was missed.
    Restarted,
    /// An operator removed it.
    Forgotten,
}

/// A node's new state.
#[derive(Clone, Debug, PartialEq)]
pub struct VerdictChange {
    /// The verdict now.
    pub verdict: Classification,
    /// The state before; `None` for the first verdict on the node.
    pub previous: Option<String>,
    /// The nodes whose scores speak for it, the weightiest first.
    pub witnesses: Vec<Name>,
}

/// What happened to a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FindingChange {
    /// It is new.
    Began,
    /// Its problem or its nodes have changed.
    Changed,
    /// It is over, or another has taken its place.
    Ended,
}

impl FindingChange {
    /// Its name in a hook's environment.
    pub fn label(self) -> &'static str {
        match self {
            Self::Began => "began",
            Self::Changed => "changed",
            Self::Ended => "ended",
        }
    }
}

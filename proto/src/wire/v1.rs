//! The message bodies of `agentd/1`, which `agentd/2` reuses. They are frozen: bincode numbers
//! fields and variants by position, and `tests/decoders/agentd-1.txt` holds their bytes.
//!
//! In release 0.1 a *steward* spoke for a silent node, its *ward*. What only stewards used is still
//! decoded, and then ignored.

use std::net::SocketAddr;

use infer::{Level, Name};
use serde::{Deserialize, Serialize};

/// A node's greeting.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hello {
    /// See [`Identity::boot`].
    pub boot: u32,
    /// See [`Identity::generation`].
    pub generation: u64,
    /// The model, estimator and classifier, which both sides must share.
    pub method: String,
    /// Where the recipient's packets come from, for a node that does not know its own address.
    pub observed: SocketAddr,
}

/// One process of a member. The name says who it is; the address only where to find it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// The name in its certificate.
    pub name: Name,
    /// Raised at every start, and whenever it has to deny being down.
    pub generation: u64,
    /// Drawn at every start, so that a restart can be told from a denial.
    pub boot: u32,
    /// Where it listens.
    pub address: SocketAddr,
}

/// What the cluster thinks of a member. Later variants override earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    /// It answers.
    Alive,
    /// It missed a probe, and has a few seconds to object.
    Suspect,
    /// It did not object.
    Down,
    /// It said goodbye.
    Left,
    /// An operator removed it.
    Forgotten,
}

/// One entry of the member list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// Whom it is about.
    pub identity: Identity,
    /// Raised by the member to refute a suspicion.
    pub incarnation: u16,
    /// What it says.
    pub standing: Standing,
}

/// Hashes of the sender's tables. A peer whose table differs sends it whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    /// Of the member list.
    pub members: u64,
    /// Of the stewards' verdicts; 0 for none.
    pub verdicts: u64,
}

/// One run of push-sum. The latest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Epoch {
    /// Raised when the last result may no longer hold.
    pub number: u64,
    /// Raised when it holds, but there are newer probe scores to count.
    pub refresh: u32,
    /// Drawn by the initiator, to order epochs that began at the same time.
    pub tie_break: u32,
}

/// What gossip neighbours keep each other told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// The sender's epoch.
    pub epoch: Epoch,
    /// Every node less than this many hops from the sender has settled on the same totals.
    pub settled_radius: u8,
    /// A hash of those totals.
    pub totals: u64,
    /// Whether the sender chose this link for gossip.
    pub chosen: bool,
}

/// The push-sum mass that a node holds, or a share of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mass {
    /// Every node puts in 1.
    pub node_weight: f64,
    /// Only the epoch's initiator puts in 1.
    pub initiator_weight: f64,
    /// Received scores at each level.
    pub counts: Vec<f64>,
    /// The estimator's expected counts, which can be negative in transit.
    pub statistics: Vec<f64>,
}

/// A share of the sender's mass.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Share {
    /// The epoch that it belongs to.
    pub epoch: Epoch,
    /// What the recipient adds to its own.
    pub mass: Mass,
}

/// The sender's score of the recipient.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Score {
    /// Orders the statements of one process across links.
    pub sequence: u64,
    /// The raw value; `None` withdraws the score.
    pub value: Option<f64>,
}

/// What one end of a score tells the other: a step of belief propagation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Belief {
    /// The epoch that it belongs to.
    pub epoch: Epoch,
    /// Whom it is from and for.
    pub route: Route,
    /// The speaker's probe score of the listener, which reports carry now.
    pub given: Option<Level>,
    /// The listener's score of the speaker, for a steward.
    pub received: Option<Level>,
    /// The speaker's belief about itself, leaving out what the listener told it.
    pub probabilities: Option<Vec<f64>>,
}

/// The ends of a [`Belief`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Route {
    /// From the sender, for the recipient.
    Direct,
    /// From the sender, for this ward of the recipient.
    ToWard(Name),
    /// From this ward of the sender, for the recipient.
    FromWard(Name),
}

/// A gossiped verdict.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// Whom it is about.
    pub about: Name,
    /// The node itself, or its steward.
    pub author: Name,
    /// One more than that of the verdict which it corrects.
    pub version: u64,
    /// The epoch whose scores it rests on.
    pub epoch: Epoch,
    /// What it says.
    pub opinion: Opinion,
}

/// Asks for the verdict on the recipient, or on a node that it speaks for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Question {
    /// Whose verdict.
    pub about: Name,
    /// Whether to add scores and an explanation.
    pub detail: bool,
}

/// A verdict, from the node that computed it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    /// What the scores say.
    pub opinion: Opinion,
    /// The sender's phase.
    pub phase: Phase,
    /// On request: the scores received, by scorer.
    pub scores: Vec<(Name, Level)>,
    /// On request: why.
    pub explanation: Option<Explanation>,
}

/// A classification, less what every member knows already.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opinion {
    /// One for each state.
    pub probabilities: Vec<f64>,
    /// How many scores the node has received.
    pub received: u32,
    /// How many it has given.
    pub given: u32,
}

/// [`control::Phase`](crate::control::Phase) on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the variants are those of the type that it mirrors")]
pub enum Phase {
    Joining,
    Converging,
    Converged,
}

/// [`infer::Explanation`] on the wire, so that its JSON can gain fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the fields are those of the type that it mirrors")]
pub struct Explanation {
    pub node: Name,
    pub state: String,
    pub states: Vec<String>,
    pub prior: Vec<f64>,
    pub probabilities: Vec<f64>,
    pub levels: Vec<String>,
    pub neighbours: Vec<Influence>,
    pub omitted: usize,
}

/// [`infer::Influence`] on the wire.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the fields are those of the type that it mirrors")]
pub struct Influence {
    pub node: Name,
    pub given: Option<Level>,
    pub received: Option<Level>,
    pub shift: f64,
    pub without: f64,
    pub state: String,
    pub trust: f64,
}

/// Why a node closes a link. It travels as the QUIC close reason, so both sides can show it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum CloseReason {
    /// The node is shutting down on purpose.
    #[error("leaving the cluster")]
    Leaving,
    /// The link was not in use.
    #[error("idle")]
    Idle,
    /// The peer did not answer in time.
    #[error("no answer")]
    Unanswered,
    /// The node dialled itself.
    #[error("a link to itself")]
    Myself,
    /// The closing node runs this method, and its peer another.
    #[error("another model: {0}")]
    OtherModel(String),
    /// The peer's name belongs to a process at this address.
    #[error("duplicate name: a node of that name also runs at {0}")]
    DuplicateName(SocketAddr),
    /// The peer broke the protocol.
    #[error("bad message: {0}")]
    BadMessage(String),
    /// A limit was reached.
    #[error("over the limit on {0}")]
    OverLimit(String),
    /// The peer's certificate is no longer good.
    #[error("certificate refused: {0}")]
    Certificate(String),
}

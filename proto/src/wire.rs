//! What nodes say to each other. `docs/protocol.md` tells when and why.
//!
//! bincode numbers variants and fields by position and cannot skip what it does not know, so any
//! change to these types needs a new [`ALPN`].

use std::net::SocketAddr;

use infer::{Explanation, Level, Name};
use serde::{Deserialize, Serialize};

pub use crate::board::Verdict;
use crate::codec::{self, DecodeError};
use crate::control::Phase;
pub use crate::membership::{Identity, Record, Standing};
use crate::{Epoch, Mass};

/// The protocol and its version, agreed in the TLS handshake.
pub const ALPN: &[u8] = b"agentd/1";

/// One frame on a link's ordered stream. No frame names its sender: the certificate does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Message {
    /// The first frame in each direction.
    Hello(Hello),
    /// In place of `Hello`: asks, without joining, for the record of the sender's own name.
    Visit,
    /// Asks for `Checked` once everything before it has been handled.
    Check,
    /// The answer to `Check`.
    Checked,
    /// News of members.
    Members(Vec<Record>),
    /// Hashes of the sender's lists. A peer whose list differs sends it whole.
    Digest {
        /// Of the member list.
        members: u64,
        /// Of the gossiped verdicts.
        verdicts: u64,
    },
    /// Another process, at this address, runs under the recipient's name.
    Namesake(SocketAddr),
    /// How far the sender has come.
    Progress(Progress),
    /// A share of the sender's push-sum mass.
    Parcel(Epoch, Mass),
    /// The sender's score of the recipient.
    Score {
        /// Orders the statements of one process across links.
        sequence: u64,
        /// The raw value; `None` withdraws the score.
        value: Option<f64>,
    },
    /// One step of belief propagation.
    Note(Note),
    /// News of verdicts.
    Verdicts(Vec<Verdict>),
    /// Asks for the verdict on the recipient, or on a node that it speaks for.
    Ask {
        /// Whose verdict.
        about: Name,
        /// Whether to add scores and an explanation.
        detail: bool,
    },
    /// The answer to `Ask`; `None` if the sender does not speak for that node.
    Answer(Name, Option<Box<Answer>>),
}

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

/// What gossip neighbours keep each other told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// The sender's epoch.
    pub epoch: Epoch,
    /// Every node less than this many hops from the sender has settled on the same totals.
    pub calm: u8,
    /// A hash of those totals.
    pub totals: u64,
    /// Whether the sender chose this link for gossip.
    pub chosen: bool,
}

/// What one end of a score tells the other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Note {
    /// The epoch that it belongs to.
    pub epoch: Epoch,
    /// Whom it is from and for.
    pub route: Route,
    /// The speaker's probe score of the listener.
    pub given: Option<Level>,
    /// The listener's score of the speaker, for a steward.
    pub received: Option<Level>,
    /// The speaker's belief about itself, leaving out what the listener told it.
    pub belief: Option<Vec<f64>>,
}

/// The ends of a [`Note`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Route {
    /// From the sender, for the recipient.
    Direct,
    /// From the sender, for this ward of the recipient.
    ToWard(Name),
    /// From this ward of the sender, for the recipient.
    FromWard(Name),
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

/// What travels unreliably, because its loss is the news.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Datagram {
    /// A packet of the failure detector.
    Swim(Vec<u8>),
    /// A probe.
    Ping(u16),
    /// Its echo.
    Pong(u16),
}

/// Why a node closes a link. It travels as the QUIC close reason, so both sides can show it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Farewell {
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

macro_rules! with_codec {
    ($($type:ty),*) => {$(
        impl $type {
            /// The bytes on the wire.
            pub fn encode(&self) -> Vec<u8> {
                codec::encode(self)
            }

            /// Decodes `bytes`, which may be anything. The values are not yet checked.
            pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
                codec::decode(bytes)
            }
        }
    )*};
}

with_codec!(Message, Datagram, Farewell);

//! The message bodies that `agentd/2` adds. A released body may gain fields at its end, and must not
//! change otherwise: `tests/decoders/agentd-2.txt` holds their bytes.

use infer::Name;
use serde::{Deserialize, Serialize};

use super::v1::Epoch;

/// The optional features of a node, one bit each. Unknown bits are ignored.
///
/// A new kind of message needs none, since peers skip it. A capability is for when the sender has
/// to know that the peer will act on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Capabilities(pub u64);

impl Capabilities {
    /// It answers a large ping with an echo of the same size.
    pub const LARGE_PINGS: Self = Self(1);
    /// Those of this release.
    pub const OURS: Self = Self::LARGE_PINGS;

    pub(crate) fn include(self, others: Self) -> bool {
        self.0 & others.0 == others.0
    }
}

/// Why an epoch began.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochCause {
    /// Which epoch.
    pub epoch: Epoch,
    /// The node that began it.
    pub initiator: Name,
    /// A [`Trigger`](crate::event::Trigger), by number, so that a later release can add more.
    pub trigger: u8,
    /// The other node concerned, if there is one.
    pub peer: Option<Name>,
}

/// Names one report. The later generation wins, and then the higher sequence number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReportId {
    /// Whose measurements it holds.
    pub author: Name,
    /// Rises with each process of the author.
    pub generation: u64,
    /// Counts the reports of that process.
    pub sequence: u64,
}

/// A report, as it is relayed. Each has a frame of its own, so that it can gain a signature.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// Which report.
    pub id: ReportId,
    /// The [`boot`](super::Identity::boot) of the process that wrote it.
    pub boot: u32,
    /// Whether it holds news, and is to be relayed at once.
    pub urgent: bool,
    /// Whether its author has been told to leave for good.
    pub retired: bool,
    /// The measurements, which relays pass on as they are.
    pub body: Vec<u8>,
    /// The time since it was published. It is all that a relay changes.
    pub age_ms: u32,
}

/// The number of a revocation list: big-endian, in the 20 bytes that RFC 5280 allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ListNumber(pub [u8; 20]);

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
    /// Those of this release.
    pub const OURS: Self = Self(0);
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

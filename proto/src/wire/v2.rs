//! The message bodies that `agentd/2` adds. A released body may gain fields at its end, and must not
//! change otherwise: `tests/decoders/agentd-2.txt` holds their bytes.

use infer::{Level, Name};
use serde::{Deserialize, Serialize};

use super::v1::{Epoch, Identity, Opinion};

/// The optional features of a node, one bit each. Unknown bits are ignored.
///
/// A new kind of message needs none, since peers skip it. A capability is for when the sender has
/// to know that the peer will act on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Capabilities(pub u64);

impl Capabilities {
    /// It answers a large ping with an echo of the same size.
    pub const LARGE_PINGS: Self = Self(1);
    /// It takes a [`ShortSwim`] for the packet that it stands for.
    pub const SHORT_SWIM: Self = Self(2);
    /// It takes each numbered share once and says so, and tells its progress in detail.
    pub const NUMBERED_SHARES: Self = Self(4);
    /// It passes on what is [`Relayed`], and answers it.
    pub const RELAY: Self = Self(8);
    /// Those of this release.
    pub const OURS: Self =
        Self(Self::LARGE_PINGS.0 | Self::SHORT_SWIM.0 | Self::NUMBERED_SHARES.0 | Self::RELAY.0);

    pub(crate) fn include(self, others: Self) -> bool {
        self.0 & others.0 == others.0
    }
}

/// A probe of the failure detector, or its answer, that has no updates. The identities of the two
/// ends are left out, since each sent its own when the link opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShortSwim {
    /// Whether it is the answer.
    pub is_ack: bool,
    /// Of the probe.
    pub number: u8,
    /// The sender's.
    pub incarnation: u16,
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

/// What a node adds to its [`Progress`](super::Progress), so that the cluster can tell when it is
/// done on any graph and while scores change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProgressDetail {
    /// The settled radius, which on a long line does not fit in a byte.
    pub settled_radius: u16,
    /// The same, counting only the nodes whose scores and beliefs all get through.
    pub complete_radius: u16,
    /// The sender's distance in hops from the epoch's initiator.
    pub depth: u16,
    /// The largest depth that the sender has heard of.
    pub height: u16,
    /// How many nodes the sender counts, or 0 while that is not a whole number.
    pub counted: u32,
    /// Whether a score has changed anywhere since the epoch began.
    pub is_amended: bool,
}

/// Frames on their way through the overlay.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Relayed {
    /// A [`RelayHeader`], then a list of [`RelayedFrame`].
    pub signed: Signed,
    /// The author's.
    pub certificate: Vec<u8>,
    /// How many more links it may cross.
    pub hops: u16,
}

/// Where relayed frames are from, and how they travel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RelayHeader {
    /// Who signs them.
    pub author: Name,
    /// Of the author's process.
    pub boot: u32,
    /// Makes each attempt differ from the last, which relays would drop as a duplicate.
    pub attempt: u64,
    /// Whether they answer frames that were relayed to the author.
    pub is_reply: bool,
    /// Whether they go over every link of the overlay, even where a route is known.
    pub is_flooded: bool,
}

/// One frame for one member.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RelayedFrame {
    /// Whom it is for.
    pub to: Name,
    /// A reply repeats it, so that no relay can pass an old reply off as a new one.
    pub ticket: u64,
    /// An encoded [`Message`](super::Message).
    pub bytes: Vec<u8>,
}

/// Asks for one page of the recipient's account of its scores.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AccountRequest {
    /// The page repeats it, so that no relay can pass an old page off as a new one.
    pub nonce: u64,
    /// The last peer on the page before; `None` for the first page.
    pub after: Option<Name>,
}

/// A part of what a member says of its own scores.
#[derive(Clone, Debug, PartialEq)]
pub struct AccountPage {
    /// That of the request.
    pub nonce: u64,
    /// On the first page only.
    pub claim: Option<Claim>,
    /// In the order of their peers. Another page follows if there are [`BATCH`](super::limits::BATCH).
    pub rows: Vec<AccountRow>,
}

/// A member's verdict on itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    /// The verdict.
    pub opinion: Opinion,
    /// Whether the member has converged.
    pub is_converged: bool,
}

/// The scores between a member and one peer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AccountRow {
    /// The other end, which need not be a member.
    pub peer: Name,
    /// The raw score that the member gives it.
    pub given: Option<f64>,
    /// The level that the member counts as received from it.
    pub received: Option<Level>,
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
    /// Of its content, so that a second report with the same numbers is fetched too.
    pub hash: u32,
}

/// Asks for a member's latest report.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReportRequest {
    /// Whose.
    pub author: Name,
    /// A hash of the author's certificate that the sender holds, which need not be sent again.
    pub certificate: Option<u32>,
}

/// Why a node stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Parting {
    /// It got a signal, and will be missed if it stays away.
    ForNow,
    /// It was told to leave.
    ForGood,
}

/// All that the author of a report signs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Content {
    /// The author's member record.
    pub identity: Identity,
    /// See [`ReportId::generation`]. Unlike the identity's, it lasts as long as the process does.
    pub generation: u64,
    /// See [`ReportId::sequence`].
    pub sequence: u64,
    /// Whether it holds news, and is to be relayed at once.
    pub urgent: bool,
    /// Set in the author's last report.
    pub parting: Option<Parting>,
    /// The measurements.
    pub body: Vec<u8>,
}

/// A [`Content`] or relayed frames in bincode, which relays pass on byte for byte, and its author's signature.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signed {
    /// The bytes.
    pub content: Vec<u8>,
    /// In the format of the driver's [`Keys`](crate::Keys).
    pub signature: Vec<u8>,
}

/// A report, as it is relayed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// The report.
    pub report: Signed,
    /// Another with the same numbers, which proves that the author tells different stories.
    pub twin: Option<Signed>,
    /// The author's, unless the recipient holds it.
    pub certificate: Option<Vec<u8>>,
    /// The time since it was published, by the relay's word.
    pub age_ms: u32,
}

/// The number of a revocation list: big-endian, in the 20 bytes that RFC 5280 allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ListNumber(pub [u8; 20]);

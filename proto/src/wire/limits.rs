//! What a node will hold at most. Past a limit it refuses, and says which.

/// Bytes in one frame on a link's stream.
pub const FRAME_BYTES: usize = 4 << 20;
/// Bytes in a frame that answers a question. The largest honest one has about 320,000.
pub const ANSWER_BYTES: usize = 512 << 10;
/// Bytes in a frame that is relayed. The largest answer fits, with its signature.
pub const RELAYED_BYTES: usize = ANSWER_BYTES + (16 << 10);
/// Bytes that precede each frame on the stream, and give its length.
pub const FRAME_HEADER_BYTES: usize = 4;
/// While this many bytes wait to be written to a link, no further frame is built for it, except for
/// small ones that the link itself needs.
pub const LINK_ROOM_BYTES: usize = 256 << 10;
/// A link is closed when more bytes than this would wait. The largest frame fits on top of the room.
pub const LINK_BACKLOG_BYTES: usize = FRAME_BYTES + 2 * LINK_ROOM_BYTES;
/// A peer's frames may take one part in so many of the node's thread, and so may its datagrams.
pub const PEER_SHARE: u32 = 10;
/// A node relays only what costs the next node one part in so many of its thread. That is half of a
/// peer's share, so that an honest relay is never held up for what others send through it.
pub(crate) const RELAY_SHARE: u32 = 2 * PEER_SHARE;
/// Distinct questions that may wait on one link. A peer of this release has at most two.
pub(crate) const QUESTIONS: usize = 64;
/// Bytes in one datagram; QUIC guarantees room for 1,162.
pub const DATAGRAM_BYTES: usize = 1150;
/// Scores that one node gives, and likewise that it receives.
pub const SCORES: usize = 65_536;
/// Members, in any status.
pub const MEMBERS: usize = 16_384;
/// Connections, open or in the making.
pub(crate) const LINKS: usize = 2048;
/// Connections with any one peer. Two arise when both sides dial at once.
pub(crate) const LINKS_PER_PEER: usize = 4;
/// Rows that one audit holds. Past that it drops the longest account, so that a member which makes
/// up rows crowds out no other.
pub(crate) const AUDITED_ROWS: usize = 1 << 20;
/// Scores listed in one node's answer to a survey.
pub const REPORTED_SCORES: usize = 1024;
/// Entries of a list in one frame; longer lists travel in several.
pub const BATCH: usize = 512;

//! What a node will hold at most. Past a limit it refuses, and says which.

/// Bytes in one frame on a link's stream.
pub const FRAME_BYTES: usize = 4 << 20;
/// Bytes in one datagram; QUIC guarantees room for 1,162.
pub const DATAGRAM_BYTES: usize = 1150;
/// Bytes in one control request.
pub const REQUEST_BYTES: usize = 16 << 10;
/// Scores that one node gives, and likewise that it receives.
pub const SCORES: usize = 65_536;
/// Members, in any status.
pub const MEMBERS: usize = 16_384;
/// Connections, open or in the making.
pub(crate) const LINKS: usize = 2048;
/// Connections with any one peer. Two arise when both sides dial at once.
pub(crate) const LINKS_PER_PEER: usize = 4;
/// Control clients served at once.
pub const CONTROL_CLIENTS: usize = 256;
/// Scores listed in one node's answer to a survey.
pub(crate) const REPORTED_SCORES: usize = 1024;
/// Records in one frame; longer lists travel in several.
pub(crate) const BATCH: usize = 512;

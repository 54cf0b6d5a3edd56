//! What nodes say to each other. `docs/internals/protocol.md` tells when and why.
//!
//! A frame or datagram is the number of its kind, then its body in bincode. `agentd/1` has a fixed
//! set of kinds, and refuses anything else. `agentd/2` skips a kind that it does not know, and any
//! bytes that follow the fields that it knows, so both can grow without another version.

pub(crate) mod codec;
mod keys;
pub mod limits;
mod signed;
mod v1;
mod v2;

use std::net::SocketAddr;

use infer::Name;
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::codec::{DecodeError, take};
pub use self::keys::Keys;
pub use self::v1::*;
pub use self::v2::*;

/// A version of the protocol, agreed in the TLS handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// `agentd/1`
    V1,
    /// `agentd/2`
    V2,
}

impl Version {
    /// Those that a node offers, in the order of preference.
    pub const OFFERED: [Self; 2] = [Self::V2, Self::V1];

    /// Its name in the handshake.
    pub fn alpn(self) -> &'static [u8] {
        match self {
            Self::V1 => b"agentd/1",
            Self::V2 => b"agentd/2",
        }
    }

    /// The version that a handshake has agreed on.
    pub fn from_alpn(alpn: &[u8]) -> Option<Self> {
        Self::OFFERED.into_iter().find(|version| version.alpn() == alpn)
    }
}

/// One frame on a link's ordered stream. No frame names its sender: the certificate does.
#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    /// The first frame in each direction. `agentd/1` has no capabilities.
    Hello(Hello, Capabilities),
    /// In place of `Hello`: asks, without joining, for the record of the sender's own name.
    Visit,
    /// Asks for `Checked` once everything before it has been handled.
    Check,
    /// The answer to `Check`.
    Checked,
    /// News of members.
    Members(Vec<Record>),
    /// Hashes of the sender's tables.
    Digest(Digest),
    /// Another process, at this address, runs under the recipient's name.
    Namesake(SocketAddr),
    /// How far the sender has come.
    Progress(Progress),
    /// A share of the sender's push-sum mass.
    Share(Share),
    /// The sender's score of the recipient.
    Score(Score),
    /// One step of belief propagation.
    Belief(Belief),
    /// Verdicts that the stewards of release 0.1 gossip. They are read, and ignored.
    Verdicts(Vec<Verdict>),
    /// Asks for a verdict.
    Question(Question),
    /// The verdict on the node named; `None` if the sender does not speak for it. The flag says
    /// that it rests on a mixed estimate, though the sender has not converged.
    Answer(Name, Option<Box<Answer>>, bool),
    /// Why the sender's epoch began. This kind and those after it are not in `agentd/1`.
    EpochCause(EpochCause),
    /// Whether the sender chose this link for gossip, where there is no `Progress` to say so.
    Choice(bool),
    /// The reports that the sender has come to hold.
    ReportsHeld(Vec<ReportId>),
    /// Asks for the latest report of each of these members.
    ReportsWanted(Vec<ReportRequest>),
    /// One member's measurements.
    Report(Envelope),
    /// In this epoch, EM has restarted with its fallback floor.
    Fallback(Epoch),
    /// A share that is sent until it is taken, with its number among those that the sender's
    /// process has sent the recipient's in that epoch. The first is 1.
    NumberedShare(Share, u64),
    /// The sender has taken the recipient's shares of this epoch, up to this number.
    Taken(Epoch, u64),
    /// In place of `Progress`, for a peer that numbers its shares.
    DetailedProgress(Progress, ProgressDetail),
    /// Frames for members that their author cannot reach directly.
    Relayed(Relayed),
    /// Asks for the recipient's scores, for an audit.
    AccountWanted(AccountRequest),
    /// The answer to `AccountWanted`.
    Account(AccountPage),
    /// The number of the sender's newest revocation list from each CA, by a hash of the CA's key.
    RevocationsHeld(Vec<(u64, ListNumber)>),
    /// Asks for the newest list of this CA.
    RevocationsWanted(u64),
    /// A revocation list in DER.
    Revocations(Vec<u8>),
}

impl Message {
    /// `agentd/1` has the kinds below this.
    const V1_KINDS: u32 = 14;

    /// The bytes on the wire, unless `version` has no such kind.
    pub fn encode(&self, version: Version) -> Option<Vec<u8>> {
        let (kind, bytes) = match self {
            Self::Hello(hello, _) if version == Version::V1 => tagged(0, hello),
            Self::Hello(hello, capabilities) => tagged(0, &(hello, capabilities)),
            Self::Visit => tagged(1, &()),
            Self::Check => tagged(2, &()),
            Self::Checked => tagged(3, &()),
            Self::Members(body) => tagged(4, body),
            Self::Digest(body) => tagged(5, body),
            Self::Namesake(body) => tagged(6, body),
            Self::Progress(body) => tagged(7, body),
            Self::Share(body) => tagged(8, body),
            Self::Score(body) => tagged(9, body),
            Self::Belief(body) => tagged(10, body),
            Self::Verdicts(body) => tagged(11, body),
            Self::Question(body) => tagged(12, body),
            Self::Answer(about, answer, true) if version > Version::V1 => {
                tagged(13, &(about, answer, true))
            }
            Self::Answer(about, answer, _) => tagged(13, &(about, answer)),
            Self::EpochCause(body) => tagged(14, body),
            Self::Choice(body) => tagged(15, body),
            Self::ReportsHeld(body) => tagged(16, body),
            Self::ReportsWanted(body) => tagged(17, body),
            Self::Report(body) => tagged(18, body),
            Self::Fallback(body) => tagged(19, body),
            Self::NumberedShare(share, number) => tagged(20, &(share, number)),
            Self::Taken(epoch, number) => tagged(21, &(epoch, number)),
            Self::DetailedProgress(progress, detail) => tagged(22, &(progress, detail)),
            Self::Relayed(body) => tagged(23, body),
            Self::AccountWanted(body) => tagged(24, body),
            Self::Account(AccountPage { nonce, claim, rows }) => tagged(25, &(nonce, claim, rows)),
            Self::RevocationsHeld(body) => tagged(40, body),
            Self::RevocationsWanted(body) => tagged(41, body),
            Self::Revocations(body) => tagged(42, body),
        };
        (version > Version::V1 || kind < Self::V1_KINDS).then_some(bytes)
    }

    /// Decodes `bytes`, which may be anything; `None` is a kind to skip. The values are not yet
    /// checked.
    pub fn decode(version: Version, mut bytes: &[u8]) -> Result<Option<Self>, DecodeError> {
        let body = &mut bytes;
        let message = match take_kind(version, Self::V1_KINDS, body)? {
            0 if version == Version::V1 => Self::Hello(take(body)?, Capabilities::default()),
            0 => Self::Hello(take(body)?, take(body)?),
            1 => Self::Visit,
            2 => Self::Check,
            3 => Self::Checked,
            4 => Self::Members(take_list(body)?),
            5 => Self::Digest(take(body)?),
            6 => Self::Namesake(take(body)?),
            7 => Self::Progress(take(body)?),
            8 => Self::Share(take(body)?),
            9 => Self::Score(take(body)?),
            10 => Self::Belief(take(body)?),
            11 => Self::Verdicts(take_list(body)?),
            12 => Self::Question(take(body)?),
            13 | 25 if body.len() > limits::ANSWER_BYTES => {
                return Err(DecodeError("too large an answer".into()));
            }
            13 => Self::Answer(take(body)?, take(body)?, body.first() == Some(&1)),
            14 => Self::EpochCause(take(body)?),
            15 => Self::Choice(take(body)?),
            16 => Self::ReportsHeld(take_list(body)?),
            17 => Self::ReportsWanted(take_list(body)?),
            18 => Self::Report(take(body)?),
            19 => Self::Fallback(take(body)?),
            20 => Self::NumberedShare(take(body)?, take(body)?),
            21 => Self::Taken(take(body)?, take(body)?),
            22 => Self::DetailedProgress(take(body)?, take(body)?),
            23 if body.len() > limits::RELAYED_BYTES => {
                return Err(DecodeError("too large a frame to relay".into()));
            }
            23 => Self::Relayed(take(body)?),
            24 => Self::AccountWanted(take(body)?),
            25 => {
                let (nonce, claim) = take(body)?;
                Self::Account(AccountPage { nonce, claim, rows: take_list(body)? })
            }
            40 => Self::RevocationsHeld(take_list(body)?),
            41 => Self::RevocationsWanted(take(body)?),
            42 => Self::Revocations(take(body)?),
            _ => return Ok(None),
        };
        check_rest(version, bytes).map(|()| Some(message))
    }

    /// How many entries of a list the recipient has to handle.
    pub(crate) fn entries(&self) -> usize {
        match self {
            Self::Members(list) => list.len(),
            Self::Verdicts(list) => list.len(),
            Self::ReportsHeld(list) => list.len(),
            Self::ReportsWanted(list) => list.len(),
            Self::RevocationsHeld(list) => list.len(),
            Self::Answer(_, Some(answer), _) => answer.scores.len(),
            Self::Account(page) => page.rows.len(),
            _ => 0,
        }
    }
}

/// Sent as QUIC datagrams, which are never resent, so that packet loss can be measured.
#[derive(Clone, Debug, PartialEq)]
pub enum Datagram {
    /// A packet of the failure detector.
    Swim(Vec<u8>),
    /// A probe.
    Ping(u16),
    /// Its echo.
    Pong(u16),
    /// A probe that is padded to this many IP bytes, as its echo must be. Not in `agentd/1`.
    LargePing(u16, u16),
    /// The usual packet of the failure detector, in few bytes. Not in `agentd/1`.
    ShortSwim(ShortSwim),
}

impl Datagram {
    const V1_KINDS: u32 = 3;

    /// The bytes on the wire, which are the same in both versions.
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Swim(packet) => tagged(0, packet).1,
            Self::Ping(sequence) => tagged(1, sequence).1,
            Self::Pong(sequence) => tagged(2, sequence).1,
            Self::LargePing(sequence, size) => tagged(3, &(sequence, size)).1,
            Self::ShortSwim(body) => tagged(4, body).1,
        }
    }

    /// As [`Message::decode`].
    pub fn decode(version: Version, mut bytes: &[u8]) -> Result<Option<Self>, DecodeError> {
        let body = &mut bytes;
        let datagram = match take_kind(version, Self::V1_KINDS, body)? {
            0 => Self::Swim(take(body)?),
            1 => Self::Ping(take(body)?),
            2 => Self::Pong(take(body)?),
            3 => Self::LargePing(take(body)?, take(body)?),
            4 => Self::ShortSwim(take(body)?),
            _ => return Ok(None),
        };
        check_rest(version, bytes).map(|()| Some(datagram))
    }
}

impl CloseReason {
    /// The bytes on the wire.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(self)
    }

    /// Decodes `bytes`, which may be anything.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        codec::decode(bytes)
    }

    pub(crate) fn bad_message(cause: impl ToString) -> Self {
        Self::BadMessage(cause.to_string())
    }
}

/// Takes a list off `bytes`. Its length is checked first, since an entry can take many times more
/// memory than its bytes do.
fn take_list<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<Vec<T>, DecodeError> {
    match take::<usize>(&mut &**bytes)? {
        ..=limits::BATCH => take(bytes),
        length => {
            Err(DecodeError(format!("a list of {length} entries, of at most {}", limits::BATCH)))
        }
    }
}

fn tagged(kind: u32, body: &impl Serialize) -> (u32, Vec<u8>) {
    (kind, codec::encode(&(kind, body)))
}

fn take_kind(version: Version, v1_kinds: u32, bytes: &mut &[u8]) -> Result<u32, DecodeError> {
    match take(bytes)? {
        kind if version == Version::V1 && kind >= v1_kinds => {
            Err(DecodeError(format!("agentd/1 has no kind {kind}")))
        }
        kind => Ok(kind),
    }
}

fn check_rest(version: Version, rest: &[u8]) -> Result<(), DecodeError> {
    if version == Version::V1 { codec::expect_end(rest) } else { Ok(()) }
}

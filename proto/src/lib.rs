//! The messages of agentd, and its node as a state machine without I/O.
//!
//! [`Node`] is the place to start. [`wire`] is what nodes say to each other, and [`control`] what
//! `agentctl` says to a node.

mod board;
mod clock;
mod codec;
mod contacts;
pub mod control;
pub mod diagnosis;
mod epoch;
mod ledger;
pub mod limits;
mod links;
mod mass;
mod membership;
mod node;
mod probe;
pub mod probing;
mod refusals;
mod ring;
#[cfg(test)]
mod rooms;
mod snapshot;
mod voice;
pub mod wire;

pub use codec::DecodeError;
pub use epoch::Epoch;
pub use ledger::{Edit, FileScores, Ledger, LedgerError, Staged, Statements};
pub use links::{Closure, LinkId};
pub use mass::Mass;
pub use node::{Audit, ForgetError, Memory, Node, Output, Setup, SurveyId};
pub use probe::{ProbePlan, ProbeResult, Subject};

/// A moment, as the time since an origin of the driver's choice.
pub type Time = std::time::Duration;

/// Whether counter `a` is ahead of `b` on a circle, so that no value, however a peer came by it,
/// is without a successor (serial number arithmetic, RFC 1982).
fn is_ahead(a: u64, b: u64) -> bool {
    let (forward, backward) = (a.wrapping_sub(b), b.wrapping_sub(a));
    forward < backward || (forward == backward && a > b)
}

#[cfg(test)]
fn name(text: &str) -> infer::Name {
    text.parse().unwrap()
}

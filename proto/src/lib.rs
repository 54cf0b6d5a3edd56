//! The messages of agentd, and its node as a state machine without I/O.
//!
//! [`Node`] is the place to start. [`wire`] is what nodes say to each other, [`control`] what
//! `agentctl` says to a node, and [`event`] what a node tells of its own accord.

mod allowance;
mod announcer;
mod answer;
mod cause;
mod clock;
mod codec;
pub mod control;
pub mod diagnosis;
mod discovery;
mod driver;
mod estimation;
pub mod event;
mod expiry;
mod inference;
mod keys;
pub mod limits;
mod membership;
mod memory;
mod mesh;
mod node;
mod overlay;
mod overview;
pub mod probing;
mod push_sum;
mod queries;
mod recount;
mod revocations;
mod ring;
mod rounds;
mod scores;
mod snapshot;
#[cfg(any(test, feature = "test-support"))]
mod stand_in;
mod status;
#[cfg(test)]
mod testing;
mod timers;
mod transport;
mod verdicts;
pub mod wire;

pub use codec::DecodeError;
pub use driver::{ForgetError, Output, Setup};
pub use keys::Keys;
pub use memory::Memory;
pub use node::Node;
pub use overview::Overview;
pub use push_sum::Audit;
#[cfg(feature = "test-support")]
pub use push_sum::Bug;
pub use queries::SurveyId;
pub use revocations::{RevocationList, RevocationLists};
pub use scores::{Edit, FileScores, Ledger, LedgerError, Staged, Statements};
#[cfg(feature = "test-support")]
pub use stand_in::StandIn;
pub use timers::{Timers, TimersError};
pub use transport::{Closure, Command, LinkId, Remote};

/// A moment, as the time since an origin of the driver's choice.
pub type Time = std::time::Duration;

/// Whether counter `a` is ahead of `b` on a circle, so that no value, however a peer came by it,
/// is without a successor (serial number arithmetic, RFC 1982).
fn is_ahead(a: u64, b: u64) -> bool {
    let (forward, backward) = (a.wrapping_sub(b), b.wrapping_sub(a));
    forward < backward || (forward == backward && a > b)
}

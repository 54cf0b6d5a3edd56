//! The messages of agentd, and its node as a state machine without I/O.
//!
//! [`Node`] is the place to start. [`wire`] is what nodes say to each other, [`control`] what
//! `agentctl` says to a node, and [`event`] what a node tells of its own accord.

mod api;
mod cluster;
mod driver;
mod node;
pub mod probing;
mod scoring;
#[cfg(any(test, feature = "test-support"))]
mod stand_in;
mod status;
#[cfg(test)]
mod testing;
mod time;
pub mod wire;

pub use api::memory::Memory;
pub use api::{control, event};
pub use cluster::revocations::{RevocationList, RevocationLists};
pub use cluster::transport::{Closure, Command, LinkId, Remote};
pub use driver::{ForgetError, Output, Setup};
pub use node::Node;
pub use scoring::ledger::{Edit, FileScores, Ledger, LedgerError, Staged, Statements};
pub use scoring::push_sum::Audit;
#[cfg(feature = "test-support")]
pub use scoring::push_sum::Bug;
pub use scoring::surveys::SurveyId;
#[cfg(feature = "test-support")]
pub use stand_in::StandIn;
pub use status::overview::Overview;
pub use time::{Timers, TimersError};
pub use wire::codec::DecodeError;
pub use wire::{Keys, limits};

/// A moment, as the time since an origin of the driver's choice.
pub type Time = std::time::Duration;

/// Whether counter `a` is ahead of `b` on a circle, so that no value, however a peer came by it,
/// is without a successor (serial number arithmetic, RFC 1982).
fn is_ahead(a: u64, b: u64) -> bool {
    let (forward, backward) = (a.wrapping_sub(b), b.wrapping_sub(a));
    forward < backward || (forward == backward && a > b)
}

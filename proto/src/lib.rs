//! The messages of agentd, and its node as a state machine without I/O.
//!
//! [`Node`] is the place to start. It is a `cluster` core with two engines on top, `scoring` and
//! [`probing`], and the `switch` is the only module that knows which of them runs. `status` reads
//! the verdicts through the interface in `engine`. [`wire`] is what nodes say to each other,
//! [`control`] what a node says on request, and [`event`] what a node announces unasked.

mod api;
mod cluster;
mod driver;
mod engine;
mod node;
pub mod probing;
mod scoring;
mod status;
mod switch;
#[cfg(test)]
mod testing;
mod time;
pub mod wire;

// The tests' keys are shared with other packages' tests, which know this crate by its name.
#[cfg(test)]
extern crate self as proto;

pub use api::memory::Memory;
pub use api::{control, event};
pub use cluster::revocations::{RevocationList, RevocationLists};
pub use cluster::{Closure, Command, LinkId, Remote};
pub use driver::{ForgetError, Output, Setup};
pub use node::Node;
pub use scoring::audit::{Accounts, Audit, AuditId, AuditedNode, SignedScore};
pub use scoring::observations::{Fading, Observations};
pub use scoring::{Edit, FileScores, Holdings, Ledger, LedgerError, Staged, Statements, SurveyId};
pub use status::overview::Overview;
pub use time::{Timers, TimersError};
pub use wire::codec::DecodeError;
pub use wire::{Keys, limits};

/// A moment, as the time since an origin of the driver's choice.
pub type Time = std::time::Duration;

/// Whether counter `a` is ahead of `b`. They are compared on a circle (serial number arithmetic,
/// RFC 1982), so that every value has a successor, even one that a peer made up.
fn is_ahead(a: u64, b: u64) -> bool {
    let (forward, backward) = (a.wrapping_sub(b), b.wrapping_sub(a));
    forward < backward || (forward == backward && a > b)
}

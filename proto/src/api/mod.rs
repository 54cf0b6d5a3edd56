//! What a node says to the programs on its own machine.
//!
//! [`control`] has what a node says on request, and `snapshot` the largest part of
//! that. [`event`] is what a node announces unasked, and `memory` what it has stored.

mod answer;
mod cause;
pub mod control;
pub mod event;
pub(crate) mod memory;
mod snapshot;

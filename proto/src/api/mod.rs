//! What a node says to the programs on its own machine.
//!
//! [`control`] has the requests and responses of the control socket, and `snapshot` the largest of
//! those responses. [`event`] is what a node announces unasked, and `memory` what it has stored.

mod answer;
mod cause;
pub mod control;
pub mod event;
pub(crate) mod memory;
mod snapshot;

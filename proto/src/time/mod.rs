//! Time as a node sees it.
//!
//! The [`Clock`] turns the driver's time into the node's, and measures how loaded the machine is.
//! All fixed `durations` are listed in one file, and [`Timers`] stretch them to suit that load.
//! [`Rounds`] say when periodic work is next due, and an [`Allowance`] limits a rate.

mod allowance;
mod clock;
mod durations;
mod rounds;
mod timers;

pub(crate) use self::allowance::Allowance;
pub(crate) use self::clock::Clock;
pub(crate) use self::durations::*;
pub(crate) use self::rounds::Rounds;
pub(crate) use self::timers::PUBLISHABLE_ROUNDS;
pub use self::timers::{Timers, TimersError};

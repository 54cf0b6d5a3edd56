//! A machine room that tests itself names what is broken, and nothing else.

mod calm;
mod faults;
mod random;

pub use crate::sim::room::{Layout, Room};
pub use crate::sim::{Fault, Place};

/// A number from the environment, for longer runs than the default.
fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

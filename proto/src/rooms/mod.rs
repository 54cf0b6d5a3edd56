//! Tests of probers and their diagnosis together, in a model of a machine room.
//!
//! Membership and gossip are not run but modelled, as delays, which makes an hour of a small room
//! take a few seconds. At every step [`Cluster`] checks that no healthy host is blamed.

mod calm;
mod cluster;
mod faults;
mod network;
mod random;
mod view;

use self::cluster::Cluster;
use self::network::{Fault, Layout, Place};

fn seconds(seconds: f64) -> crate::Time {
    crate::Time::from_secs_f64(seconds)
}

/// A number from the environment, for longer runs than the default.
fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

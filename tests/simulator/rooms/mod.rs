//! A machine room that tests itself names what is broken, and nothing else.
//!
//! A scenario runs on whole nodes, or on a model that is fast enough for thousands of seeds and for
//! days of calm.

mod calm;
mod faults;
mod layout;
mod liars;
mod model;
mod nodes;
mod random;
mod record;

pub use self::layout::Layout;
use self::model::Model;
pub use self::nodes::Nodes;
use self::record::Record;
pub use crate::sim::{Fault, Network, Place};

pub trait Room: Sized {
    fn start(layout: Layout, seed: u64) -> Self;
    fn network(&mut self) -> &mut Network;
    fn inject(&mut self, fault: Fault);
    /// Ends every fault.
    fn repair(&mut self);
    /// Stops `host` by a signal.
    fn stop(&mut self, host: usize);
    fn restart(&mut self, host: usize);
    fn run_quarter_second(&mut self);
    /// The findings that stand, each as a [`record::line`], in order.
    fn findings(&self) -> Vec<String>;
    /// Whether everyone is healthy, with no warning and no minority.
    fn is_well(&self) -> bool;
    fn record(&self) -> &Record;
    /// Makes it right to blame `host`, and its own findings of no account.
    fn distrust(&mut self, host: usize);

    /// A room that has run for a minute.
    fn new(layout: Layout, seed: u64) -> Self {
        let mut room = Self::start(layout, seed);
        room.run(60.0);
        room
    }

    fn run(&mut self, seconds: f64) {
        self.run_until(seconds, |_| false);
    }

    /// The seconds until `done` holds, if it does within `limit`.
    fn run_until(&mut self, limit: f64, done: impl Fn(&Self) -> bool) -> Option<f64> {
        let times = (1..).map(|quarter| f64::from(quarter) / 4.0);
        times.take_while(|time| *time <= limit).find(|_| {
            self.run_quarter_second();
            done(self)
        })
    }
}

/// A number from the environment, for longer runs than the default.
fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

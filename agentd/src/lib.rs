//! The I/O around an agentd node: configuration, identity, QUIC, the control socket, the state
//! folder, probes and HTTP. What a node does with it all is in `proto`.

pub mod config;
mod control;
mod driver;
mod hook;
mod http;
pub mod identity;
mod inputs;
mod journal;
mod log;
mod mtu;
mod panic;
mod patience;
mod probes;
mod program;
mod quic;
mod race;
mod run_queue;
mod store;
mod subprocess;

use std::hash::{BuildHasher, RandomState};

use driver::Handle;
use panic::lock;
pub use program::{Arguments, main};
pub use quic::{Inspection, Namesake, inspect_seed};

/// A number that differs between calls and between processes. Not for secrets.
fn random() -> u64 {
    RandomState::new().hash_one(())
}

//! The I/O around an agentd node: configuration, identity, QUIC, the API, the state
//! folder, probes and the page. What a node does with it all is in `proto`.

pub mod api;
pub mod config;
mod driver;
mod hook;
mod http;
pub mod identity;
mod inputs;
mod log;
mod probes;
mod program;
mod quic;
mod state;
mod system;

use std::hash::{BuildHasher, RandomState};

pub use program::{Arguments, main};
pub use quic::{Alert, Inspection, inspect_seed};
use system::panic::lock;

/// A number that differs between calls and between processes. Not for secrets.
fn random() -> u64 {
    RandomState::new().hash_one(())
}

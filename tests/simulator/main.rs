//! Tests of the node in a deterministic simulator.

mod faults;
mod sim;

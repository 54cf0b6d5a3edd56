//! Tests of the node in a deterministic simulator.

mod faults;
mod joining;
mod load;
mod probing;
mod rogue;
mod rooms;
mod sim;

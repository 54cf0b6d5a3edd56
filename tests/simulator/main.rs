//! Tests of the node in a deterministic simulator.

mod audit;
mod faults;
mod feeds;
mod graphs;
mod joining;
mod load;
mod probing;
mod rogue;
mod rooms;
mod sim;

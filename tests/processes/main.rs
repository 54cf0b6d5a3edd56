//! Tests of real `agentd` processes on loopback.

mod answers;
mod control;
mod hostile;
mod live_scores;
mod membership;
mod network;
mod probing;
mod released;
mod starting;
#[path = "../support/mod.rs"]
mod support;

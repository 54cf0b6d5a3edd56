//! Tests of real `agentd` processes on loopback.

#[cfg(target_os = "linux")]
mod addresses;
mod answers;
mod control;
mod following;
mod history;
mod hook;
mod hostile;
mod impostor;
mod live_scores;
mod log;
mod membership;
mod network;
mod probing;
mod released;
#[cfg(target_os = "linux")]
mod room;
mod starting;
#[path = "../support/mod.rs"]
mod support;
mod topology;
mod upgrade;
mod versions;

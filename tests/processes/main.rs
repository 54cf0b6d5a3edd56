//! Tests of real `agentd` processes on loopback.

#[cfg(target_os = "linux")]
mod addresses;
mod answers;
mod audit;
mod control;
mod description;
mod example;
mod following;
mod history;
mod hook;
mod hostile;
mod impostor;
mod live_scores;
mod log;
mod membership;
mod network;
mod observations;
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

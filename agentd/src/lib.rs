//! The I/O around an agentd node.

pub mod config;
pub mod identity;

/// Runs the `agentd` program.
pub fn main() -> std::process::ExitCode {
    std::process::ExitCode::FAILURE
}

//! The I/O around an agentd node.

/// Runs the `agentd` program.
pub fn main() -> std::process::ExitCode {
    std::process::ExitCode::FAILURE
}

//! The command line.

fn main() -> std::process::ExitCode {
    agentctl::main()
}

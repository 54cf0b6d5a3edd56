//! One node, in the foreground.

fn main() -> std::process::ExitCode {
    daemon::main()
}

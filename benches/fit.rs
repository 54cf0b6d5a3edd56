//! Times `agentctl fit` on large generated files, and one point of `agentctl study`.
//!
//! `cargo bench --bench fit [-- WORD]` runs the rows whose arguments hold WORD.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use nix::sys::resource::{UsageWho, getrusage};

const AGENTCTL: &str = env!("CARGO_BIN_EXE_agentctl");
const EM: &str = "--estimator em --classifier network";
const SCORES_PER_NODE: usize = 10;

fn run(folder: &Path, arguments: &str, out: impl Into<Stdio>) {
    let mut command = Command::new(AGENTCTL);
    let output =
        command.current_dir(folder).args(arguments.split_whitespace()).stdout(out).output();
    let output = output.expect("agentctl starts");
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Runs `agentctl` as this process's only child, whose usage is then all the children's.
fn measure_here(arguments: &str) {
    let start = Instant::now();
    run(Path::new("."), arguments, Stdio::null());
    let seconds = start.elapsed().as_secs_f64();
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN).expect("usage is known");
    let cpu = usage.user_time() + usage.system_time();
    let cpu = cpu.tv_sec() as f64 + cpu.tv_usec() as f64 / 1e6;
    let megabytes = usage.max_rss() as f64 * 1024.0 / 1e6;
    println!("{seconds:8.2} {cpu:8.2} {megabytes:8.0}  {arguments}");
}

fn measure(folder: &Path, arguments: &str) {
    let mut own = Command::new(std::env::current_exe().expect("the benchmark has a path"));
    assert!(
        own.current_dir(folder).env("MEASURE", arguments).status().expect("it starts").success()
    );
}

fn main() {
    if let Ok(arguments) = std::env::var("MEASURE") {
        return measure_here(&arguments);
    }
    let word = std::env::args().skip(1).find(|word| !word.starts_with("--")).unwrap_or_default();
    let folder = tempfile::tempdir().expect("a temporary folder");
    let folder = folder.path();
    println!("  wall s    CPU s  peak MB  agentctl");
    for (model, millions, flags) in [
        ("reliability", 10, ""),
        ("reliability", 1, EM),
        ("reliability", 10, EM),
        ("diagnosis", 1, ""),
        ("social", 1, EM),
        ("communities", 1, ""),
    ] {
        let (file, edges) = (format!("{model}-{millions}M.csv"), millions * 1_000_000);
        let arguments = format!("fit {file} --json --model {model} {flags}");
        if !arguments.contains(&word) {
            continue;
        }
        if let Ok(out) = File::create_new(folder.join(file)) {
            let nodes = edges / SCORES_PER_NODE;
            run(folder, &format!("generate --nodes {nodes} --edges {edges} --model {model}"), out);
        }
        measure(folder, &arguments);
    }
    for model in ["reliability", "social"] {
        let arguments = format!("study --model {model} --edges 2400 --trials 1000");
        if arguments.contains(&word) {
            measure(folder, &arguments);
        }
    }
}

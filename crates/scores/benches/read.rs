//! Reads edge lists of one to ten million rows, and checks the time, the memory and the growth.

use std::error::Error;
use std::fs;
use std::io::{BufWriter, Write};
use std::process::ExitCode;
use std::time::Instant;

use agentd_scores::{ReadOptions, read};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const SECONDS: f64 = 4.0;
const MEGABYTES: f64 = 400.0;
/// How much longer a row may take in the largest file than in the smallest, whose names fit in
/// the processor's cache.
const SLOWDOWN: f64 = 2.5;
const ROWS_PER_NODE: u32 = 100;

fn main() -> Result<ExitCode, Box<dyn Error>> {
    println!("{:>10} {:>8} {:>8} {:>7} {:>8}", "rows", "nodes", "seconds", "ns/row", "peak MB");
    let mut results = Vec::new();
    for rows in [1_000_000, 3_000_000, 10_000_000] {
        let file = tempfile::NamedTempFile::new()?;
        write_scores(BufWriter::new(&file), rows)?;
        let start = Instant::now();
        let nodes = read(file.path(), &ReadOptions::default())?.names().len();
        let (seconds, megabytes) = (start.elapsed().as_secs_f64(), peak_megabytes()?);
        let per_row = 1e9 * seconds / f64::from(rows);
        println!("{rows:>10} {nodes:>8} {seconds:>8.2} {per_row:>7.0} {megabytes:>8.0}");
        results.push((seconds, megabytes, per_row));
    }
    let ((_, _, first_per_row), (seconds, megabytes, per_row)) = (results[0], results[2]);
    let met = seconds < SECONDS && megabytes < MEGABYTES && per_row < SLOWDOWN * first_per_row;
    let verdict = if met { "met" } else { "MISSED" };
    println!("under {SECONDS} s and {MEGABYTES} MB, growing linearly: {verdict}");
    Ok(if met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Rows in random order, which is the slowest.
fn write_scores(mut out: impl Write, rows: u32) -> std::io::Result<()> {
    let mut random = StdRng::seed_from_u64(1);
    writeln!(out, "from,to,score")?;
    for _ in 0..rows {
        let [from, to] = [(); 2].map(|()| random.random_range(0..rows / ROWS_PER_NODE));
        writeln!(out, "node{from},node{to},{}", random.random_range(0..5))?;
    }
    out.flush()
}

fn peak_megabytes() -> Result<f64, Box<dyn Error>> {
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?;
    Ok(peak.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
}

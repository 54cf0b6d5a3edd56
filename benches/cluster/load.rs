//! Hundreds of processes that start on one machine: the time, and the work for each.
//!
//! The row `released` needs `AGENTD_RELEASED`, the folder of the last release's optimised programs.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::scope;

use crate::gauges::{chosen, cpu_ms, median, seconds};
use crate::startup::Down;
use crate::support::{AGENTCTL, Cluster, agentctl, stdout};

#[derive(Clone, Copy)]
struct Row {
    key: &'static str,
    nodes: usize,
    busy_threads: usize,
    runs: usize,
}

const ROWS: [Row; 5] = [
    Row { key: "100", nodes: 100, busy_threads: 0, runs: 3 },
    Row { key: "300", nodes: 300, busy_threads: 0, runs: 3 },
    Row { key: "busy", nodes: 300, busy_threads: 2, runs: 3 },
    Row { key: "released", nodes: 300, busy_threads: 0, runs: 3 },
    Row { key: "1000", nodes: 1000, busy_threads: 0, runs: 1 },
];

pub fn run() {
    println!("| row | processes | runs | median, s | worst, s | packets | KB | CPU, ms | links |");
    println!("|---|---|---|---|---|---|---|---|---|");
    for row in chosen(&ROWS, |row| row.key) {
        let program = match (row.key, std::env::var_os("AGENTD_RELEASED")) {
            ("released", Some(folder)) => PathBuf::from(folder).join("agentctl"),
            ("released", None) => continue,
            _ => AGENTCTL.into(),
        };
        let runs: Vec<_> = (0..row.runs).map(|_| start(row, &program)).collect();
        let worst = runs.iter().map(|run| run[0]).fold(0.0, f64::max);
        let [time, packets, kilobytes, cpu, links] =
            std::array::from_fn(|column| median(runs.iter().map(|run| run[column]).collect()));
        println!(
            "| {} | {} | {} | {time:.1} | {worst:.1} | {packets:.0} | {kilobytes:.0} | {cpu:.0} | {links:.0} |",
            row.key, row.nodes, row.runs
        );
    }
}

/// The seconds until all have converged, then a mean node's packets, KB, CPU time and links.
fn start(Row { nodes, busy_threads, .. }: Row, program: &Path) -> [f64; 5] {
    let size = ["--nodes", &nodes.to_string(), "--edges", &(8 * nodes).to_string()];
    let scores = stdout(&agentctl(["generate", "--seed", "1"].iter().chain(&size)));
    let cluster = Cluster::of_release(program, Some(&scores), &[]).isolated();
    let (namespace, folder) = (cluster.namespace.as_ref().unwrap(), Down(cluster.folder()));
    let mut up = namespace.command(program.to_str().unwrap());
    up.args(["cluster", "up", "--json", "--wait", "--timeout", "300"]).arg(&folder.0);

    let (is_over, mut output) = (AtomicBool::new(false), None);
    let time = scope(|threads| {
        for _ in 0..busy_threads {
            threads.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let time = seconds(|| output = up.output().ok());
        is_over.store(true, Ordering::Relaxed);
        time
    });
    let (packets, bytes) = (namespace.sent("lo", "packets"), namespace.bytes());
    let listing = crate::support::json(&output.unwrap());
    let pids = listing["nodes"].as_array().unwrap().iter().map(|it| it["pid"].as_u64().unwrap());
    let cpu: f64 = pids.map(|pid| cpu_ms(pid as u32)).sum();
    let links = cluster.nodes.iter().map(|it| it.status().unwrap()["links"].as_f64().unwrap());
    let totals = [packets as f64, bytes as f64 / 1000.0, cpu, links.sum()];
    cluster.assert_matches_fit(1e-4, 1e-3);
    let [packets, kilobytes, cpu, links] = totals.map(|total| total / nodes as f64);
    [time, packets, kilobytes, cpu, links]
}

//! What processes cost, and how long things take.

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::{Cluster, Member, Namespace};

/// The unit of CPU time in `/proc`, which Linux fixes for user space.
const TICK_MS: f64 = 10.0;

/// A process's share of resident memory, in MiB.
pub fn pss(pid: u32) -> f64 {
    memory(pid, "Pss:")
}

/// One line of `smaps_rollup`, in MiB.
pub fn memory(pid: u32, key: &str) -> f64 {
    let text = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() / 1024.0
}

pub fn cpu_ms(pid: u32) -> f64 {
    let text = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let fields = text.rsplit_once(") ").unwrap().1.split(' ');
    fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap() * TICK_MS).sum()
}

/// What one process of a group costs, on average.
pub struct Cost {
    pub memory_mib: f64,
    pub cpu_ms_per_second: f64,
    /// Sent, with IP headers.
    pub bytes_per_second: f64,
}

/// Watches the processes of a namespace for `span`.
pub fn cost(namespace: &Namespace, pids: &[u32], span: Duration) -> Cost {
    cost_of(pids, span, || namespace.bytes())
}

/// Watches processes for `span`. `sent` counts the bytes of all of them.
pub fn cost_of(pids: &[u32], span: Duration, sent: impl Fn() -> u64) -> Cost {
    let mean =
        |gauge: fn(u32) -> f64| pids.iter().copied().map(gauge).sum::<f64>() / pids.len() as f64;
    let (cpu, bytes, started) = (mean(cpu_ms), sent(), Instant::now());
    sleep(span);
    let elapsed = started.elapsed().as_secs_f64();
    Cost {
        cpu_ms_per_second: (mean(cpu_ms) - cpu) / elapsed,
        bytes_per_second: (sent() - bytes) as f64 / pids.len() as f64 / elapsed,
        memory_mib: mean(pss),
    }
}

pub fn cluster_cost(cluster: &Cluster, span: Duration) -> Cost {
    let pids: Vec<u32> = cluster.nodes.iter().map(Member::pid).collect();
    cost(cluster.namespace.as_ref().unwrap(), &pids, span)
}

/// The rows whose keys `AGENTD_ROWS` lists, or else all.
pub fn chosen<T: Copy>(rows: &[T], key: fn(&T) -> &str) -> Vec<T> {
    let Ok(keys) = std::env::var("AGENTD_ROWS") else { return rows.into() };
    let find = |wanted| match rows.iter().find(|row| key(row) == wanted) {
        Some(row) => *row,
        None => panic!("the rows are {:?}", rows.iter().map(key).collect::<Vec<_>>()),
    };
    keys.split(',').map(find).collect()
}

pub fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// A table of times, each measured several times, against their targets.
#[derive(Default)]
pub struct Times(Vec<(String, f64, Vec<f64>)>);

impl Times {
    pub fn measure(&mut self, what: &str, target: f64, work: impl FnOnce()) {
        let taken = seconds(work);
        match self.0.iter_mut().find(|row| row.0 == what) {
            Some(row) => row.2.push(taken),
            None => self.0.push((what.into(), target, vec![taken])),
        }
    }

    pub fn print(self) {
        println!("| measure | runs | median, s | worst, s | target, s |\n|---|---|---|---|---|");
        for (what, target, samples) in self.0 {
            let (runs, worst) = (samples.len(), samples.iter().copied().fold(0.0, f64::max));
            println!("| {what} | {runs} | {:.1} | {worst:.1} | {target} |", median(samples));
        }
    }
}

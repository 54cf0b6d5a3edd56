//! `agentctl cluster up`: starting what is not running, and waiting for convergence.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

use super::folder::{HUBS, Instance, listing};
use super::process::{self, Lifetime, Started};
use super::wait;
use crate::terminal::{Printer, note, warn};

/// Short enough to add to the clock without overflow.
const FOR_EVER: Duration = Duration::from_secs(1 << 32);

/// Each holds two descriptors at a time, of the 1,024 that a process usually has.
const SPAWNING_THREADS: usize = 100;

#[derive(Debug, Args)]
pub(crate) struct UpArgs {
    /// The cluster's folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Also wait until every node has converged, counting all the others
    #[arg(long)]
    wait: bool,
    /// Give up after this long, leaving the nodes running
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = crate::args::seconds)]
    timeout: Duration,
}

pub(super) fn run(args: &UpArgs, output: Printer) -> anyhow::Result<()> {
    let began = Instant::now();
    let deadline = began + args.timeout.min(FOR_EVER);
    let cluster = super::open_local(&args.folder)?;
    let mut nodes = cluster.nodes()?;
    let lock = cluster.lock()?;
    let started = start(&mut nodes, Lifetime::Detached, deadline)?;
    drop(lock);
    note(format_args!("Started {} of {} nodes.", started.len(), nodes.len()));
    if args.wait {
        wait::converged(&nodes, deadline)?;
        note(format_args!("All have converged, after {:.1} s.", began.elapsed().as_secs_f64()));
    }
    output.print(&BTreeMap::from([("nodes", &nodes)]), &listing(&nodes))
}

/// Starts the nodes that are not running, and notes the process of each.
pub(crate) fn start(
    nodes: &mut [Instance],
    lifetime: Lifetime,
    deadline: Instant,
) -> anyhow::Result<Vec<Started>> {
    let mut started = Vec::new();
    let mut failures = Vec::new();
    // The hubs go first, so that the others' first dials are answered.
    let (hubs, others) = nodes.split_at(HUBS.min(nodes.len()));
    for wave in [hubs, others] {
        let mut wave = spawn_all(wave, lifetime)?;
        failures.extend(wave.iter_mut().filter_map(|it| it.await_ready(deadline).err()));
        started.extend(wave);
    }
    if let Some(last) = failures.pop() {
        failures.iter().for_each(|failure| warn(format_args!("{failure:#}")));
        return Err(last);
    }
    for node in nodes {
        node.pid = process::listener(&node.socket)?.map(|pid| pid.as_raw().cast_unsigned());
    }
    Ok(started)
}

/// Starts those of `nodes` that are not running, side by side. One at a time, each start would wait
/// for a processor behind the nodes already gossiping, and set them all gossiping again.
fn spawn_all(nodes: &[Instance], lifetime: Lifetime) -> anyhow::Result<Vec<Started>> {
    let spawn = |node| match process::is_running(node) {
        Ok(true) => None,
        Ok(false) => Some(Started::spawn(node, lifetime)),
        Err(error) => Some(Err(error)),
    };
    let threads =
        ThreadPoolBuilder::new().num_threads(nodes.len().clamp(1, SPAWNING_THREADS)).build()?;
    threads.install(|| nodes.par_iter().with_max_len(1).filter_map(spawn).collect())
}

//! `agentctl cluster up`: starting what is not running, and waiting for convergence.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;

use super::folder::{Listing, Node};
use super::plan::HUBS;
use super::process::{self, Lifetime, Started};
use super::wait::{self, Limit};
use crate::output::{Output, note, warn};

/// Short enough to add to the clock without overflow.
const FOR_EVER: Duration = Duration::from_secs(1 << 32);

#[derive(Debug, Args)]
pub(crate) struct UpArgs {
    /// The cluster's folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Also wait until every node has converged, counting all the others
    #[arg(long)]
    wait: bool,
    /// Give up after this long, leaving the nodes running
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = crate::seconds)]
    timeout: Duration,
}

pub(super) fn run(args: &UpArgs, output: Output) -> anyhow::Result<()> {
    let began = Instant::now();
    let deadline = began + args.timeout.min(FOR_EVER);
    let cluster = super::open_local(&args.folder)?;
    let mut nodes = cluster.nodes()?;
    let lock = cluster.lock()?;
    let started = start(&mut nodes, Lifetime::Detached, deadline)?;
    drop(lock);
    note(format_args!("Started {} of {} nodes.", started.len(), nodes.len()));
    if args.wait {
        wait::converged(&nodes, Limit { deadline, is_cancelled: &|| false })?;
        note(format_args!("All have converged, after {:.1} s.", began.elapsed().as_secs_f64()));
    }
    output.print(&Listing { nodes }, Listing::table)
}

/// Starts the nodes that are not running, and notes the process of each.
pub(crate) fn start(
    nodes: &mut [Node],
    lifetime: Lifetime,
    deadline: Instant,
) -> anyhow::Result<Vec<Started>> {
    let mut started = Vec::new();
    let mut failures = Vec::new();
    // The hubs go first, so that the others' first dials are answered.
    for wave in <[_; 2]>::from(nodes.split_at(HUBS.min(nodes.len()))) {
        let first = started.len();
        for node in wave {
            if !process::is_running(node)? {
                started.push(Started::spawn(node, lifetime)?);
            }
        }
        failures
            .extend(started[first..].iter_mut().filter_map(|it| it.await_ready(deadline).err()));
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

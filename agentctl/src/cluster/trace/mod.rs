//! `agentctl cluster trace`: has a local cluster count from the start, keeps a `record` of every
//! node's rounds, and draws a `plot` of them.

mod plot;
mod record;

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use infer::{ModelName, printable};
use proto::control::{Round, Snapshot};
use proto::event::Trigger;
use serde_json::json;

use self::record::Record;
use super::folder::{ClusterDir, Instance, Kind};
use super::process;
use crate::client::Client;
use crate::disk::files::{check_outputs, write_and_tell};
use crate::machine::interrupt;
use crate::terminal::{Printer, bad_input, render, warn};

/// How often to look at the clock and for Ctrl-C while no round comes.
const POLL: Duration = Duration::from_millis(50);

#[derive(Debug, Args)]
pub(crate) struct TraceArgs {
    /// The folder of a running local cluster
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Write a row for each node and round here
    #[arg(long, value_name = "FILE.csv")]
    out: PathBuf,
    /// Also plot every node's estimate by round
    #[arg(long, value_name = "FILE.svg")]
    svg: Option<PathBuf>,
    /// Give up after this long, and write the rounds so far
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = crate::args::seconds)]
    timeout: Duration,
}

/// A node's index, and its next round with the time at which that came; `None` if there are no more.
type Report = (usize, Option<(Instant, Round)>);

pub(super) fn run(args: &TraceArgs, output: Printer) -> anyhow::Result<()> {
    let files = Vec::from_iter([&args.out].into_iter().chain(&args.svg));
    check_outputs(&files, &[])?;
    let (nodes, first) = running_nodes(args)?;
    interrupt::catch()?;
    // Every node must be listening before the first can begin.
    let reports = subscribe(&nodes)?;
    Client::new(&nodes[0].socket).order("recount")?;
    let mut record = Record::new(nodes.iter().map(|node| node.name.clone()));
    let ending = collect(&nodes, &reports, &mut record, args.timeout);

    let Some(count) = record.into_last_count() else {
        return ending.context("no node began to count, so nothing was written");
    };
    if count.cause != Trigger::Requested {
        warn(format_args!(
            "another count ({}) replaced the one that was asked for, and the rows are of that",
            count.cause.label()
        ));
    }
    let states = &first.classification.states;
    write_and_tell(&args.out, &count.csv(states)?)?;
    if let Some(path) = &args.svg {
        let subject = format!("{}, {}, {} nodes", first.model, first.estimator, nodes.len());
        write_and_tell(path, plot::draw(&subject, &count)?.as_bytes())?;
    }
    ending.context("the trace is incomplete")?;

    let last = nodes[0].status()?;
    last.warnings.iter().map(|it| printable(it)).for_each(warn);
    let (rounds, seconds) = (count.rounds(), count.seconds());
    let text = format!(
        "Every node had converged by round {rounds}, after {seconds:.1} s, on {}.",
        render::parameters(&count.parameters, states)
    );
    let document = json!({
        "nodes": nodes.len(),
        "rounds": rounds,
        "seconds": seconds,
        "cause": count.cause,
        "parameters": count.parameters,
        "warnings": last.warnings,
        "files": Vec::from_iter(files.iter().map(|path| path.to_string_lossy())),
    });
    output.print(&document, &text)
}

/// The nodes, if all can be traced, and the status of the first.
fn running_nodes(args: &TraceArgs) -> anyhow::Result<(Vec<Instance>, Snapshot)> {
    let (cluster, folder) = (ClusterDir::open(&args.folder)?, args.folder.display());
    if cluster.kind != Kind::Local {
        return Err(bad_input(format!(
            "{folder} is not a local cluster, and a trace needs every node's control socket; \
             make one without --compose, --hosts or --empty"
        )));
    }
    let nodes = cluster.nodes()?;
    for node in &nodes {
        let is_running = process::listener(&node.socket)?.is_some();
        let name = &node.name;
        ensure!(is_running, "{name} is not running; start it with `agentctl cluster up {folder}`");
    }
    let first = nodes.first().with_context(|| format!("{folder} has no nodes"))?.status()?;
    if first.probing && first.model == ModelName::Diagnosis.to_string() {
        return Err(bad_input(format!(
            "{folder} probes under the diagnosis model, which runs no push-sum, so it has no \
             rounds to trace; make a cluster with --scores, or with another --model"
        )));
    }
    Ok((nodes, first))
}

/// Each node gets a thread, so that none is cut off while another is read.
fn subscribe(nodes: &[Instance]) -> anyhow::Result<Receiver<Report>> {
    let (sender, reports) = mpsc::channel();
    for (index, Instance { name, socket, .. }) in nodes.iter().enumerate() {
        let rounds =
            Client::new(socket).stream("trace").with_context(|| format!("cannot trace {name}"))?;
        let sender = sender.clone();
        thread::Builder::new().spawn(move || {
            let timed = rounds.map_while(Result::ok).map(|round| Some((Instant::now(), round)));
            timed.chain([None]).try_for_each(|it| sender.send((index, it)).ok())
        })?;
    }
    Ok(reports)
}

/// Fills `record` until every node has converged in one count.
fn collect(
    nodes: &[Instance],
    reports: &Receiver<Report>,
    record: &mut Record,
    timeout: Duration,
) -> anyhow::Result<()> {
    let began = Instant::now();
    let progress = ProgressBar::new_spinner()
        .with_style(ProgressStyle::with_template("{spinner} round {pos}")?);
    while let Some(behind) = record.awaited() {
        let behind = &nodes[behind];
        ensure!(!interrupt::came(), "interrupted");
        if began.elapsed() >= timeout {
            let waits = behind.status().ok().and_then(|status| status.waiting_for);
            let waits = waits.map(|it| format!(", and waits for {}", printable(&it)));
            let (name, waits) = (&behind.name, waits.unwrap_or_default());
            bail!("timed out: {name} has not converged{waits}; --timeout allows more time");
        }
        match reports.recv_timeout(POLL) {
            Ok((node, Some((time, round)))) => {
                progress.set_position(round.number.into());
                record.add(node, time, round);
            }
            Ok((node, None)) => bail!("{} has stopped, or stopped reporting", nodes[node].name),
            Err(_) => {}
        }
    }
    Ok(())
}

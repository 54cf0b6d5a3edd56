//! Waiting until something is true of every node at once.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use infer::printable;
use proto::control::{Phase, Snapshot};

use super::folder::Instance;
use super::process;
use crate::client::Foreign;
use crate::machine::interrupt;

const POLL: Duration = Duration::from_millis(50);

/// Waits until every node has converged, counting all of them.
pub(crate) fn converged(nodes: &[Instance], deadline: Instant) -> anyhow::Result<Vec<Snapshot>> {
    let is_done = |it: &Snapshot| it.phase == Phase::Converged && it.contributors == nodes.len();
    all(nodes, "converged", deadline, is_done)
}

/// Waits for a round of the nodes in which each is `goal`, and returns that round's snapshots.
pub(crate) fn all(
    nodes: &[Instance],
    goal: &str,
    deadline: Instant,
    holds: impl Fn(&Snapshot) -> bool,
) -> anyhow::Result<Vec<Snapshot>> {
    let progress = ProgressBar::new(nodes.len() as u64)
        .with_style(ProgressStyle::with_template("{spinner} {pos} of {len} nodes {msg}")?)
        .with_message(goal.to_owned());
    loop {
        // Each poll ends at the first node that is not ready, and so costs a busy cluster little.
        let mut snapshots = Vec::with_capacity(nodes.len());
        let (node, answer) = loop {
            let Some(node) = nodes.get(snapshots.len()) else { return Ok(snapshots) };
            match node.status() {
                Ok(snapshot) if holds(&snapshot) => snapshots.push(snapshot),
                answer => break (node, answer),
            }
        };
        ensure!(!interrupt::came(), "interrupted");
        if let Err(error) = &answer
            && error.is::<Foreign>()
        {
            bail!("{}: {error}", node.name);
        }
        if answer.is_err() && process::listener(&node.socket)?.is_none() {
            bail!("{} has stopped; {}", node.name, process::last_words(node, 0));
        }
        if Instant::now() >= deadline {
            let state = answer.map_or_else(|error| error.to_string(), |it| describe(&it));
            bail!("timed out before all {} nodes {goal}; {}: {state}", nodes.len(), node.name);
        }
        progress.set_position(snapshots.len() as u64);
        thread::sleep(POLL);
    }
}

fn describe(snapshot: &Snapshot) -> String {
    let mut facts = vec![format!("{}, {} contributors", snapshot.phase, snapshot.contributors)];
    facts.extend(snapshot.waiting_for.clone());
    facts.extend(snapshot.refusals.iter().map(|it| format!("{}: {}", it.peer, it.reason)));
    printable(&facts.join("; "))
}

//! `agentctl demo --live`: a paused node, a slow one and a lossy rack, each named by the others.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use daemon::config::{Address, Config, ProbeConfig};
use infer::diagnosis::Problem;
use infer::{Classification, ModelName, Settings};
use nix::sys::signal::Signal;
use proto::control::Snapshot;
use serde_json::json;

use super::relay::{self, Faults, Relay};
use super::{Demo, DemoArgs, STEP_TIMEOUT, plan};
use crate::cluster::{Instance, Plan, wait};
use crate::terminal::{Printer, note};

const NODES_PER_RACK: usize = 4;
/// With two, the uplink of one could not be told from that of the other.
const LEAST_RACKS: usize = 3;
/// The slow node is in the first rack, and the paused one in the last.
const SLOW_NODE: usize = 1;
const LOSSY_RACK: usize = 1;
const DELAY: Duration = Duration::from_millis(120);
const LOSS: f64 = 0.2;

pub(super) fn run(args: &DemoArgs, output: Printer) -> anyhow::Result<Demo> {
    let count = usize::from(args.nodes);
    let racks = LEAST_RACKS.max(count / NODES_PER_RACK);
    let rack_of: Vec<_> = (0..count).map(|node| node * racks / count).collect();
    note(format_args!("Starting {count} nodes in {racks} racks. They ping each other."));
    let (demo, relay) = start(args, &rack_of)?;
    demo.await_health()?;
    if let Some(page) = &demo.nodes[0].http {
        note(format_args!("Watch it at {page}"));
    }

    let paused = &demo.nodes[count - 1].name;
    let process = demo.processes.last().context("the demo has no processes")?;
    note(format_args!("\nAll are healthy. Pausing {paused}, as if it had hung."));
    process.signal(Signal::SIGSTOP)?;
    let (named_after, while_paused) =
        demo.await_findings(&[count - 1], &[(paused.as_str(), Problem::Unreachable)])?;
    note(format_args!("Resuming {paused}."));
    process.signal(Signal::SIGCONT)?;
    let cleared_after = demo.await_health()?;

    let slow = &demo.nodes[SLOW_NODE].name;
    let is_slow = (slow.as_str(), Problem::Delay);
    note(format_args!(
        "\nCleared after {cleared_after:.1} s. Adding {} ms to the round trips of {slow}.",
        DELAY.as_millis()
    ));
    relay.faults().slow = Some((SLOW_NODE, DELAY));
    let (slow_after, _) = demo.await_findings(&[SLOW_NODE], &[is_slow])?;

    let lossy = format!("rack={}", rack_name(LOSSY_RACK));
    let rack: Vec<_> = (0..count).filter(|node| rack_of[*node] == LOSSY_RACK).collect();
    let faulty = [&rack[..], &[SLOW_NODE]].concat();
    note(format_args!("\nLosing {}% of the packets to and from {lossy} as well.", LOSS * 100.0));
    relay.faults().lossy = Some((rack, LOSS));
    let (lossy_after, with_both) =
        demo.await_findings(&faulty, &[is_slow, (&lossy, Problem::Loss)])?;

    note(format_args!("\nRepairing both."));
    *relay.faults() = Faults::default();
    let repaired_after = demo.await_health()?;

    let document = json!({
        "paused": paused,
        "suspects": while_paused.suspects,
        "named_after_seconds": named_after,
        "cleared_after_seconds": cleared_after,
        "slow": slow,
        "slow_named_after_seconds": slow_after,
        "lossy": lossy,
        "lossy_named_after_seconds": lossy_after,
        "findings": with_both.findings,
        "findings_cleared_after_seconds": repaired_after,
        "http": demo.nodes[0].http,
    });
    let text = format!(
        "The paused node was named after {named_after:.1} s, the slow one after \
             {slow_after:.1} s and the lossy rack after {lossy_after:.1} s.\nAll were healthy \
             again {repaired_after:.1} s after the repair."
    );
    output.print(&document, &text)?;
    Ok(demo)
}

fn rack_name(rack: usize) -> String {
    format!("r{}", rack + 1)
}

/// Starts labelled nodes whose packets all pass through a relay.
fn start(args: &DemoArgs, rack_of: &[usize]) -> anyhow::Result<(Demo, Arc<Relay>)> {
    let ports = relay::open_ports(rack_of.len()).context("cannot open the ports of the relay")?;
    let advertised = ports.iter().map(|port| Ok(Address::try_from(port.local_addr()?)?));
    let demo = Demo::start(&Plan {
        labels: rack_of.iter().map(|rack| [("rack".into(), rack_name(*rack))].into()).collect(),
        model: Settings { model: Some(ModelName::Diagnosis), ..Settings::default() },
        probe: Some(ProbeConfig::default()),
        addresses: advertised.collect::<anyhow::Result<_>>()?,
        ..plan(args)?
    })?;
    let listening = demo.nodes.iter().map(|node| Ok(Config::load(&node.config)?.bind));
    let relay = Relay::start(ports, listening.collect::<anyhow::Result<_>>()?)?;
    Ok((demo, relay))
}

impl Demo {
    fn await_health(&self) -> anyhow::Result<f64> {
        let is_well = |it: &Snapshot| {
            it.findings.is_empty()
                && it.contributors == self.nodes.len()
                && it.classification.state == Classification::HEALTHY
        };
        Ok(time(&self.nodes, "are healthy", is_well)?.0)
    }

    /// Until all but the `faulty` find what is `wanted` and no more. Shows it in one's own words.
    fn await_findings(
        &self,
        faulty: &[usize],
        wanted: &[(&str, Problem)],
    ) -> anyhow::Result<(f64, Snapshot)> {
        let healthy = self.nodes.iter().enumerate().filter(|(index, _)| !faulty.contains(index));
        let healthy: Vec<_> = healthy.map(|(_, node)| node.clone()).collect();
        let names: Vec<_> = wanted.iter().map(|(name, _)| *name).collect();
        let finds_them = |it: &Snapshot| {
            let mut found = it.findings.iter().map(|it| (&*it.finding.name, it.finding.problem));
            found.len() == wanted.len() && found.all(|it| wanted.contains(&it))
        };
        let (seconds, snapshot) =
            time(&healthy, &format!("name {}", names.join(" and ")), finds_them)?;
        note(format_args!("After {seconds:.1} s every healthy node says:"));
        snapshot.findings.iter().for_each(|it| note(format_args!("  {}", it.finding.summary)));
        Ok((seconds, snapshot))
    }
}

/// Waits for `nodes` to agree. Gives the seconds that it took, and the first node's snapshot.
fn time(
    nodes: &[Instance],
    goal: &str,
    holds: impl Fn(&Snapshot) -> bool,
) -> anyhow::Result<(f64, Snapshot)> {
    let started = Instant::now();
    let first = wait::all(nodes, goal, started + STEP_TIMEOUT, holds)?.into_iter().next();
    Ok((started.elapsed().as_secs_f64(), first.context("the demo has no nodes")?))
}

//! Belief propagation over a whole graph, on all cores.

use std::ops::Range;

use rayon::prelude::*;

use super::{Factors, Star, Sums};
use crate::model::{HARD_FLOOR, Linking, Tables, add_scaled, largest_gap};
use crate::{Graph, Name};

/// The links in one parallel task. Fixed, so that results do not depend on the number of cores.
const BLOCK_LINKS: usize = 1 << 15;
/// From this step on, messages are damped more, in case they oscillate.
pub(crate) const DAMP_FROM: usize = 300;

/// When to stop iterating.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StopRule {
    /// The residual below which a step counts as converged.
    pub(crate) tolerance: f64,
    /// The steps after which to give up.
    pub(crate) steps: usize,
}

/// The share of the way to its new value that a message moves in step number `step`.
pub(crate) fn message_rate(step: usize) -> f64 {
    if step < DAMP_FROM { 0.5 } else { 0.2 }
}

/// Adds to the log-prior of the node with this name.
type Bias<'a> = dyn Fn(&Name, &mut [f64]) + Sync + 'a;

/// A graph prepared for sweeps.
pub(crate) struct Network<'a> {
    graph: &'a Graph,
    opposites: Vec<u32>,
    blocks: Vec<Range<usize>>,
}

/// Where propagation ended.
pub(crate) struct Beliefs {
    /// A belief for each node.
    pub(crate) nodes: Vec<f64>,
    /// The message received over each link; `None` if the prior was used for all.
    pub(crate) inbox: Option<Vec<f64>>,
    pub(crate) settled: bool,
    /// The least probability that propagation gave any score.
    pub(crate) floor: f64,
    pub(crate) linking: Option<Linking>,
}

/// The message over each link, and the belief of each node.
pub(crate) struct Messages {
    outbox: Vec<f64>,
    pub(crate) beliefs: Vec<f64>,
}

/// Splits the nodes into runs of about [`BLOCK_LINKS`] links.
fn blocks(graph: &Graph) -> Vec<Range<usize>> {
    let (mut blocks, mut start, nodes) = (Vec::new(), 0, graph.names().len());
    for end in 1..=nodes {
        if end == nodes || graph.span(start..end).len() >= BLOCK_LINKS {
            blocks.push(start..end);
            start = end;
        }
    }
    blocks
}

/// Cuts `values` into consecutive parts of the given lengths.
fn parts(mut values: &mut [f64], lengths: impl Iterator<Item = usize>) -> Vec<&mut [f64]> {
    lengths.map_while(|length| values.split_off_mut(..length)).collect()
}

/// The `local` classifier.
pub(crate) fn local(graph: &Graph, tables: &Tables) -> Beliefs {
    let (factors, states) = (Factors::new(tables, 0.0), tables.states);
    let mut nodes = factors.log_prior.repeat(graph.names().len());
    let classify = |evidence: &mut Vec<f64>, (node, belief): (usize, &mut [f64])| {
        Star { factors: &factors, links: graph.links(node), inbox: None }
            .update_belief(evidence, belief);
    };
    nodes.par_chunks_mut(states).enumerate().with_min_len(1024).for_each_init(Vec::new, classify);
    Beliefs { nodes, inbox: None, settled: true, floor: HARD_FLOOR, linking: None }
}

impl<'a> Network<'a> {
    pub(crate) fn new(graph: &'a Graph) -> Self {
        Self { graph, opposites: graph.opposites(), blocks: blocks(graph) }
    }

    /// Every message and belief set to the prior.
    pub(crate) fn initial_messages(&self, tables: &Tables) -> Messages {
        let outbox = tables.prior().repeat(self.opposites.len());
        Messages { outbox, beliefs: tables.prior().repeat(self.graph.names().len()) }
    }

    /// Fills `inbox` with the message that arrives over each link.
    pub(crate) fn deliver(&self, states: usize, messages: &Messages, inbox: &mut Vec<f64>) {
        /// With a constant size, the copies compile to plain loads, whose cache misses can overlap.
        fn gather<const STATES: usize>(from: &[u32], outbox: &[f64], inbox: &mut [f64]) {
            let outbox = outbox.as_chunks::<STATES>().0;
            for (heard, &from) in inbox.as_chunks_mut::<STATES>().0.iter_mut().zip(from) {
                *heard = outbox[from as usize];
            }
        }
        let outbox = &messages.outbox;
        inbox.resize(outbox.len(), 0.0);
        let blocks = inbox.par_chunks_mut(BLOCK_LINKS * states);
        blocks.zip(self.opposites.par_chunks(BLOCK_LINKS)).for_each(|(inbox, from)| match states {
            2 => gather::<2>(from, outbox, inbox),
            3 => gather::<3>(from, outbox, inbox),
            _ => inbox.chunks_mut(states).zip(from).for_each(|(heard, &from)| {
                heard.copy_from_slice(&outbox[from as usize * states..][..states]);
            }),
        });
    }

    /// Moves every message a share `rate` of the way to its new value, and returns the residual. EM
    /// passes a `bias`, and then also gets the sums of the E-step.
    pub(crate) fn sweep(
        &self,
        factors: &Factors,
        rate: f64,
        bias: Option<&Bias>,
        messages: &mut Messages,
        inbox: &mut Vec<f64>,
    ) -> (f64, Sums) {
        let (graph, states) = (self.graph, factors.states);
        self.deliver(states, messages, inbox);
        let inbox = &inbox[..];
        let update = |(block, outbox, beliefs): (&Range<usize>, &mut [f64], &mut [f64])| {
            let (mut residual, mut sums) = (0.0_f64, factors.zero_sums());
            let (mut evidence, mut belief, mut rest) = (Vec::new(), vec![0.0; states], outbox);
            for (node, before) in block.clone().zip(beliefs.chunks_exact_mut(states)) {
                let span = graph.span(node..node + 1);
                let inbox = Some(&inbox[span.start * states..span.end * states]);
                let star = Star { factors, links: graph.links(node), inbox };
                let outbox = rest.split_off_mut(..span.len() * states).unwrap_or_default();
                belief.copy_from_slice(&factors.log_prior);
                bias.inspect(|bias| bias(&graph.names()[node], &mut belief));
                let sums = bias.and(Some(&mut sums));
                let moved = star.step(&mut evidence, &mut belief, rate, outbox, sums);
                residual = residual.max(moved).max(largest_gap(before, &belief));
                before.copy_from_slice(&belief);
            }
            (residual, sums)
        };
        let link_lengths = self.blocks.iter().map(|block| graph.span(block.clone()).len() * states);
        let outboxes = parts(&mut messages.outbox, link_lengths);
        let beliefs = parts(&mut messages.beliefs, self.blocks.iter().map(|b| b.len() * states));
        let results: Vec<_> =
            (&self.blocks, outboxes, beliefs).into_par_iter().map(update).collect();
        let (mut residual, mut total) = (0.0_f64, factors.zero_sums());
        for (block_residual, sums) in results {
            residual = residual.max(block_residual);
            total.log_likelihood += sums.log_likelihood;
            add_scaled(&mut total.counts.values, 1.0, &sums.counts.values);
            add_scaled(&mut total.links, 1.0, &sums.links);
        }
        (residual, total)
    }

    /// The `network` classifier.
    pub(crate) fn propagate(&self, tables: &Tables, limit: StopRule) -> Beliefs {
        let (mut messages, mut inbox) = (self.initial_messages(tables), Vec::new());
        let factors = &Factors::new(tables, HARD_FLOOR);
        let settled = (0..limit.steps).any(|step| {
            let rate = message_rate(step);
            self.sweep(factors, rate, None, &mut messages, &mut inbox).0 < limit.tolerance
        });
        let nodes = messages.beliefs;
        Beliefs { nodes, inbox: Some(inbox), settled, floor: HARD_FLOOR, linking: None }
    }
}

//! Belief propagation and EM over a whole graph, on all cores.

use std::ops::Range;

use rayon::prelude::*;

use crate::em::{self, Course};
use crate::model::Model;
use crate::parameters::Point;
use crate::relaxed::{Estimate, Optimum};
use crate::star::{self, Factors, Star};
use crate::tables::{Expectation, Tables, add_scaled, largest_gap, reorder};
use crate::zeros::{self, Zeros};
use crate::{Graph, Method, Name};

/// The links in one parallel task. It does not depend on the cores, and so neither does the result.
const BLOCK_LINKS: usize = 1 << 15;
const MOST_SWEEPS: usize = 1500;
/// A graph with more links is large: it gets fewer starts and sweeps, hard zeros from the first,
/// and a looser tolerance.
const LARGE_LINKS: usize = 200_000;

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
    /// What was heard over each link; `None` if only the prior.
    pub(crate) inbox: Option<Vec<f64>>,
    pub(crate) settled: bool,
    pub(crate) zeros: Zeros,
}

/// One lane's messages and beliefs.
struct Messages {
    outbox: Vec<f64>,
    beliefs: Vec<f64>,
    sweeps: usize,
}

struct Lane {
    start: Point,
    zeros: Zeros,
    course: Course,
    messages: Messages,
    log_likelihood: f64,
    settled: bool,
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
    let (factors, states) = (Factors::exact(tables), tables.states);
    let mut nodes = factors.log_prior.repeat(graph.names().len());
    let weigh = |evidence: &mut Vec<f64>, (node, belief): (usize, &mut [f64])| {
        Star { factors: &factors, links: graph.links(node), inbox: None }.weigh(evidence, belief);
    };
    nodes.par_chunks_mut(states).enumerate().with_min_len(1024).for_each_init(Vec::new, weigh);
    Beliefs { nodes, inbox: None, settled: true, zeros: Zeros::default() }
}

impl<'a> Network<'a> {
    pub(crate) fn new(graph: &'a Graph) -> Self {
        Self { graph, opposites: graph.opposites(), blocks: blocks(graph) }
    }

    fn is_large(&self) -> bool {
        self.opposites.len() > LARGE_LINKS
    }

    /// The movement below which a sweep counts as still, and the most sweeps to wait for that.
    fn patience(&self) -> (f64, usize) {
        if self.is_large() { (1e-4, MOST_SWEEPS / 4) } else { (2e-7, MOST_SWEEPS) }
    }

    fn silence(&self, tables: &Tables) -> Messages {
        let outbox = tables.prior().repeat(self.opposites.len());
        Messages { outbox, beliefs: tables.prior().repeat(self.graph.names().len()), sweeps: 0 }
    }

    fn deliver(&self, states: usize, outbox: &[f64], inbox: &mut Vec<f64>) {
        /// With the size known, the copies are plain loads whose cache misses overlap.
        fn gather<const STATES: usize>(from: &[u32], outbox: &[f64], inbox: &mut [f64]) {
            let outbox = outbox.as_chunks::<STATES>().0;
            for (heard, &from) in inbox.as_chunks_mut::<STATES>().0.iter_mut().zip(from) {
                *heard = outbox[from as usize];
            }
        }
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

    /// Updates every message once. Returns how far from rest they are and, for a lane of EM, which
    /// is given by how it biases a node, the E-step.
    fn sweep(
        &self,
        factors: &Factors,
        bias: Option<&Bias>,
        messages: &mut Messages,
        inbox: &mut Vec<f64>,
    ) -> (f64, Expectation) {
        let (graph, states, levels) = (self.graph, factors.states, factors.levels);
        self.deliver(states, &messages.outbox, inbox);
        let (inbox, pace) = (&inbox[..], star::pace(messages.sweeps));
        let update = |(block, outbox, beliefs): (&Range<usize>, &mut [f64], &mut [f64])| {
            let (mut unrest, mut tally) = (0.0_f64, Expectation::zero(states, levels));
            let (mut evidence, mut belief, mut rest) = (Vec::new(), vec![0.0; states], outbox);
            for (node, before) in block.clone().zip(beliefs.chunks_exact_mut(states)) {
                let span = graph.span(node..node + 1);
                let inbox = Some(&inbox[span.start * states..span.end * states]);
                let star = Star { factors, links: graph.links(node), inbox };
                let outbox = rest.split_off_mut(..span.len() * states).unwrap_or_default();
                belief.copy_from_slice(&factors.log_prior);
                bias.inspect(|bias| bias(&graph.names()[node], &mut belief));
                let log_normaliser = star.weigh(&mut evidence, &mut belief);
                if bias.is_some() {
                    star.count(&evidence, &belief, log_normaliser, outbox, &mut tally);
                }
                let way = star.answer(&evidence, &belief, pace, outbox);
                unrest = unrest.max(way).max(largest_gap(before, &belief));
                before.copy_from_slice(&belief);
            }
            (unrest, tally)
        };
        let link_lengths = self.blocks.iter().map(|block| graph.span(block.clone()).len() * states);
        let outboxes = parts(&mut messages.outbox, link_lengths);
        let beliefs = parts(&mut messages.beliefs, self.blocks.iter().map(|b| b.len() * states));
        let results: Vec<_> =
            (&self.blocks, outboxes, beliefs).into_par_iter().map(update).collect();
        messages.sweeps += 1;
        let (mut unrest, mut total) = (0.0_f64, Expectation::zero(states, levels));
        for (block_unrest, tally) in results {
            unrest = unrest.max(block_unrest);
            total.log_likelihood += tally.log_likelihood;
            add_scaled(&mut total.counts.values, 1.0, &tally.counts.values);
        }
        (unrest, total)
    }

    /// The `network` classifier.
    pub(crate) fn propagate(&self, tables: &Tables) -> Beliefs {
        let (mut messages, mut inbox) = (self.silence(tables), Vec::new());
        let (factors, (tolerance, sweeps)) = (&Factors::softened(tables), self.patience());
        let settled =
            (0..sweeps).any(|_| self.sweep(factors, None, &mut messages, &mut inbox).0 < tolerance);
        Beliefs { nodes: messages.beliefs, inbox: Some(inbox), settled, zeros: Zeros::default() }
    }

    /// One E-step and M-step of lane number `index`.
    fn advance(&self, method: &Method, index: usize, lane: &mut Lane, inbox: &mut Vec<f64>) {
        let (model, step, point) = (&method.model, lane.messages.sweeps, &lane.course.point);
        let factors = Factors::new(&model.tables(point), lane.zeros.floor_at(method, step));
        let bias = |name: &Name, logs: &mut [f64]| em::bias(model, name, index, step, logs);
        let (mut unrest, tally) = self.sweep(&factors, Some(&bias), &mut lane.messages, inbox);
        lane.log_likelihood = tally.log_likelihood + model.log_prior(point);
        if step >= em::held_steps(method) {
            let target = model.maximise(&tally.counts, point);
            // Among hard zeros, longer strides than a cluster's can land at another optimum.
            let is_careful = zeros::hardening_steps(method) > 0 && !self.is_large();
            let pace = if is_careful { em::pace(model, step) } else { 1.0 };
            let drift = lane.course.steer(model, &target, 1.0, pace, em::momentum(model, step));
            unrest = unrest.max(drift);
            lane.settled = unrest < self.patience().0;
        }
        if !self.is_large() && lane.zeros.note(method, unrest) {
            (lane.course, lane.messages.sweeps) = (Course::new(lane.start.clone()), 0);
        }
    }

    /// The `em` estimate, with the beliefs of the `network` classifier.
    pub(crate) fn learn(&self, method: &Method, mut starts: Vec<Point>) -> (Estimate, Beliefs) {
        let model = &method.model;
        let (mut first_step, mut race_steps) = (0, em::RACE_STEPS);
        if self.is_large() {
            // With this many scores the first start of a formula is already close.
            starts.truncate(if model.properties.exchangeable { 3 } else { 1 });
            (first_step, race_steps) = (zeros::hardening_steps(method), em::held_steps(method) + 5);
        }
        let lane = |start: Point| Lane {
            messages: Messages { sweeps: first_step, ..self.silence(&model.tables(&start)) },
            course: Course::new(start.clone()),
            start,
            zeros: Zeros::default(),
            log_likelihood: f64::MIN,
            settled: false,
        };
        let mut lanes: Vec<Lane> = starts.into_iter().map(lane).collect();
        let mut inbox = Vec::new();
        for (index, lane) in lanes.iter_mut().enumerate() {
            while lane.messages.sweeps < race_steps && !lane.settled {
                self.advance(method, index, lane, &mut inbox);
            }
        }
        let leader = |lanes: &[Lane]| em::leader(lanes.iter().map(|lane| lane.log_likelihood));
        for step in race_steps..first_step + self.patience().1 {
            let best = lanes[leader(&lanes)].log_likelihood;
            for (index, lane) in lanes.iter_mut().enumerate() {
                if !lane.settled && em::is_in_contention(lane.log_likelihood, best, step) {
                    self.advance(method, index, lane, &mut inbox);
                }
            }
        }
        let winner = leader(&lanes);
        let optima = lanes.iter().filter(|lane| lane.settled).map(|lane| Optimum {
            point: self.canonical(model, lane).0,
            log_likelihood: lane.log_likelihood,
        });
        let optima = optima.collect();
        let mut lane = lanes.swap_remove(winner);
        let (point, order) = self.canonical(model, &lane);
        self.deliver(model.states(), &lane.messages.outbox, &mut inbox);
        reorder(&mut inbox, &order);
        reorder(&mut lane.messages.beliefs, &order);
        let nodes = lane.messages.beliefs;
        let (zeros, settled) = (lane.zeros, lane.settled && !lane.zeros.have_relented());
        (Estimate { point, optima }, Beliefs { nodes, inbox: Some(inbox), settled, zeros })
    }

    fn canonical(&self, model: &Model, lane: &Lane) -> (Point, Vec<usize>) {
        let mut sizes = vec![0.0; model.states()];
        for (node, belief) in lane.messages.beliefs.chunks(model.states()).enumerate() {
            if !self.graph.links(node).is_empty() {
                add_scaled(&mut sizes, em::size_weight(&self.graph.names()[node]), belief);
            }
        }
        model.canonical(&lane.course.point, Some(&sizes))
    }
}

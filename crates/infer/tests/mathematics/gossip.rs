//! A small, seeded, asynchronous cluster of learners.

use std::collections::HashMap;
use std::sync::Arc;

use agentd_infer::{Graph, Learner, Method, Totals};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// The round from which nodes know the counts of the levels exactly.
const EXACT_FROM: usize = 20;

enum Payload {
    /// A weight, then counts of the levels, then statistics.
    Mass(Vec<f64>),
    Message(usize, Vec<f64>),
}

struct Node {
    learner: Learner,
    first_round: usize,
    mass: Vec<f64>,
    sent: HashMap<usize, Vec<f64>>,
}

pub struct Gossip<'a> {
    method: Arc<Method>,
    graph: &'a Graph,
    /// The first nodes of the graph; the rest are absent.
    nodes: Vec<Node>,
    level_counts: Vec<f64>,
    /// By the round in which they arrive: the recipient, and what it gets.
    in_flight: HashMap<usize, Vec<(usize, Payload)>>,
    random: StdRng,
    pub round: usize,
}

impl<'a> Gossip<'a> {
    /// Runs the first `running` nodes of `graph`.
    pub fn new(method: &Method, graph: &'a Graph, running: usize, seed: u64) -> Self {
        let (method, mut random) = (Arc::new(method.clone()), StdRng::seed_from_u64(seed));
        let mut level_counts = vec![0.0; method.levels()];
        let node = |index: usize| {
            let mut learner = Learner::new(Arc::clone(&method), graph.names()[index].clone());
            let mut mass = vec![0.0; 1 + method.levels() + method.statistics_len()];
            mass[0] = 1.0;
            for (neighbour, tie) in graph.ties(index) {
                learner.set_tie(&graph.names()[neighbour], tie);
                if let Some(level) = tie.received.map(usize::from) {
                    mass[1 + level] += 1.0;
                    level_counts[level] += 1.0;
                }
            }
            Node { learner, first_round: random.random_range(0..3), mass, sent: HashMap::new() }
        };
        let nodes = (0..running).map(node).collect();
        Self { method, graph, nodes, level_counts, in_flight: HashMap::new(), random, round: 0 }
    }

    pub fn learners(&self) -> impl Iterator<Item = &Learner> {
        self.nodes.iter().map(|node| &node.learner)
    }

    /// Runs until every node says that it is settled.
    pub fn settle(&mut self) {
        while self.round <= EXACT_FROM + 3 || !self.learners().all(Learner::settled) {
            assert!(self.round < 2000, "the learners neither settled nor gave up");
            self.run_round();
        }
    }

    pub fn run_round(&mut self) {
        for (to, payload) in self.in_flight.remove(&self.round).unwrap_or_default() {
            let node = &mut self.nodes[to];
            match payload {
                Payload::Mass(mass) => {
                    node.mass.iter_mut().zip(mass).for_each(|(sum, x)| *sum += x)
                }
                Payload::Message(from, message) => {
                    node.learner.hear(&self.graph.names()[from], &message)
                }
            }
        }
        for index in 0..self.nodes.len() {
            if self.round >= self.nodes[index].first_round {
                self.step(index);
                self.push(index);
                self.tell_neighbours(index);
            }
        }
        self.round += 1;
    }

    fn step(&mut self, index: usize) {
        let (nodes, levels) = (self.nodes.len() as f64, self.method.levels());
        let Node { learner, mass, first_round, .. } = &mut self.nodes[index];
        let sums: Vec<f64> = mass[1..].iter().map(|sum| nodes * sum / mass[0]).collect();
        let exact = self.round >= EXACT_FROM + *first_round;
        let level_counts = if exact { &self.level_counts } else { &sums[..levels] };
        let before = learner.statistics().to_vec();
        learner.step(&Totals { level_counts, statistics: &sums[levels..], weight: mass[0], exact });
        for ((sum, now), before) in
            mass[1 + levels..].iter_mut().zip(learner.statistics()).zip(before)
        {
            *sum += now - before;
        }
    }

    fn push(&mut self, index: usize) {
        self.nodes[index].mass.iter_mut().for_each(|sum| *sum /= 3.0);
        for _ in 0..2 {
            let to = self.random.random_range(0..self.nodes.len());
            let delay = 1 + usize::from(self.random.random_bool(0.1));
            self.send(delay, to, Payload::Mass(self.nodes[index].mass.clone()));
        }
    }

    fn tell_neighbours(&mut self, index: usize) {
        for (to, _) in self.graph.ties(index) {
            let is_running = to < self.nodes.len();
            let Node { learner, sent, .. } = &mut self.nodes[index];
            let Some(message) = learner.message_for(&self.graph.names()[to]) else { continue };
            if is_running
                && sent.get(&to).is_none_or(|old| self.method.message_moved(old, &message))
            {
                sent.insert(to, message.clone());
                // A link keeps its own delay, and so its order.
                let delay = 1 + usize::from((index + 2 * to).is_multiple_of(5));
                self.send(delay, to, Payload::Message(index, message));
            }
        }
    }

    fn send(&mut self, delay: usize, to: usize, payload: Payload) {
        self.in_flight.entry(self.round + delay).or_default().push((to, payload));
    }
}

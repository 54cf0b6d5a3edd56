//! Which packets get through.

use std::time::Duration;

use proto::Time;
use rand::RngExt;
use rand::rngs::SmallRng;

use super::ROUND;

pub struct Network {
    hosts: usize,
    /// Paths, from one host to another, that carry nothing.
    cut: std::collections::BTreeSet<(usize, usize)>,
    /// The share of all packets that is lost.
    pub loss: f64,
    /// And that of each host's own, in both directions.
    pub loss_at: Vec<f64>,
    pub latency: Duration,
    /// Streams flow only along a directed graph that changes every round.
    pub takes_turns: bool,
}

impl Network {
    pub fn new(hosts: usize) -> Self {
        let latency = Duration::from_millis(1);
        Self {
            hosts,
            cut: Default::default(),
            loss: 0.0,
            loss_at: vec![0.0; hosts],
            latency,
            takes_turns: false,
        }
    }

    /// Cuts every path for which `is_cut`, and mends the others.
    pub fn cut(&mut self, is_cut: impl Fn(usize, usize) -> bool) {
        let paths = (0..self.hosts).flat_map(|from| (0..self.hosts).map(move |to| (from, to)));
        self.cut = paths.filter(|(from, to)| is_cut(*from, *to)).collect();
    }

    pub fn works_both_ways(&self, a: usize, b: usize) -> bool {
        !self.cut.contains(&(a, b)) && !self.cut.contains(&(b, a))
    }

    pub fn is_whole(&self) -> bool {
        self.cut.is_empty()
    }

    pub fn passes(&self, rng: &mut SmallRng, from: usize, to: usize) -> bool {
        let chance = (1.0 - self.loss) * (1.0 - self.loss_at[from]) * (1.0 - self.loss_at[to]);
        !self.cut.contains(&(from, to)) && rng.random::<f64>() < chance
    }

    pub fn delay(&self, rng: &mut SmallRng) -> Duration {
        self.latency.mul_f32(0.5 + rng.random::<f32>())
    }

    /// In each round half of the hosts may send, each to one other. So no round's graph is
    /// strongly connected, but any `2 (hosts - 1)` rounds together hold every edge.
    pub fn is_turn_of(&self, now: Time, from: usize, to: usize) -> bool {
        let round = (now.as_nanos() / ROUND.as_nanos()) as usize;
        !self.takes_turns
            || (from % 2 == round % 2
                && to == (from + 1 + round / 2 % (self.hosts - 1)) % self.hosts)
    }
}

//! True states, and scores drawn from `reliability` under them.

use std::collections::VecDeque;

use infer::{Graph, Level, Name, Score, Settings};
use rand::rngs::SmallRng;
use rand::seq::{IteratorRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::support::Cluster;

const GAMMA: f64 = 0.2;
const WORST: Level = 4;
/// So many of the worst scores outweigh whatever else speaks for a member.
const ENOUGH_RATERS: usize = 6;

pub struct World {
    pub names: Vec<Name>,
    pub scores: Vec<Score>,
    pub random: SmallRng,
    /// Those that all their raters have turned against, for good.
    pub shunned: Vec<usize>,
    is_faulty: Vec<bool>,
    tensor: Vec<Vec<Vec<f64>>>,
    /// The scores that have yet to follow a change of state.
    stale: VecDeque<usize>,
}

impl World {
    pub fn new(nodes: usize, edges: usize) -> Self {
        let method = Settings::default().resolve().unwrap();
        let sample = infer::generate(&method, nodes, edges, super::seed()).unwrap();
        let mut scores: Vec<_> = sample.graph.scores().collect();
        // A cluster's nodes are in the order in which the file first names them.
        scores.sort_by_key(|it| (it.scored != it.scorer + 1, *it));
        let mut world = Self {
            names: sample.graph.names().into(),
            scores,
            random: SmallRng::seed_from_u64(super::seed()),
            shunned: Vec::new(),
            is_faulty: (0..nodes).map(|node| node < usual_faults(nodes)).collect(),
            tensor: sample.parameters.tensor,
            stale: VecDeque::new(),
        };
        world.is_faulty.shuffle(&mut world.random);
        (0..edges).for_each(|index| world.scores[index].level = world.draw(index));
        world
    }

    /// An isolated cluster on the present scores, not yet started, with its nodes in this order.
    pub fn cluster(&self, flags: &[&str]) -> Cluster {
        let name = |node: u32| &self.names[node as usize];
        let row = |it: &Score| format!("{},{},{}\n", name(it.scorer), name(it.scored), it.level);
        let rows: String = self.scores.iter().map(row).collect();
        let cluster = Cluster::with_scores(&format!("from,to,score\n{rows}"), flags).isolated();
        assert!(cluster.nodes.iter().map(|it| &it.name).eq(self.names.iter().map(Name::as_str)));
        cluster
    }

    pub fn graph(&self) -> Graph {
        Graph::new(self.names.clone(), self.scores.clone())
    }

    /// Draws scores afresh, the stale ones first, until one differs. Returns its index.
    pub fn change(&mut self) -> usize {
        loop {
            let any = self.random.random_range(0..self.scores.len());
            let index = self.stale.pop_front().unwrap_or(any);
            let (level, score) = (self.draw(index), &mut self.scores[index]);
            if level != score.level && !self.shunned.contains(&(score.scored as usize)) {
                score.level = level;
                return index;
            }
        }
    }

    /// Gives this score another level, whatever the model says.
    pub fn nudge(&mut self, index: usize) {
        self.scores[index].level = (self.scores[index].level + 1) % (WORST + 1);
    }

    /// Breaks or mends a member, whichever keeps gamma near its usual value.
    pub fn flip(&mut self) {
        let faults = self.is_faulty.iter().filter(|it| **it).count();
        let mends = faults >= usual_faults(self.names.len());
        let fits = |node: &usize| self.is_faulty[*node] == mends && !self.shunned.contains(node);
        if let Some(node) = (0..self.names.len()).filter(fits).choose(&mut self.random) {
            self.set_state(node, !mends);
        }
    }

    /// Has all raters turn against a healthy member that `suits`. Returns it, and their scores.
    pub fn shun(&mut self, suits: impl Fn(usize) -> bool) -> Option<(usize, Vec<usize>)> {
        let received = |node: usize| -> Vec<usize> {
            (0..self.scores.len()).filter(|it| self.scores[*it].scored as usize == node).collect()
        };
        let (node, indices) = (0..self.names.len())
            .filter(|node| !self.is_faulty[*node] && suits(*node))
            .map(|node| (node, received(node)))
            .filter(|(_, indices)| indices.len() >= ENOUGH_RATERS)
            .choose(&mut self.random)?;
        indices.iter().for_each(|index| self.scores[*index].level = WORST);
        self.shunned.push(node);
        self.set_state(node, true);
        // Another member is mended in exchange, or gamma would climb with each.
        self.flip();
        Some((node, indices))
    }

    fn set_state(&mut self, node: usize, is_faulty: bool) {
        self.is_faulty[node] = is_faulty;
        let touches = |it: &Score| [it.scorer, it.scored].contains(&(node as u32));
        let mut indices: Vec<_> =
            (0..self.scores.len()).filter(|index| touches(&self.scores[*index])).collect();
        indices.shuffle(&mut self.random);
        self.stale.extend(indices);
    }

    fn draw(&mut self, index: usize) -> Level {
        let Score { scorer, scored, .. } = self.scores[index];
        let state = |node: u32| usize::from(self.is_faulty[node as usize]);
        let chances = &self.tensor[state(scorer)][state(scored)];
        let mut left: f64 = self.random.random();
        let drawn = chances.iter().position(|chance| {
            left -= chance;
            left < 0.0
        });
        drawn.map_or(WORST, |level| level as Level)
    }
}

fn usual_faults(nodes: usize) -> usize {
    (GAMMA * nodes as f64).round() as usize
}

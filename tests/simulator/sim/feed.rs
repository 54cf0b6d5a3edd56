//! Scores that keep changing, and how far what the nodes serve meanwhile is from the truth.

use std::time::Duration;

use infer::{Graph, Sample};
use proto::control::Snapshot;
use rand::RngExt;
use rand::distr::weighted::WeightedIndex;
use rand::seq::IteratorRandom;

use super::World;

/// The time between two looks at every node.
const SAMPLE_GAP: Duration = Duration::from_millis(100);

/// What the running hosts served at one moment, and the scores that they had then received.
pub struct Served {
    pub snapshots: Vec<(usize, Snapshot)>,
    pub graph: Graph,
}

impl World {
    /// Has a running host score again a peer that it has scored: as the `model` would, or else at any level.
    pub fn rescore(&mut self, model: Option<&Sample>) {
        let is_scorer =
            |host: &usize| self.hosts[*host].is_running() && !self.hosts[*host].intended.is_empty();
        let scorers: Vec<_> = self.everyone().filter(is_scorer).collect();
        let Some(host) = scorers.into_iter().choose(&mut self.rng) else { return };
        let name = self.hosts[host].intended.keys().choose(&mut self.rng).unwrap();
        let peer = self.hosts.iter().position(|it| it.name == *name).unwrap();
        let chances = match model {
            Some(Sample { states, parameters, .. }) => {
                &parameters.tensor[states[host]][states[peer]]
            }
            None => &vec![1.0; self.method.levels()],
        };
        let level = self.rng.sample(WeightedIndex::new(chances).unwrap()) as u8;
        self.set_score(host, peer, Some(self.method.scale().value(level)));
    }

    /// Calls `change` at random times, `rate` times a second, for `span`. Returns what was served.
    pub fn feed(
        &mut self,
        rate: f64,
        span: Duration,
        mut change: impl FnMut(&mut Self),
    ) -> Vec<Served> {
        let (end, mut next_change, mut samples) = (self.now + span, self.now, Vec::new());
        while self.now < end {
            let next_sample = self.now + SAMPLE_GAP;
            while next_change < next_sample {
                self.run_for(next_change.saturating_sub(self.now));
                change(self);
                next_change +=
                    Duration::from_secs_f64(-(1.0 - self.rng.random::<f64>()).ln() / rate);
            }
            self.run_for(next_sample.saturating_sub(self.now));
            samples.push(self.served());
        }
        samples
    }

    pub fn served(&self) -> Served {
        let running = self.everyone().filter(|host| self.hosts[*host].is_running());
        let snapshots: Vec<_> = running.map(|host| (host, self.snapshot(host))).collect();
        for (_, Snapshot { node, contributors, members, .. }) in &snapshots {
            assert!(
                *contributors <= members.alive + members.suspect,
                "{node} counts {contributors}"
            );
        }
        let received =
            |host| self.held(host).into_iter().filter(move |it| it.to == self.hosts[host].name);
        Served { snapshots, graph: self.graph(self.everyone().flat_map(received)) }
    }
}

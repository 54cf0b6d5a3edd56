//! Groups from links alone.

use agentd_infer::{Graph, Method, Warning, fit};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde_json::json;

use crate::gossip::Gossip;
use crate::{gap, graph, method, resolve};

/// Groups of `size` nodes, in which a pair is linked with one chance `within` a group and another
/// `between` them.
#[derive(Clone, Copy, Debug)]
struct Planted {
    groups: usize,
    size: usize,
    within: f64,
    between: f64,
}

const SMALL: Planted = Planted { groups: 2, size: 17, within: 0.35, between: 0.03 };
const SPARSE: Planted = Planted { groups: 3, size: 50, within: 0.12, between: 0.008 };
const MANY: Planted = Planted { groups: 8, size: 12, within: 0.65, between: 0.03 };
const DENSE: Planted = Planted { groups: 4, size: 25, within: 0.65, between: 0.2 };

impl Planted {
    fn method(self) -> Method {
        method(json!({"count_absent": true, "states": self.groups}))
    }

    fn draw(self, seed: u64) -> Graph {
        let (nodes, mut random) = (self.groups * self.size, StdRng::seed_from_u64(seed));
        let pairs = (0..nodes).flat_map(|from| (0..from).map(move |to| (from, to, 2)));
        let is_linked = |&(from, to, _): &(usize, usize, u8)| {
            let is_within = from / self.size == to / self.size;
            random.random_bool(if is_within { self.within } else { self.between })
        };
        graph(nodes, pairs.filter(is_linked))
    }

    /// The share of nodes that have the commonest state of their group, which no two groups share.
    fn share_right(self, states: &[Option<usize>]) -> f64 {
        let mut right = vec![0; self.groups];
        for group in states.chunks(self.size) {
            let having = |state| (group.iter().filter(|it| **it == Some(state)).count(), state);
            let (count, state) = (0..self.groups).map(having).max().unwrap();
            right[state] = count.max(right[state]);
        }
        right.iter().sum::<usize>() as f64 / states.len() as f64
    }
}

#[test]
#[ignore = "slow"]
fn planted_groups_are_found_in_sparse_and_dense_graphs() {
    for planted in [SMALL, SPARSE, MANY, DENSE] {
        (0..4).into_par_iter().for_each(|seed| {
            let (method, graph) = (planted.method(), planted.draw(seed));
            let fitted = fit(&method, &graph).unwrap();
            let states = Vec::from_iter((0..graph.names().len()).map(|node| fitted.state(node)));
            let share = planted.share_right(&states);
            assert!(share > 0.93, "{planted:?}, seed {seed}: {share}");
            assert_eq!(fitted.warnings(), [], "{planted:?}, seed {seed}");
        });
    }
}

#[test]
#[ignore = "slow"]
fn a_cluster_finds_the_groups_that_fit_does() {
    for planted in [SMALL, SPARSE, MANY, DENSE] {
        (0..2).into_par_iter().for_each(|seed| {
            let (method, graph) = (planted.method(), planted.draw(seed));
            let expected = fit(&method, &graph).unwrap();
            let mut gossip = Gossip::new(&method, &graph, graph.names().len(), seed);
            gossip.settle();
            let agrees = gossip.learners().enumerate().all(|(node, learner)| {
                gap(&learner.classification().probabilities, expected.probabilities(node)) < 1e-2
            });
            assert!(agrees, "{planted:?}, seed {seed}");
        });
    }
}

#[test]
fn a_pair_counts_once_however_many_scores_it_has() {
    let (method, one_way) = (SMALL.method(), SMALL.draw(0));
    let both = one_way.scores().flat_map(|score| {
        let (from, to) = (score.scorer as usize, score.scored as usize);
        [(from, to, 2), (to, from, 2)]
    });
    let both_ways = graph(one_way.names().len(), both);
    let [once, twice] = [&one_way, &both_ways].map(|graph| fit(&method, graph).unwrap());
    for node in 0..one_way.names().len() {
        assert!(gap(once.probabilities(node), twice.probabilities(node)) < 0.05);
    }
}

#[test]
fn random_links_make_no_groups() {
    let random = Planted { groups: 2, size: 50, within: 0.1, between: 0.1 };
    let warnings = fit(&random.method(), &random.draw(0)).unwrap().warnings();
    assert!(warnings.contains(&Warning::NoGroups), "{warnings:?}");
}

#[test]
fn only_communities_with_em_and_network_counts_absent_pairs() {
    for (key, value) in [("model", "social"), ("estimator", "nr"), ("classifier", "local")] {
        assert!(resolve(json!({"count_absent": true, key: value})).is_err());
    }
    let plain = method(json!({"model": "communities", "states": 2}));
    assert_ne!(plain.describe(), SMALL.method().describe());
}

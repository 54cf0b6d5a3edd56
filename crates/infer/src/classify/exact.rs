//! The joint likelihood and the true posteriors, by visiting every assignment of states to nodes.

use crate::model::{Expectation, Tables, log, pairs};
use crate::{Classifier, Estimator, Graph, Method};

/// The most assignments that the `exact` classifier visits, once.
const CLASSIFIER_LIMIT: u64 = 1 << 24;
/// The most that the `ml` estimator visits, at each step of its search.
const ESTIMATOR_LIMIT: u64 = 1 << 20;

/// A graph with too many nodes for an exact method.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the graph is too large for {method}: its limit is {limit} nodes with {states} states, \
     and there are {nodes}; use {instead}"
)]
pub struct TooLarge {
    method: &'static str,
    instead: &'static str,
    nodes: usize,
    states: usize,
    limit: usize,
}

/// Refuses a graph that is too large for the classifier, or for the estimator if that is to run.
pub(crate) fn check_size(method: &Method, graph: &Graph, estimates: bool) -> Result<(), TooLarge> {
    let (nodes, states) = (graph.names().len(), method.model.states());
    let check = |is_used: bool, assignments: u64, method, instead| {
        let limit = assignments.ilog(states as u64) as usize;
        let error = TooLarge { method, instead, nodes, states, limit };
        if is_used && nodes > limit { Err(error) } else { Ok(()) }
    };
    let is_ml = estimates && method.estimator == Estimator::Ml;
    check(is_ml, ESTIMATOR_LIMIT, "--estimator ml", "--estimator em")?;
    let is_exact = method.classifier == Classifier::Exact;
    check(is_exact, CLASSIFIER_LIMIT, "--classifier exact", "--classifier network")
}

/// A depth-first walk over the assignments, which adds each node's links to the nodes before it.
struct Walk {
    states: usize,
    log_prior: Vec<f64>,
    /// For each node, its links to earlier nodes.
    earlier: Vec<Vec<Pair>>,
    assigned: Vec<usize>,
    /// The largest log-weight. It is subtracted from each before `exp`, to avoid underflow.
    scale: f64,
    /// The total weight of each node's being in each state.
    beliefs: Vec<f64>,
}

struct Pair {
    neighbour: usize,
    /// The log-probability of the pair's scores, by the later node's state, then the earlier one's.
    logs: Vec<f64>,
    weights: Vec<f64>,
}

impl Walk {
    fn new(graph: &Graph, tables: &Tables) -> Self {
        let (states, nodes) = (tables.states, graph.names().len());
        let score = |scorer, scored, level: Option<u8>| {
            level.map_or(0.0, |level| log(tables.row(scorer, scored)[usize::from(level)]))
        };
        let earlier = |node| {
            let ties = graph.ties(node).filter(|&(neighbour, _)| neighbour < node);
            let pair = |(neighbour, tie): (usize, crate::Tie)| {
                let both =
                    |(own, other)| score(own, other, tie.given) + score(other, own, tie.received);
                let logs = pairs(states).map(both).collect();
                Pair { neighbour, logs, weights: vec![0.0; states * states] }
            };
            ties.map(pair).collect()
        };
        Self {
            states,
            log_prior: tables.prior().iter().map(|chance| chance.ln()).collect(),
            earlier: (0..nodes).map(earlier).collect(),
            assigned: vec![0; nodes],
            scale: f64::MIN,
            beliefs: vec![0.0; nodes * states],
        }
    }

    fn assign(&mut self, node: usize, state: usize) -> f64 {
        self.assigned[node] = state;
        let link = |pair: &Pair| pair.logs[state * self.states + self.assigned[pair.neighbour]];
        self.log_prior[state] + self.earlier[node].iter().map(link).sum::<f64>()
    }

    /// Raises `scale` to the largest log-weight. Weights only fall with depth, which prunes the
    /// walk.
    fn find_scale(&mut self, node: usize, log_weight: f64) {
        if log_weight <= self.scale {
            return;
        }
        if node == self.assigned.len() {
            self.scale = log_weight;
            return;
        }
        for state in 0..self.states {
            let added = self.assign(node, state);
            self.find_scale(node + 1, log_weight + added);
        }
    }

    /// The total weight of the assignments that extend the states of the nodes before `node`.
    fn sum(&mut self, node: usize, log_weight: f64) -> f64 {
        /// Branches this far below the best assignment cannot change the last digit of the total.
        const NEGLIGIBLE: f64 = -60.0;
        if log_weight - self.scale < NEGLIGIBLE {
            return 0.0;
        }
        if node == self.assigned.len() {
            return (log_weight - self.scale).exp();
        }
        let mut total = 0.0;
        for state in 0..self.states {
            let added = self.assign(node, state);
            let weight = self.sum(node + 1, log_weight + added);
            self.beliefs[node * self.states + state] += weight;
            for pair in &mut self.earlier[node] {
                pair.weights[state * self.states + self.assigned[pair.neighbour]] += weight;
            }
            total += weight;
        }
        total
    }
}

/// The joint likelihood, and each node's posterior.
pub(crate) fn enumerate(graph: &Graph, tables: &Tables) -> (Expectation, Vec<f64>) {
    let mut walk = Walk::new(graph, tables);
    walk.find_scale(0, 0.0);
    let total = walk.sum(0, 0.0);
    walk.beliefs.iter_mut().for_each(|belief| *belief /= total);
    let mut counts = tables.zeroed();
    for (index, belief) in walk.beliefs.iter().enumerate() {
        counts.prior_mut()[index % tables.states] += belief;
    }
    for (node, earlier) in walk.earlier.iter().enumerate() {
        for (pair, (_, tie)) in earlier.iter().zip(graph.ties(node)) {
            for ((own, other), weight) in pairs(tables.states).zip(&pair.weights) {
                if let Some(level) = tie.given {
                    counts.row_mut(own, other)[usize::from(level)] += weight / total;
                }
                if let Some(level) = tie.received {
                    counts.row_mut(other, own)[usize::from(level)] += weight / total;
                }
            }
        }
    }
    (Expectation { log_likelihood: walk.scale + total.ln(), counts }, walk.beliefs)
}

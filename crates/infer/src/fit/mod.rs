//! The whole computation on one machine: estimate the parameters, then classify every node.
//!
//! `dispersion` and `held_out` are checks of the result that need all the scores in one place.

mod dispersion;
mod held_out;

use rayon::prelude::*;

pub use self::held_out::{Suggestion, better_method};
use crate::classify::{Beliefs, Factors, Network, Star, exact, likeliest, network};
use crate::estimate::{FixedDescent, PointEstimate, Schedule, TIE_MARGIN, em, relaxed, warning};
use crate::graph::degrees;
use crate::model::{Likelihood, Point, largest_gap};
use crate::{
    Classification, Classifier, Estimator, Explanation, Graph, Method, Parameters, TooLarge,
    Warning,
};

/// Estimated parameters, and a verdict on every node of a graph.
pub struct Fit<'a> {
    method: &'a Method,
    graph: &'a Graph,
    level_counts: Vec<f64>,
    estimate: PointEstimate,
    beliefs: Beliefs,
    remarks: Vec<Warning>,
}

/// Estimates the parameters and classifies every node. `graph` must be banded by `method`'s scale.
pub fn fit<'a>(method: &'a Method, graph: &'a Graph) -> Result<Fit<'a>, TooLarge> {
    let model = &method.model;
    exact::check_size(method, graph, true)?;
    let level_counts = graph.level_counts(model.levels);
    let search = |likelihood: &Likelihood, tie_margin| {
        let starts = starting_points(method, &level_counts).into_par_iter();
        let optima = starts.map(|start| relaxed::local_optimum(model, likelihood, &start));
        PointEstimate::best_of(optima.collect(), tie_margin)
    };
    let mut learned = None;
    let descent = method.step_size.map(|size| FixedDescent::run(model, size, &level_counts));
    let estimate = match method.estimator {
        Estimator::Fr => match &descent {
            Some(descent) => descent.estimate(),
            None => relaxed::estimate_fr(model, &level_counts),
        },
        Estimator::Nr => {
            let histograms = relaxed::histograms(graph, model.levels);
            // Near ties are broken as in a cluster, whose sums are less precise.
            search(&|tables| relaxed::node_relaxed(&histograms, tables), TIE_MARGIN)
        }
        Estimator::Ml => search(&|tables| exact::enumerate(graph, tables).0, relaxed::ROUNDING),
        Estimator::Em => {
            let (estimate, beliefs) =
                em::run(method, graph, starting_points(method, &level_counts));
            learned = Some(beliefs);
            estimate
        }
    };
    let mut beliefs = classify(method, graph, &estimate.point, learned);
    let failure = descent.and_then(|descent| descent.failure(model));
    beliefs.settled &= failure.is_none();
    Ok(Fit { method, graph, level_counts, estimate, beliefs, remarks: Vec::from_iter(failure) })
}

fn starting_points(method: &Method, level_counts: &[f64]) -> Vec<Point> {
    let Method { model, estimator, .. } = method;
    let fr_estimate = model.formula().map(|_| relaxed::estimate_fr(model, level_counts).point);
    model.starts(*estimator, level_counts, &fr_estimate.unwrap_or_default())
}

/// Applies the classifier. `learned` holds the beliefs that came with an estimate by `em`.
fn classify(method: &Method, graph: &Graph, point: &[f64], learned: Option<Beliefs>) -> Beliefs {
    let tables = method.model.tables(point);
    let settled = learned.as_ref().is_none_or(|beliefs| beliefs.settled);
    let limit = Schedule::for_graph(method, graph.link_count()).limit;
    let propagated = || learned.unwrap_or_else(|| Network::new(graph).propagate(&tables, limit));
    match method.classifier {
        Classifier::Local => Beliefs { settled, ..network::local(graph, &tables) },
        Classifier::Network => propagated(),
        // Enumeration has no messages, so explanations use those of propagation.
        Classifier::Exact => {
            Beliefs { nodes: exact::enumerate(graph, &tables).1, settled, ..propagated() }
        }
    }
}

impl<'a> Fit<'a> {
    /// Classifies every node with known `parameters`, without estimating them.
    ///
    /// # Panics
    /// If the parameters are another model's.
    pub fn given(
        method: &'a Method,
        graph: &'a Graph,
        parameters: &Parameters,
    ) -> Result<Self, TooLarge> {
        exact::check_size(method, graph, false)?;
        let point = method.model.point(parameters).expect("the parameters are the model's");
        let estimate = PointEstimate::given(point);
        let beliefs = classify(method, graph, &estimate.point, None);
        let level_counts = graph.level_counts(method.levels());
        Ok(Self { method, graph, level_counts, estimate, beliefs, remarks: Vec::new() })
    }

    /// The method used.
    pub fn method(&self) -> &'a Method {
        self.method
    }

    /// The graph fitted.
    pub fn graph(&self) -> &'a Graph {
        self.graph
    }

    /// The share of each level among the scores; `None` if there are none.
    pub fn phi(&self) -> Option<Vec<f64>> {
        let scores: f64 = self.level_counts.iter().sum();
        (scores > 0.0).then(|| self.level_counts.iter().map(|count| count / scores).collect())
    }

    /// The parameters.
    pub fn parameters(&self) -> Parameters {
        self.method.model.parameters(&self.estimate.point)
    }

    /// The log-likelihood of all the scores under the parameters, if an exact method was used.
    pub fn log_likelihood(&self) -> Option<f64> {
        let Method { model, estimator, classifier, .. } = self.method;
        (*estimator == Estimator::Ml || *classifier == Classifier::Exact).then(|| {
            exact::enumerate(self.graph, &model.tables(&self.estimate.point)).0.log_likelihood
        })
    }

    /// The probability of each state for the node with this index.
    pub fn probabilities(&self, node: usize) -> &[f64] {
        let states = self.method.model.states();
        &self.beliefs.nodes[node * states..][..states]
    }

    /// The most probable state of the node with this index; `None` if no score touches it.
    pub fn state(&self, node: usize) -> Option<usize> {
        (!self.graph.links(node).is_empty()).then(|| likeliest(self.probabilities(node)))
    }

    /// The verdict on the node with this index.
    pub fn classification(&self, node: usize) -> Classification {
        let (received, given) = degrees(self.graph.links(node));
        let (name, probabilities) = (self.graph.names()[node].clone(), self.probabilities(node));
        Classification::new(self.method, name, probabilities.to_vec(), received, given)
    }

    /// The verdict on every node, in the graph's order.
    pub fn classifications(&self) -> impl ExactSizeIterator<Item = Classification> + '_ {
        (0..self.graph.names().len()).map(|node| self.classification(node))
    }

    /// Why the node with this index got its verdict.
    pub fn explain(&self, node: usize) -> Explanation {
        let factors =
            &Factors::for_classifier(self.method, &self.estimate.point, self.beliefs.floor)
                .linked(self.beliefs.linking.as_ref());
        let start = self.graph.span(node..node + 1).start * factors.states;
        let inbox = self.beliefs.inbox.as_ref().map(|inbox| &inbox[start..]);
        let star = Star { factors, links: self.graph.links(node), inbox };
        let neighbour = |other| (&self.graph.names()[other], Some(self.probabilities(other)));
        Explanation::new(self.method, self.classification(node), star, neighbour)
    }

    /// Reasons to doubt the result.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = warning::review(self.method, &self.estimate, &self.level_counts);
        if !warnings.iter().any(|warning| matches!(warning, Warning::PoorFit { .. })) {
            let tables = self.method.model.tables(&self.estimate.point);
            let excess = dispersion::excess(self.graph, |node| self.probabilities(node), &tables);
            warnings.extend(excess.map(|factor| Warning::Overdispersed { factor }));
        }
        let mut counts = vec![0.0; self.method.model.states()];
        let states = (0..self.graph.names().len()).filter_map(|node| self.state(node));
        states.for_each(|state| counts[state] += 1.0);
        warnings.extend(warning::most_unhealthy(self.method, &counts));
        let is_like_first =
            |node| largest_gap(self.probabilities(node), self.probabilities(0)) < 0.1;
        if self.method.model.properties.exchangeable
            && (0..self.graph.names().len()).all(is_like_first)
        {
            warnings.push(Warning::NoGroups);
        }
        warnings.extend((!self.beliefs.settled).then_some(Warning::Unsettled));
        warnings.extend(self.remarks.iter().cloned());
        warnings
    }

    /// Adds to the [`warnings`](Self::warnings).
    pub fn remark(&mut self, text: String) {
        self.remarks.push(Warning::Remark(text));
    }
}

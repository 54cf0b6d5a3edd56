//! The `em` estimator on a whole graph, following the [`Schedule`].

use super::{
    EmProgress, Iterate, Optimum, PointEstimate, Schedule, add_bias, best_start, size_weight,
};
use crate::classify::{Beliefs, Factors, Messages, Network};
use crate::model::{Linking, Point, ScoreModel, add_scaled, reorder};
use crate::{Graph, Name};

/// The state of EM from one starting point.
struct GraphStart {
    index: usize,
    initial: Point,
    progress: EmProgress,
    iterate: Iterate,
    linking: Option<Linking>,
    messages: Messages,
    log_likelihood: f64,
    settled: bool,
}

impl GraphStart {
    /// One E-step and, unless the parameters are held, one M-step. `inbox` is scratch space.
    fn advance(
        &mut self,
        model: &ScoreModel,
        schedule: &Schedule,
        network: &Network<'_>,
        inbox: &mut Vec<f64>,
    ) {
        let (step, index) = (schedule.step(self.progress), self.index);
        if step.phase.holds_parameters() {
            self.iterate = Iterate::new(self.initial.clone());
        }
        let point = &self.iterate.point;
        let factors = Factors::new(&model.tables(point), step.floor).linked(self.linking.as_ref());
        let bias = |name: &Name, logs: &mut [f64]| add_bias(name, index, step.bias, logs);
        let (mut residual, expectation, links) =
            network.sweep(&factors, step.message_rate, Some(&bias), &mut self.messages, inbox);
        self.log_likelihood = expectation.log_likelihood + model.log_prior(point);
        if let Some(linking) = &mut self.linking {
            let are_held = step.phase.holds_parameters();
            residual = residual.max(linking.update(&links, 1.0, step.parameter_rate, are_held));
        }
        if !step.phase.holds_parameters() {
            let target = model.maximise(&expectation.counts, point);
            residual = residual.max(self.iterate.update(model, &target, 1.0, &step));
            self.settled = residual < schedule.limit.tolerance;
        }
        self.progress.advance(schedule, residual);
    }

    /// The point in canonical labelling, and the index that each of its states has in this start.
    fn canonical(&self, model: &ScoreModel, graph: &Graph) -> (Point, Vec<usize>) {
        let mut sizes = vec![0.0; model.states()];
        for (node, belief) in self.messages.beliefs.chunks(model.states()).enumerate() {
            if !graph.links(node).is_empty() {
                add_scaled(&mut sizes, size_weight(&graph.names()[node]), belief);
            }
        }
        model.canonical(&self.iterate.point, Some(&sizes))
    }
}

fn best(starts: &[GraphStart]) -> usize {
    best_start(starts.iter().map(|start| start.log_likelihood))
}

/// The `em` estimate from the starting `points`, with the beliefs of the `network` classifier.
pub(crate) fn estimate(
    model: &ScoreModel,
    schedule: &Schedule,
    graph: &Graph,
    points: Vec<Point>,
) -> (PointEstimate, Beliefs) {
    let (network, mut inbox) = (Network::new(graph), Vec::new());
    let start = |(index, initial): (usize, Point)| GraphStart {
        index,
        progress: EmProgress::new(schedule),
        iterate: Iterate::new(initial.clone()),
        linking: model.linking(index),
        messages: network.initial_messages(&model.tables(&initial)),
        initial,
        log_likelihood: f64::MIN,
        settled: false,
    };
    let mut starts =
        Vec::from_iter(points.into_iter().take(schedule.starts).enumerate().map(start));

    // A pruned start's own step number stops advancing, so pruning uses this loop's instead.
    for step in (schedule.first_step..).take(schedule.limit.steps) {
        let (phase, highest) = (schedule.phase(step), starts[best(&starts)].log_likelihood);
        for start in &mut starts {
            if !start.settled && phase.keeps(start.log_likelihood, highest) {
                start.advance(model, schedule, &network, &mut inbox);
            }
        }
    }

    let optimum = |start: &GraphStart| Optimum {
        point: start.canonical(model, graph).0,
        log_likelihood: start.log_likelihood,
    };
    let optima = starts.iter().filter(|start| start.settled).map(optimum).collect();
    let winner = starts.swap_remove(best(&starts));
    let (point, order) = winner.canonical(model, graph);
    network.deliver(model.states(), &winner.messages, &mut inbox);
    let mut nodes = winner.messages.beliefs;
    reorder(&mut inbox, &order);
    reorder(&mut nodes, &order);
    let settled = winner.settled && !winner.progress.has_fallen_back();
    let floor = winner.progress.final_floor();
    let linking = winner.linking.map(|linking| linking.relabelled(&order));
    (
        PointEstimate { point, optima },
        Beliefs { nodes, inbox: Some(inbox), settled, floor, linking },
    )
}

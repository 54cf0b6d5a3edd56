//! The `em` estimator on a whole graph, following the [`Schedule`].

use super::{EmProgress, Iterate, PointEstimate, Schedule, add_bias, best_start, size_weight};
use crate::classify::{Beliefs, Factors, Messages, Network};
use crate::model::{Linking, Point, ScoreModel, add_scaled, reorder};
use crate::{Graph, Method, Name};

/// The state of EM from one starting point.
struct GraphStart {
    index: usize,
    initial: Point,
    progress: EmProgress,
    iterate: Iterate,
    linking: Option<Linking>,
    messages: Messages,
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
        let are_held = step.phase.holds_parameters();
        if are_held {
            self.iterate = Iterate::new(self.initial.clone());
        }
        let point = &self.iterate.point;
        let factors = Factors::new(&model.tables(point), step.floor).linked(self.linking.as_ref());
        let bias = |name: &Name, logs: &mut [f64]| add_bias(name, index, step.bias, logs);
        let (mut residual, sums) =
            network.sweep(&factors, step.message_rate, Some(&bias), &mut self.messages, inbox);
        self.iterate.log_likelihood = sums.log_likelihood + model.log_prior(point);
        if let Some(linking) = &mut self.linking {
            residual =
                residual.max(linking.update(&sums.links, 1.0, step.parameter_rate, are_held));
        }
        if !are_held {
            let target = model.maximise(&sums.counts, point);
            residual = residual.max(self.iterate.update(model, &target, 1.0, &step));
            self.settled = residual < schedule.limit.tolerance;
        }
        self.progress.advance(schedule, residual);
    }

    fn measure_groups(&mut self, model: &ScoreModel, graph: &Graph) {
        let mut sizes = vec![0.0; model.states()];
        for (node, belief) in self.messages.beliefs.chunks(model.states()).enumerate() {
            if !graph.links(node).is_empty() {
                add_scaled(&mut sizes, size_weight(&graph.names()[node]), belief);
            }
        }
        self.iterate.sizes = Some(sizes);
    }
}

fn best(starts: &[GraphStart]) -> usize {
    best_start(starts.iter().map(|start| &start.iterate))
}

/// The `em` estimate from the starting `points`, with the beliefs of the `network` classifier.
pub(crate) fn run(method: &Method, graph: &Graph, points: Vec<Point>) -> (PointEstimate, Beliefs) {
    let (model, schedule) = (&method.model, &Schedule::for_graph(method, graph.link_count()));
    let (network, mut inbox) = (Network::new(graph), Vec::new());
    let start = |(index, initial): (usize, Point)| GraphStart {
        index,
        progress: EmProgress::new(schedule),
        iterate: Iterate::new(initial.clone()),
        linking: model.linking(index),
        messages: network.initial_messages(&model.tables(&initial)),
        initial,
        settled: false,
    };
    let mut starts =
        Vec::from_iter(points.into_iter().take(schedule.starts).enumerate().map(start));

    // A pruned start's own step number stops advancing, so pruning uses this loop's instead.
    for step in (schedule.first_step..).take(schedule.limit.steps) {
        let (phase, highest) = (schedule.phase(step), starts[best(&starts)].iterate.log_likelihood);
        for start in &mut starts {
            if !start.settled && phase.keeps(start.iterate.log_likelihood, highest) {
                start.advance(model, schedule, &network, &mut inbox);
            }
        }
    }

    starts.iter_mut().for_each(|start| start.measure_groups(model, graph));
    let converged = starts.iter().filter(|start| start.settled);
    let optima = converged.map(|start| start.iterate.optimum(model)).collect();
    let winner = starts.swap_remove(best(&starts));
    let (point, order) = winner.iterate.canonical(model);
    network.deliver(model.states(), &winner.messages, &mut inbox);
    let mut nodes = winner.messages.beliefs;
    reorder(&mut inbox, &order);
    reorder(&mut nodes, &order);
    let settled = winner.settled && !winner.progress.has_fallen_back();
    let floor = winner.progress.final_floor();
    let linking = winner.linking.map(|linking| linking.relabelled(&order));
    let beliefs = Beliefs { nodes, inbox: Some(inbox), settled, floor, linking };
    (PointEstimate { point, optima }, beliefs)
}

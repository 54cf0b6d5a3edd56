//! Waiting until nodes are `converged` on what `fit` gives.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use infer::{Estimator, Method};
use serde_json::{Value, json};

use super::world::World;
use super::{control, report, setting};
use crate::support::{Cluster, is_near, require};

const POLL: Duration = Duration::from_millis(50);
const LEAST_WAIT_SECONDS: f64 = 30.0;
/// The commonest reasons that are printed.
const REASONS: usize = 4;

/// What `fit` makes of a world's present scores.
pub struct Answer {
    phi: Value,
    parameters: Value,
    verdicts: Vec<Value>,
    /// For the parameters. Probabilities may be ten times as far off.
    tolerance: f64,
}

/// How a wait ended.
pub struct Outcome {
    /// `None` if it was given up.
    pub seconds: Option<f64>,
    limit: f64,
    /// What held the nodes up when the target passed, and when the wait was given up.
    reasons: Vec<String>,
}

impl Answer {
    pub fn new(method: &Method, world: &World) -> Self {
        let graph = world.graph();
        let fit = infer::fit(method, &graph).unwrap();
        Self {
            phi: json!(fit.phi()),
            parameters: json!(fit.parameters()),
            verdicts: fit.classifications().map(|it| json!(it)).collect(),
            tolerance: if method.estimator() == Estimator::Fr { 1e-4 } else { 1e-3 },
        }
    }

    /// Waits until all of `group` give this answer in one pass. Time counts from `since`.
    pub fn wait(&self, cluster: &Cluster, group: &[usize], since: Instant, target: f64) -> Outcome {
        let limit = setting("AGENTD_TIMEOUT").unwrap_or(LEAST_WAIT_SECONDS.max(2.0 * target));
        let mut reasons = Vec::new();
        loop {
            let is_exact = group.iter().all(|node| self.check(cluster, *node).is_ok());
            let seconds = since.elapsed().as_secs_f64();
            if !is_exact && (seconds > limit || seconds > target && reasons.is_empty()) {
                reasons.push(format!("at {seconds:.0} s: {}", self.reasons(cluster, group)));
            }
            if is_exact || seconds > limit {
                return Outcome { seconds: is_exact.then_some(seconds), limit, reasons };
            }
            sleep(POLL);
        }
    }

    fn check(&self, cluster: &Cluster, node: usize) -> Result<(), String> {
        let status = control::status(&cluster.nodes[node].socket).ok_or("no answer")?;
        let phase = status["phase"].as_str().unwrap();
        let waiting_for = status["waiting_for"].as_str().unwrap_or("nothing");
        require(phase == "converged", format_args!("{phase}, waiting for {waiting_for}"))?;
        for (key, wanted, tolerance) in [
            ("contributors", &json!(cluster.nodes.len()), 0.0),
            ("phi", &self.phi, 1e-6),
            ("parameters", &self.parameters, self.tolerance),
            ("classification", &self.verdicts[node], 10.0 * self.tolerance),
        ] {
            let is_right = is_near(&status[key], wanted, tolerance);
            require(is_right, format_args!("converged, with the wrong `{key}`"))?;
        }
        require(status["estimate"]["exact"] != false, "converged, but not said to be exact")
    }

    fn reasons(&self, cluster: &Cluster, group: &[usize]) -> String {
        let mut alike: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for &node in group {
            if let Err(reason) = self.check(cluster, node) {
                alike.entry(reason).or_default().push(&cluster.nodes[node].name);
            }
        }
        let mut alike = Vec::from_iter(alike);
        alike.sort_by_key(|(_, names)| std::cmp::Reverse(names.len()));
        let line = |(reason, names): &(String, Vec<&str>)| match names[..] {
            [only] => format!("{only}: {reason}"),
            _ => format!("{} and {} more: {reason}", names[0], names.len() - 1),
        };
        alike.iter().take(REASONS).map(line).collect::<Vec<_>>().join("; ")
    }
}

impl Outcome {
    pub fn report(&self, what: &str, target: f64) {
        let time = match self.seconds {
            Some(seconds) => format!("{seconds:.1} s"),
            None => format!("not in {:.0} s", self.limit),
        };
        let is_met = self.seconds.is_some_and(|seconds| seconds <= target);
        report(is_met, format!("{what}: {time} (target {target:.1} s)"));
        self.reasons.iter().for_each(|reasons| println!("          {reasons}"));
    }
}

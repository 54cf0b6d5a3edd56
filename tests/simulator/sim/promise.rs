//! The promise of `converged`: the figures are exact, and stale only while news travels.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::{Classifier, Estimator, Fit, Graph, Name, Parameters, Score};
use proto::Time;
use proto::control::{HeldScore, Phase, Snapshot};

use super::World;

/// How long a result may be stale after a score is delivered or a node starts,
pub const NEWS: Duration = Duration::from_secs(2);
/// and after a fault or its repair.
pub const DETECTION: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Promise {
    binding_from: Time,
    /// What each running host should say, worked out when first needed after a change.
    truth: Option<BTreeMap<usize, Truth>>,
    pub checks: u64,
}

#[derive(Clone, Debug)]
struct Truth {
    contributors: usize,
    phi: Option<Vec<f64>>,
    /// `None` where no one-machine fit is comparable, because a fault stops beliefs.
    fitted: Option<(Parameters, Vec<f64>)>,
}

impl World {
    /// Notes that the right answer has changed, and that nodes may take `grace` to find out.
    pub fn disturb(&mut self, grace: Duration) {
        let grace = self.stretched(grace);
        if let Some(promise) = &mut self.promise {
            promise.binding_from = promise.binding_from.max(self.now + grace);
            promise.truth = None;
        }
    }

    /// What stands for a mesh's `grace` here. A member with fixed neighbours may have one watcher,
    /// and news waits for links that are switched off.
    pub fn stretched(&self, grace: Duration) -> Duration {
        grace.mul_f32(if self.is_mesh() { 1.0 } else { 1.5 }) + self.network.slowness()
    }

    pub(super) fn disturb_by_delivery(&mut self) {
        self.disturb(NEWS);
    }

    pub(super) fn disturb_by_start(&mut self) {
        // A newcomer is heard of at once only if its first dial gets through.
        let seeds_run =
            self.hosts.iter().take(super::SEEDS).all(|seed| seed.is_running() || seed.life == 0);
        let is_easy =
            self.is_mesh() && seeds_run && self.network.is_whole() && self.network.loss == 0.0;
        self.disturb(if is_easy { NEWS } else { DETECTION });
    }

    fn may_link(&self, a: usize, b: usize) -> bool {
        let dials = |from: usize, to| {
            let neighbours = &self.hosts[from].neighbours;
            neighbours.is_empty() || neighbours.contains(&to)
        };
        self.network.works_both_ways(a, b) && (dials(a, b) || dials(b, a))
    }

    /// Whether the two ends of every score may link, and so exchange beliefs.
    fn carries_beliefs(&self) -> bool {
        let index = |name: &Name| self.hosts.iter().position(|host| host.name == *name).unwrap();
        let links =
            |host: usize| self.hosts[host].intended.keys().all(|it| self.may_link(host, index(it)));
        !self.method.exchanges_beliefs() || self.is_mesh() || self.everyone().all(links)
    }

    /// The running hosts, grouped by whether paths that work both ways join them.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        let mut rest: Vec<usize> =
            self.everyone().filter(|host| self.hosts[*host].is_running()).collect();
        let mut groups = Vec::new();
        while let Some(first) = rest.pop() {
            let (mut group, mut next) = (vec![first], 0);
            while let Some(&host) = group.get(next) {
                group.extend(rest.extract_if(.., |other| self.may_link(host, *other)));
                next += 1;
            }
            groups.push(group);
        }
        groups
    }

    pub(super) fn check_promise(&mut self, host: usize) {
        let is_binding =
            self.promise.as_ref().is_some_and(|promise| self.now > promise.binding_from);
        if !is_binding
            || self.hosts[host].node().is_none_or(|node| node.phase() != Phase::Converged)
        {
            return;
        }
        let mut promise = self.promise.take().unwrap();
        let truth = &promise.truth.get_or_insert_with(|| self.truth())[&host];
        if let Err(fault) = self.compare(&self.snapshot(host), truth) {
            panic!("{} says converged, but {fault}\n{}", self.name(host), self.describe());
        }
        promise.checks += 1;
        self.promise = Some(promise);
    }

    /// Whether every running host has converged on the exact answer for the scores that are held.
    pub fn is_exact(&self) -> bool {
        self.is_converged()
            && self
                .truth()
                .iter()
                .all(|(host, truth)| self.compare(&self.snapshot(*host), truth).is_ok())
    }

    /// Whether both ends of every score hold what its scorer intends, and no other.
    pub fn holds_intended_scores(&self) -> bool {
        let intended = self.hosts.iter().flat_map(|host| {
            host.intended
                .iter()
                .map(|(peer, value)| (host.name.clone(), peer.clone(), Some(*value)))
        });
        let mut intended: Vec<_> = intended.flat_map(|score| [score.clone(), score]).collect();
        let mut held: Vec<_> = self
            .everyone()
            .flat_map(|host| self.held(host))
            .map(|score| (score.from, score.to, score.value))
            .collect();
        for scores in [&mut intended, &mut held] {
            scores.sort_by(|a, b| (&a.0, &a.1).cmp(&(&b.0, &b.1)));
        }
        intended == held
    }

    pub(super) fn held(&self, host: usize) -> Vec<HeldScore> {
        self.hosts[host].node().map_or_else(Vec::new, proto::Node::scores)
    }

    pub(super) fn graph(&self, scores: impl Iterator<Item = HeldScore>) -> Graph {
        let names: Vec<Name> = self.hosts.iter().map(|host| host.name.clone()).collect();
        let indices: BTreeMap<&Name, u32> = names.iter().zip(0..).collect();
        let scores = scores
            .map(|score| Score {
                scorer: indices[&score.from],
                scored: indices[&score.to],
                level: score.level,
            })
            .collect();
        Graph::new(names, scores)
    }

    fn truth(&self) -> BTreeMap<usize, Truth> {
        let method = &*self.method;
        let is_local = !method.exchanges_beliefs();
        let mut truths = BTreeMap::new();
        for group in self.groups() {
            let received = group.iter().flat_map(|host| {
                self.held(*host).into_iter().filter(|score| score.to == self.hosts[*host].name)
            });
            let graph = self.graph(received);
            let fit = infer::fit(method, &graph).unwrap();
            let is_whole = group.len() == self.hosts.len()
                && self.network.is_whole()
                && self.holds_intended_scores()
                && self.carries_beliefs();
            for &host in &group {
                let probabilities = if is_whole {
                    Some(fit.probabilities(host).to_vec())
                } else {
                    let own = self.graph(self.held(host).into_iter());
                    let fit =
                        is_local.then(|| Fit::given(method, &own, &fit.parameters()).unwrap());
                    fit.map(|fit| fit.probabilities(host).to_vec())
                };
                let fitted = probabilities.map(|probabilities| (fit.parameters(), probabilities));
                truths.insert(host, Truth { contributors: group.len(), phi: fit.phi(), fitted });
            }
        }
        truths
    }

    fn compare(&self, snapshot: &Snapshot, truth: &Truth) -> Result<(), String> {
        let within = |what: &str, ours: &[f64], exact: &[f64], tolerance: f64| {
            let is_near = ours.len() == exact.len()
                && ours.iter().zip(exact).all(|(a, b)| (a - b).abs() <= tolerance);
            if is_near { Ok(()) } else { Err(format!("its {what} {ours:?} should be {exact:?}")) }
        };
        within("contributors", &[snapshot.contributors as f64], &[truth.contributors as f64], 0.0)?;
        within(
            "phi",
            snapshot.phi.as_deref().unwrap_or(&[]),
            truth.phi.as_deref().unwrap_or(&[]),
            1e-6,
        )?;
        let Some((parameters, probabilities)) = &truth.fitted else { return Ok(()) };
        let is_papers = self.method.estimator() == Estimator::Fr
            && self.method.classifier() == Classifier::Local;
        let tolerance = if is_papers { 1e-4 } else { 1e-3 };
        let values = |parameters: &Parameters| {
            parameters.scalars().into_iter().map(|(_, value)| value).collect::<Vec<_>>()
        };
        within("parameters", &values(&snapshot.parameters), &values(parameters), tolerance)?;
        within(
            "probabilities",
            &snapshot.classification.probabilities,
            probabilities,
            10.0 * tolerance,
        )
    }
}

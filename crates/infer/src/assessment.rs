//! Converts a table of reports into the scores, parameters and classifications of the paper's
//! models, so that `status`, `classify` and the page can show any cluster in the same way.

use std::collections::BTreeMap;

use crate::classify::{LARGEST_SHIFT, likeliest};
use crate::diagnosis::{AgedReport, Outcome, Presence, Problem, State, Table, Verdict};
use crate::graph::degrees;
use crate::{
    Classification, Explanation, Fit, Graph, Influence, Level, Method, Name, Parameters, Score,
    Tie, fit,
};

/// The weights of the default parameters: in scores for a tensor row, and in nodes for the prior.
const ROW_WEIGHT: f64 = 20.0;
const PRIOR_WEIGHT: f64 = 40.0;

/// The scores in a table, and a verdict on each member and target.
#[derive(Clone, Debug)]
pub struct Assessment {
    /// Its names are sorted.
    graph: Graph,
    /// The probability of each state, unless the node's state is unknown.
    beliefs: Vec<Option<Vec<f64>>>,
    parameters: Parameters,
}

/// The scorer, subject and level of each valid score in `table`. A stated score overrides the
/// probe's.
pub fn table_scores<'a>(
    method: &'a Method,
    table: &'a Table,
) -> impl Iterator<Item = (&'a Name, &'a Name, Level)> {
    let presence = |name: &Name| table.members.get(name).map(|member| member.presence);
    let counted = table.reports.iter().filter(move |(scorer, aged)| {
        presence(scorer) == Some(Presence::Running) && aged.is_current()
    });
    counted.flat_map(move |(scorer, AgedReport { report, .. })| {
        let probed = report.main_tests().filter_map(|it| Some((&it.subject, it.score?.level)));
        let stated = report.stated.iter().map(|it| (&it.subject, it.level));
        let mut scores: BTreeMap<_, _> = probed.chain(stated).collect();
        scores.retain(|subject, level| {
            let is_tested = match presence(subject) {
                Some(presence) => !matches!(presence, Presence::Stopped(_)),
                None => report.targets.iter().any(|test| test.subject == **subject),
            };
            is_tested && *subject != scorer && method.has_level(*level)
        });
        scores.into_iter().map(move |(subject, level)| (scorer, subject, level))
    })
}

impl Assessment {
    /// Takes the verdicts from `outcome`, for the `diagnosis` model. The parameters are `defaults`,
    /// updated with the scores that nodes in each state gave each other.
    pub fn of_findings(
        method: &Method,
        table: &Table,
        outcome: &Outcome,
        defaults: &Parameters,
    ) -> Self {
        let graph = graph(method, table, outcome);
        let beliefs: Vec<_> = outcome.verdicts().map(|(_, verdict)| belief(verdict)).collect();
        let state = |node: u32| beliefs[node as usize].as_deref().map(likeliest);
        let mut parameters = defaults.clone();
        let Parameters { prior, tensor, .. } = &mut parameters;
        scale(prior, PRIOR_WEIGHT);
        beliefs.iter().flatten().for_each(|belief| prior[likeliest(belief)] += 1.0);
        scale(prior, 1.0);
        tensor.iter_mut().flatten().for_each(|row| scale(row, ROW_WEIGHT));
        for Score { scorer, scored, level } in graph.scores() {
            if let Some((from, to)) = state(scorer).zip(state(scored)) {
                tensor[from][to][usize::from(level)] += 1.0;
            }
        }
        tensor.iter_mut().flatten().for_each(|row| scale(row, 1.0));
        Self { graph, beliefs, parameters }
    }

    /// Takes the verdicts from a fit of the `diagnosis` model. A member that is down and
    /// unreachable is faulty. Its received scores are left out, or they would count against its
    /// testers.
    pub fn fitted(method: &Method, table: &Table, outcome: &Outcome) -> Option<Self> {
        let graph = graph(method, table, outcome);
        let blame = outcome.blame();
        let is_dead = |name: &Name| {
            table.members.get(name).is_some_and(|member| member.presence == Presence::Down)
                && blame.get(name).is_some_and(|it| it.problem == Problem::Unreachable)
        };
        let dead: Vec<_> = graph.names().iter().map(is_dead).collect();
        let scores = graph.scores().filter(|score| !dead[score.scored as usize]);
        let living = Graph::new(graph.names().to_vec(), scores.collect());
        let mut assessment = Self::of_fit(graph.clone(), &fit(method, &living).ok()?);
        for (node, (_, verdict)) in outcome.verdicts().enumerate().filter(|(node, _)| dead[*node]) {
            assessment.beliefs[node] = belief(verdict);
        }
        Some(assessment)
    }

    /// Takes the verdicts from any model, with `parameters` that were estimated elsewhere.
    pub fn given(
        method: &Method,
        table: &Table,
        outcome: &Outcome,
        parameters: &Parameters,
    ) -> Option<Self> {
        let graph = graph(method, table, outcome);
        Some(Self::of_fit(graph.clone(), &Fit::given(method, &graph, parameters).ok()?))
    }

    fn of_fit(graph: Graph, fit: &Fit) -> Self {
        let belief = |node| fit.state(node).map(|_| fit.probabilities(node).to_vec());
        let beliefs = (0..graph.names().len()).map(belief).collect();
        Self { graph, beliefs, parameters: fit.parameters() }
    }

    /// Every member and target, sorted. The other methods take an index into this.
    pub fn names(&self) -> &[Name] {
        self.graph.names()
    }

    /// The index of `name`.
    pub fn index_of(&self, name: &Name) -> Option<usize> {
        self.names().binary_search(name).ok()
    }

    /// The model's parameters.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// How many scores there are at each level.
    pub fn level_counts(&self, method: &Method) -> Vec<f64> {
        self.graph.level_counts(method.levels())
    }

    /// A node's most probable state, unless it is unknown.
    pub fn state(&self, node: usize) -> Option<usize> {
        self.beliefs[node].as_deref().map(likeliest)
    }

    /// The scores that a node has received, by scorer.
    pub fn received(&self, node: usize) -> impl Iterator<Item = (&Name, Level)> {
        self.graph.ties(node).filter_map(|(other, tie)| Some((&self.names()[other], tie.received?)))
    }

    /// The verdict on a node. As in any model, it has no scores if and only if it is unknown.
    pub fn classification(&self, method: &Method, node: usize) -> Classification {
        let (received, given) = match degrees(self.graph.links(node)) {
            _ if self.beliefs[node].is_none() => (0, 0),
            // The node has a verdict but no full score yet. Count one, or it would show as unknown.
            (0, 0) => (1, 0),
            counts => counts,
        };
        let (name, probabilities) = (self.names()[node].clone(), self.belief(node).to_vec());
        Classification::new(method, name, probabilities, received, given)
    }

    fn belief(&self, node: usize) -> &[f64] {
        self.beliefs[node].as_deref().unwrap_or(&self.parameters.prior)
    }

    /// How each neighbour's scores affect a node's verdict, given the neighbour's own verdict.
    pub fn explain(&self, method: &Method, node: usize) -> Explanation {
        let verdict = self.classification(method, node);
        let chosen = likeliest(&verdict.probabilities);
        let sure = verdict.probabilities[chosen];
        let influence = |(other, tie): (usize, Tie)| {
            let (shift, belief) = (self.shift(chosen, tie, self.belief(other)), self.belief(other));
            let state = self.state(other).map(|state| verdict.states[state].as_str());
            Influence {
                node: self.names()[other].clone(),
                given: tie.given,
                received: tie.received,
                shift,
                without: sure / (sure + (1.0 - sure) * shift.exp().min(f64::MAX)),
                state: state.unwrap_or(Classification::UNKNOWN).into(),
                trust: belief[method.healthy_state().unwrap_or(likeliest(belief))],
            }
        };
        let neighbours = self.graph.ties(node).map(influence).collect();
        Explanation::of(method, verdict, self.parameters.prior.clone(), neighbours)
    }

    /// The log of how much likelier `tie` is in `state` than in any other.
    fn shift(&self, state: usize, tie: Tie, neighbour: &[f64]) -> f64 {
        let Parameters { prior, tensor, .. } = &self.parameters;
        let chance = |from: usize, to: usize, level: Option<Level>| {
            level.map_or(1.0, |level| tensor[from][to][usize::from(level)])
        };
        let likelihood = |own: usize| -> f64 {
            let term = |(other, belief): (usize, &f64)| {
                belief * chance(other, own, tie.received) * chance(own, other, tie.given)
            };
            neighbour.iter().enumerate().map(term).sum()
        };
        let others = || (0..prior.len()).filter(|other| *other != state);
        let otherwise = others().map(|other| prior[other] * likelihood(other)).sum::<f64>()
            / others().map(|other| prior[other]).sum::<f64>();
        let shift = (likelihood(state) / otherwise).ln();
        if shift.is_nan() { 0.0 } else { shift.clamp(-LARGEST_SHIFT, LARGEST_SHIFT) }
    }
}

/// The scores of `table`, among the names on which `outcome` has a verdict.
fn graph(method: &Method, table: &Table, outcome: &Outcome) -> Graph {
    let names: Vec<Name> = outcome.verdicts().map(|(name, _)| name.clone()).collect();
    let index = |name| names.binary_search(name).ok().map(|index| index as u32);
    let scores = table_scores(method, table).filter_map(|(scorer, scored, level)| {
        Some(Score { scorer: index(scorer)?, scored: index(scored)?, level })
    });
    let scores = scores.collect();
    Graph::new(names, scores)
}

/// The probabilities of a verdict, in the order of the `diagnosis` model's states.
fn belief(Verdict { state, healthy, faulty, accuser }: Verdict) -> Option<Vec<f64>> {
    (state != State::Unknown).then(|| vec![healthy, faulty, accuser])
}

/// Scales `weights` to add up to `total`.
fn scale(weights: &mut [f64], total: f64) {
    let factor = total / weights.iter().sum::<f64>();
    weights.iter_mut().for_each(|weight| *weight *= factor);
}

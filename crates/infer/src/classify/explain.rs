//! Why a node got its verdict.

use serde::{Deserialize, Serialize};

use super::star::log_evidence;
use super::{Star, likeliest};
use crate::model::{log, normalise, softmax};
use crate::{Classification, Level, Method, Name};

/// The shift reported for scores that rule a state out, whose true shift is infinite.
pub(crate) const LARGEST_SHIFT: f64 = 1000.0;

/// The prior, and the neighbours that moved a verdict furthest from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    /// The node.
    pub node: Name,
    /// Its most probable state, or [`Classification::UNKNOWN`].
    pub state: String,
    /// The model's states.
    pub states: Vec<String>,
    /// The probability of each before any score.
    pub prior: Vec<f64>,
    /// The probability of each after the scores.
    pub probabilities: Vec<f64>,
    /// The range of raw scores of each level, as text.
    pub levels: Vec<String>,
    /// At most [`Self::MOST_NEIGHBOURS`], the most influential first.
    pub neighbours: Vec<Influence>,
    /// How many other neighbours there are.
    pub omitted: usize,
}

/// What the scores between a node and one neighbour did to the node's verdict.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Influence {
    /// The neighbour.
    pub node: Name,
    /// The level that the explained node gave it.
    pub given: Option<Level>,
    /// The level that the explained node received from it.
    pub received: Option<Level>,
    /// What it added to the natural log of the verdict's odds; negative if it spoke against.
    pub shift: f64,
    /// The probability of the verdict without it.
    pub without: f64,
    /// Its own most probable state.
    pub state: String,
    /// The probability that it is healthy or, in a model with no such state, that it is in `state`.
    pub trust: f64,
}

impl Explanation {
    /// The most neighbours listed.
    pub const MOST_NEIGHBOURS: usize = 16;

    /// Explains `verdict`. `neighbour` gives a neighbour's name and, if known, its probabilities.
    pub(crate) fn new<'a>(
        method: &Method,
        verdict: Classification,
        star: Star<'_>,
        neighbour: impl Fn(usize) -> (&'a Name, Option<&'a [f64]>),
    ) -> Self {
        let states = &verdict.states;
        let (count, chosen) = (states.len(), likeliest(&verdict.probabilities));
        let mut evidence = Vec::new();
        star.update_belief(&mut evidence, &mut star.factors.log_prior.clone());
        // Work in logs: with many links, the belief rounds to 1 whether or not one is left out.
        let mut logs: Vec<f64> = star.factors.prior.iter().copied().map(log).collect();
        star.add_link_costs(&mut logs);
        for (at, &chance) in evidence.iter().enumerate() {
            logs[at % count] += log_evidence(chance);
        }

        let influence = |(index, evidence): (usize, &[f64])| {
            let link = star.links[index];
            let mut cavity: Vec<f64> =
                logs.iter().zip(evidence).map(|(all, &own)| all - log_evidence(own)).collect();
            let shift = log_odds(&logs, chosen) - log_odds(&cavity, chosen);
            softmax(&mut cavity);
            let (name, known) = neighbour(link.neighbour as usize);
            let belief =
                known.map_or_else(|| neighbour_belief(star, index, &cavity), <[f64]>::to_vec);
            Influence {
                node: name.clone(),
                given: link.tie.given,
                received: link.tie.received,
                shift: shift.clamp(-LARGEST_SHIFT, LARGEST_SHIFT),
                without: cavity[chosen],
                state: states[likeliest(&belief)].clone(),
                trust: belief[method.healthy_state().unwrap_or(likeliest(&belief))],
            }
        };
        let links = evidence.chunks(count).enumerate();
        let neighbours =
            links.filter(|&(index, _)| !star.links[index].tie.is_empty()).map(influence).collect();
        Self::of(method, verdict, star.factors.prior.clone(), neighbours)
    }

    /// Fills in each neighbour's own verdict, or `unknown`. A live node that explains itself can
    /// only estimate those verdicts from the scores that it holds.
    pub fn with_verdicts<'a>(mut self, of: impl Fn(&Name) -> Option<&'a Classification>) -> Self {
        let healthy = self.states.iter().position(|state| state == Classification::HEALTHY);
        for influence in &mut self.neighbours {
            let verdict = of(&influence.node).filter(|it| it.states == self.states);
            let belief = verdict.map_or(&self.prior, |it| &it.probabilities);
            influence.state = verdict.map_or(Classification::UNKNOWN, |it| &it.state).to_owned();
            influence.trust =
                belief.get(healthy.unwrap_or(likeliest(belief))).copied().unwrap_or(0.0);
        }
        self
    }

    /// Builds an explanation that lists the most influential of `neighbours`.
    pub(crate) fn of(
        method: &Method,
        verdict: Classification,
        prior: Vec<f64>,
        mut neighbours: Vec<Influence>,
    ) -> Self {
        let Classification { node, state, states, probabilities, .. } = verdict;
        neighbours
            .sort_by(|a, b| b.shift.abs().total_cmp(&a.shift.abs()).then(a.node.cmp(&b.node)));
        let omitted = neighbours.len().saturating_sub(Self::MOST_NEIGHBOURS);
        neighbours.truncate(Self::MOST_NEIGHBOURS);
        let levels = (0..method.levels()).map(|level| method.scale.label(level as Level)).collect();
        Self { node, state, states, prior, probabilities, levels, neighbours, omitted }
    }
}

/// The log-odds of `state` under log-weights.
fn log_odds(logs: &[f64], state: usize) -> f64 {
    let mut others = logs.to_vec();
    others.remove(state) - softmax(&mut others)
}

/// A neighbour's belief: its message times the evidence from this node's `cavity` belief.
fn neighbour_belief(star: Star<'_>, link: usize, cavity: &[f64]) -> Vec<f64> {
    let states = cavity.len();
    let factor = star.factors.of(states, star.links[link].tie);
    let mut belief = star.heard(states, link).to_vec();
    for (other, belief) in belief.iter_mut().enumerate() {
        *belief *= (0..states).map(|own| cavity[own] * factor(own, other)).sum::<f64>();
    }
    normalise(&mut belief);
    belief
}

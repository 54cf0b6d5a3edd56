//! Signs that the scores cannot support the answer.

use super::{PointEstimate, relaxed};
use crate::model::{ImpossibleScores, ScoreModel, dot, largest_gap, log, normalise, pairs};
use crate::{Estimator, Method, ModelName};

/// Optima whose log-likelihoods are closer than this are equally good.
const EQUALLY_GOOD: f64 = 0.05;
/// Optima are different if some parameter differs by more than this.
const DIFFERENT: f64 = 0.02;
/// A model fits badly if it puts more than this share of the scores at the wrong level.
const MISPLACED: f64 = 0.1;
/// Background noise is too much if it puts more than this share at the two worst levels.
const NOISY: f64 = 0.25;

/// A reason to doubt a result. Suggesting another method is left to [`crate::better_method`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Warning {
    /// A parameter ended on an edge of the range searched.
    #[error(
        "{parameter} is on its bound ({value:.2}), so the scores may not support this estimate; \
         {advice}"
    )]
    OnBound {
        /// Its name.
        parameter: &'static str,
        /// Its value.
        value: f64,
        /// What to do.
        advice: &'static str,
    },
    /// Other parameters explain the scores as well.
    #[error("there are two equally good optima: the scores fit {other} as well; {advice}")]
    TwoOptima {
        /// Those parameters, as text.
        other: String,
        /// What to do.
        advice: &'static str,
    },
    /// The observed shares of the levels differ from those that the fitted model expects.
    #[error(
        "the probabilities are too sure, since the model expects {:.0}% of the scores at other \
         levels; {advice}",
        100.0 * misplaced
    )]
    PoorFit {
        /// The share of the scores that would have to change level.
        misplaced: f64,
        /// What to do.
        advice: &'static str,
    },
    /// Nodes with the same sure verdict differ by more than the model allows.
    #[error(
        "the probabilities are too sure, since nodes with the same verdict differ {factor:.1} \
         times as much as the model expects; {AS_RANKS}"
    )]
    Overdispersed {
        /// The variance of their mean received levels, divided by the model's.
        factor: f64,
    },
    /// The states cannot be told apart.
    #[error(
        "no groups were found: every node has about the same probabilities, so the states mean \
         nothing"
    )]
    NoGroups,
    /// Beliefs or parameters were still moving when the steps ran out, or stopped only after `em`
    /// had raised the probability of impossible scores.
    #[error(
        "descent or belief propagation did not settle, so this is a damped or unfinished answer"
    )]
    Unsettled,
    /// Steps of a fixed size are why the result is [`Unsettled`](Self::Unsettled).
    #[error(
        "steps of this size did not reach the best fit, {best}; try another step size, or none"
    )]
    StepSize {
        /// The parameters that the usual search finds, as text.
        best: String,
    },
    /// Propagation may have more than one fixed point.
    #[error(
        "belief propagation can settle in more than one way here, so a cluster and `agentctl fit` \
         may give different verdicts"
    )]
    OrderDependent,
    /// Most nodes are not healthy.
    #[error(
        "most nodes ({:.0}%) are called unhealthy, which more often means that ordinary scores \
         were taken for bad ones; check the cuts and their direction",
        100.0 * share
    )]
    MostUnhealthy {
        /// Their share.
        share: f64,
    },
    /// Bad scores are common even among the nodes that are called healthy.
    #[error(
        "{:.0}% of the scores between healthy nodes are at the two worst levels, so healthy means \
         only no worse than the rest; something that they share may be at fault, or the cuts too \
         strict",
        100.0 * share
    )]
    Noisy {
        /// Their share of the scores there.
        share: f64,
    },
    /// A warning added by the caller, such as a doubt about the raw scores.
    #[error("{0}")]
    Remark(String),
}

const AS_RANKS: &str = "use them to rank nodes, not as chances";

/// The warnings that follow from `estimate` and the counts of the levels.
pub(crate) fn review(
    method: &Method,
    estimate: &PointEstimate,
    level_counts: &[f64],
) -> Vec<Warning> {
    if level_counts.iter().sum::<f64>() < 0.5 {
        return Vec::new();
    }
    let on_bounds = method.model.formula().map(|formula| formula.on_bounds(&estimate.point));
    let advice = "if you know its value, give it";
    let on_bound = |(parameter, value)| Warning::OnBound { parameter, value, advice };
    (on_bounds.into_iter().flatten().map(on_bound))
        .chain(second_optimum(method, estimate))
        .chain(poor_fit(method, &estimate.point, level_counts))
        .chain(noisy(method, &estimate.point))
        .chain(overturned(method, &estimate.point, level_counts))
        .collect()
}

/// Warns if most nodes are not healthy. `counts` has the number, or share, of nodes in each state.
pub(crate) fn most_unhealthy(method: &Method, counts: &[f64]) -> Option<Warning> {
    let share = 1.0 - counts[method.healthy_state()?] / counts.iter().sum::<f64>();
    // The margin keeps an exact half from triggering this, since a cluster's sums are approximate.
    (share > 0.501).then_some(Warning::MostUnhealthy { share: share.min(1.0) })
}

fn noisy(method: &Method, point: &[f64]) -> Option<Warning> {
    let healthy = method.healthy_state().filter(|_| method.model.name == ModelName::Diagnosis)?;
    let share = method.model.tables(point).row(healthy, healthy).iter().rev().take(2).sum();
    (share > NOISY).then_some(Warning::Noisy { share })
}

/// Warns if `em` finds most nodes faulty where `fr` finds most healthy. Faulty scorers may say
/// anything, so "all are faulty" is always a fixed point, and message order may have led there.
fn overturned(method: &Method, point: &[f64], level_counts: &[f64]) -> Option<Warning> {
    let (model, healthy) = (&method.model, method.healthy_state()?);
    let is_mostly_healthy = |point: &[f64]| model.tables(point).prior()[healthy] > 0.5;
    let has_turned = method.estimator == Estimator::Em
        && model.properties.impossible_scores == ImpossibleScores::Annealed
        && !is_mostly_healthy(point)
        && is_mostly_healthy(&relaxed::estimate_fr(model, level_counts).point);
    has_turned.then_some(Warning::OrderDependent)
}

fn second_optimum(method: &Method, estimate: &PointEstimate) -> Option<Warning> {
    let (model, point) = (&method.model, &estimate.point);
    let other_root = model.formula().and_then(|formula| formula.other_root(point));
    let other = match other_root.filter(|_| method.estimator == Estimator::Fr) {
        Some(gamma) if gamma - point[0] > 1e-3 => format!("gamma {gamma:.4}"),
        Some(_) => "any gamma near 0.75".to_owned(),
        None => {
            let best = estimate.optima.iter().map(|found| found.log_likelihood).reduce(f64::max)?;
            let second_optimum = estimate.optima.iter().find(|found| {
                found.log_likelihood > best - EQUALLY_GOOD
                    && largest_gap(&found.point, point) > DIFFERENT
            })?;
            in_words(model, &second_optimum.point)
        }
    };
    Some(Warning::TwoOptima { other, advice: "the verdicts may be those of the wrong one" })
}

/// Such as `gamma 0.3000, theta 0.5000`.
pub(super) fn in_words(model: &ScoreModel, point: &[f64]) -> String {
    let scalars = model.parameters(point).scalars().into_iter();
    scalars.map(|(name, value)| format!("{name} {value:.4}")).collect::<Vec<_>>().join(", ")
}

fn poor_fit(method: &Method, point: &[f64], level_counts: &[f64]) -> Option<Warning> {
    let scores: f64 = level_counts.iter().sum();
    let (mut misplaced, mut deviance) = (0.0, 0.0);
    let mut tables = method.model.tables(point);
    // In a custom model, ignore pairs of states that can give none of the levels seen, such as an
    // item scoring a worker. Such nodes are never neighbours.
    for (scorer, scored) in pairs(tables.states) {
        let row = tables.row_mut(scorer, scored);
        if method.model.name == ModelName::Custom && dot(row, level_counts) < 0.5 / scores {
            row.fill(0.0);
        }
    }
    let mut shares = tables.level_shares();
    normalise(&mut shares);
    for (&count, expected) in level_counts.iter().zip(shares) {
        misplaced += (count / scores - expected).abs() / 2.0;
        deviance += 2.0 * count * (log(count / scores) - log(expected));
    }
    // If the model is right, the deviance is about chi-squared. Allow five standard deviations.
    let freedom = (level_counts.len() - 1) as f64;
    let beyond_chance = deviance > freedom + 5.0 * (2.0 * freedom).sqrt();
    (method.model.properties.rigid && beyond_chance && misplaced > MISPLACED)
        .then_some(Warning::PoorFit { misplaced, advice: AS_RANKS })
}

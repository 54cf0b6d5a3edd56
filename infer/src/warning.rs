//! Signs that the scores cannot support the answer.

use std::fmt;

use crate::relaxed::Estimate;
use crate::tables::{largest_gap, log};
use crate::{Estimator, Method, ModelName};

/// Optima whose log-likelihoods are closer than this are equally good.
const EQUALLY_GOOD: f64 = 0.05;
/// Optima are different if some parameter differs by more than this.
const DIFFERENT: f64 = 0.02;
/// A model fits badly if it puts more than this share of the scores at the wrong level.
const MISPLACED: f64 = 0.1;

/// A reason to doubt a result. Its `Display` says what to try.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// A parameter ended on an edge of the range searched.
    OnBound {
        /// Its name.
        parameter: &'static str,
        /// Its value.
        value: f64,
        /// What to try.
        advice: &'static str,
    },
    /// Other parameters explain the scores as well.
    TwoOptima {
        /// Those parameters, for a person.
        other: String,
        /// What to try.
        advice: &'static str,
    },
    /// The fitted model expects other shares of the levels than there are.
    PoorFit {
        /// The share of the scores that would have to change level.
        misplaced: f64,
        /// What to try.
        advice: &'static str,
    },
    /// The states cannot be told apart.
    NoGroups,
    /// Beliefs or parameters were still moving when the steps ran out, or stopped only after `em`
    /// had raised the probability of impossible scores.
    Unsettled,
}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OnBound { parameter, value, advice } => write!(
                formatter,
                "{parameter} is on its bound ({value:.2}), so the scores may not support this \
                 estimate; try {advice}"
            ),
            Self::TwoOptima { other, advice } => write!(
                formatter,
                "there are two equally good optima: the scores fit {other} as well; try {advice}"
            ),
            Self::PoorFit { misplaced, advice } => write!(
                formatter,
                "the fitted model explains the scores badly: it expects {:.0}% of them at other \
                 levels; check --cuts and --reverse, or try {advice}",
                100.0 * misplaced
            ),
            Self::NoGroups => formatter.write_str(
                "no groups were found: every node has about the same probabilities; try \
                 --estimator em with --classifier network, other --cuts, or another --model",
            ),
            Self::Unsettled => formatter.write_str(
                "belief propagation did not settle, so this is a damped answer; try \
                 --estimator nr with --classifier local, or another --model",
            ),
        }
    }
}

/// The warnings that follow from `estimate` and the counts of the levels.
pub(crate) fn review(method: &Method, estimate: &Estimate, level_counts: &[f64]) -> Vec<Warning> {
    if level_counts.iter().sum::<f64>() < 0.5 {
        return Vec::new();
    }
    let on_bounds = method.model.formula().map(|formula| formula.on_bounds(&estimate.point));
    let on_bound =
        |(parameter, value)| Warning::OnBound { parameter, value, advice: advice(method) };
    (on_bounds.into_iter().flatten().map(on_bound))
        .chain(second_optimum(method, estimate))
        .chain(poor_fit(method, &estimate.point, level_counts))
        .collect()
}

fn other_model(method: &Method) -> &'static str {
    match method.model.name {
        ModelName::Reliability => "--model diagnosis or --model categorical",
        ModelName::Social => "--model communities or --model categorical",
        ModelName::Categorical => "--model communities or fewer --states",
        ModelName::Communities => "other --states or --model categorical",
        ModelName::Diagnosis | ModelName::Custom => "--model categorical",
    }
}

fn advice(method: &Method) -> &'static str {
    match (method.estimator, method.model.name) {
        (Estimator::Fr | Estimator::Nr, ModelName::Reliability) => {
            "--estimator em or --model diagnosis"
        }
        (Estimator::Fr | Estimator::Nr, ModelName::Social) => {
            "--estimator em or --model communities"
        }
        (Estimator::Fr | Estimator::Nr, _) => "--estimator em",
        _ => other_model(method),
    }
}

fn second_optimum(method: &Method, estimate: &Estimate) -> Option<Warning> {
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
            let scalars = model.parameters(&second_optimum.point).scalars().into_iter();
            scalars.map(|(name, value)| format!("{name} {value:.4}")).collect::<Vec<_>>().join(", ")
        }
    };
    Some(Warning::TwoOptima { other, advice: advice(method) })
}

fn poor_fit(method: &Method, point: &[f64], level_counts: &[f64]) -> Option<Warning> {
    let scores: f64 = level_counts.iter().sum();
    let (mut misplaced, mut deviance) = (0.0, 0.0);
    for (&count, expected) in level_counts.iter().zip(method.model.tables(point).level_shares()) {
        misplaced += (count / scores - expected).abs() / 2.0;
        deviance += 2.0 * count * (log(count / scores) - log(expected));
    }
    // The deviance of a right model is about chi-squared; this is far out in its tail.
    let freedom = (level_counts.len() - 1) as f64;
    let beyond_chance = deviance > freedom + 5.0 * (2.0 * freedom).sqrt();
    (method.model.properties.rigid && beyond_chance && misplaced > MISPLACED)
        .then(|| Warning::PoorFit { misplaced, advice: other_model(method) })
}

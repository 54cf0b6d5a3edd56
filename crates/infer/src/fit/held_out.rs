//! Compares methods by how well they predict scores that they were not shown.

use std::fmt::{self, Write};

use rayon::prelude::*;

use crate::model::dot;
use crate::{Classifier, Estimator, Graph, Method, ModelName, Score, Settings, fit, stable_hash};

const FOLDS: usize = 5;
/// Folds are held out in turn until this many scores have been.
const ENOUGH_HELD_OUT: usize = 1000;
/// With fewer scores a comparison shows nothing, and with more it is too slow to run by default.
const SCORES: std::ops::RangeInclusive<usize> = 50..=30_000;
/// By how many standard errors another method must win.
const MARGIN: f64 = 3.0;

/// A method that did better on held-out scores. Its `Display` gives the flags and the figures.
#[derive(Clone, Debug, PartialEq)]
pub struct Suggestion {
    flags: String,
    /// The correlation of predicted with actual levels, for that method and for the current one.
    correlations: [f64; 2],
}

impl fmt::Display for Suggestion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { flags, correlations: [better, own] } = self;
        write!(
            formatter,
            "at the same levels,{flags} predicted held-out scores better (correlation {better:.2} \
             against {own:.2})"
        )
    }
}

/// Of the methods that answer the same question as `settings`, the one that predicts held-out
/// scores of `graph` best, if it beats that of `settings` beyond chance.
pub fn better_method(settings: &Settings, graph: &Graph) -> Option<Suggestion> {
    let own = settings.resolve().ok()?;
    let is_exact = own.estimator == Estimator::Ml || own.classifier == Classifier::Exact;
    if !SCORES.contains(&graph.score_count()) || is_exact || settings.count_absent {
        return None;
    }
    let methods = [vec![own.clone()], rivals(settings, &own)].concat();
    let trials: Vec<_> = methods.par_iter().map(|method| agreements(method, graph)).collect();
    let wins = |(_, terms): &(&Method, &Vec<f64>)| {
        let gains: Vec<f64> = terms.iter().zip(&trials[0]).map(|(new, old)| new - old).collect();
        let (gain, deviation) = mean_and_deviation(&gains);
        gain > (MARGIN * deviation / (gains.len() as f64).sqrt()).max(0.01)
    };
    let winners = methods.iter().zip(&trials).filter(wins);
    let winners = winners.map(|(method, terms)| (method, mean_and_deviation(terms).0));
    let (best, correlation) = winners.max_by(|left, right| left.1.total_cmp(&right.1))?;
    let correlations = [correlation, mean_and_deviation(&trials[0]).0];
    Some(Suggestion { flags: flags(settings, &own, best), correlations })
}

fn rivals(settings: &Settings, own: &Method) -> Vec<Method> {
    use {Classifier::Network, Estimator::Em, ModelName::*};
    let models = match own.model.name {
        Reliability | Diagnosis => &[Reliability, Diagnosis][..],
        Social | Communities | Categorical => &[own.model.name, Communities],
        Custom => &[Custom],
    };
    let choices = models.iter().map(|&model| (model, Em)).chain([(own.model.name, own.estimator)]);
    let mut rivals: Vec<Method> = vec![own.clone()];
    for (model, estimator) in choices {
        let (model, estimator, classifier) = (Some(model), Some(estimator), Some(Network));
        let rival = Settings { model, estimator, classifier, ..settings.clone() }.resolve().ok();
        let is_new = |it: &Method| rivals.iter().all(|old| old.describe() != it.describe());
        let rival = rival.filter(|rival| rival.scale == own.scale && is_new(rival));
        rivals.extend(rival);
    }
    rivals.split_off(1)
}

/// The flags that change `own`, resolved from `settings`, into `other`. Each starts with a space.
fn flags(settings: &Settings, own: &Method, other: &Method) -> String {
    let mut flags = String::new();
    if other.model.name != own.model.name {
        let _ = write!(flags, " --model {}", other.model.name);
    }
    let changed = Settings { model: Some(other.model.name), ..settings.clone() }.resolve().ok();
    if changed.as_ref().is_none_or(|it| it.estimator != other.estimator) {
        let _ = write!(flags, " --estimator {}", other.estimator);
    }
    if changed.is_none_or(|it| it.classifier != other.classifier) {
        let _ = write!(flags, " --classifier {}", other.classifier);
    }
    flags
}

/// For each held-out score, its standardised level times the standardised prediction. Their mean is
/// the correlation, which does not punish a model that ranks well but is badly calibrated.
fn agreements(method: &Method, graph: &Graph) -> Vec<f64> {
    // The two scores of a pair are held out together, since one often gives the other away.
    let fold_of = |score: &Score| {
        let (low, high) = (score.scorer.min(score.scored), score.scorer.max(score.scored));
        (stable_hash(low.into(), &high.to_le_bytes()) >> 32) as usize % FOLDS
    };
    let levels: Vec<f64> = (0..method.levels()).map(|level| level as f64).collect();
    let (mut predicted, mut actual) = (Vec::new(), Vec::new());
    for fold in 0..FOLDS {
        let (held, shown): (Vec<_>, _) = graph.scores().partition(|it| fold_of(it) == fold);
        let shown = Graph::new(graph.names().to_vec(), shown);
        let Ok(fitted) = fit(method, &shown) else { break };
        let parameters = fitted.parameters();
        for Score { scorer, scored, level } in held {
            // In a model with a healthy state, predict from the scored node's verdict alone.
            let scorer = match method.healthy_state() {
                Some(_) => &parameters.prior,
                None => fitted.probabilities(scorer as usize),
            };
            let from = |rows: &Vec<Vec<f64>>| {
                let means: Vec<f64> = rows.iter().map(|row| dot(row, &levels)).collect();
                dot(&means, fitted.probabilities(scored as usize))
            };
            predicted.push(dot(scorer, &Vec::from_iter(parameters.tensor.iter().map(from))));
            actual.push(f64::from(level));
        }
        if actual.len() >= ENOUGH_HELD_OUT {
            break;
        }
    }
    standardised(&predicted).zip(standardised(&actual)).map(|(one, other)| one * other).collect()
}

fn mean_and_deviation(values: &[f64]) -> (f64, f64) {
    let count = values.len().max(1) as f64;
    let mean = values.iter().sum::<f64>() / count;
    (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt())
}

fn standardised(values: &[f64]) -> impl Iterator<Item = f64> {
    let (mean, deviation) = mean_and_deviation(values);
    values.iter().map(move |value| (value - mean) / deviation.max(1e-6))
}

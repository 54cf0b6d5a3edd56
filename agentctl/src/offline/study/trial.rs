//! One point of a study: many generated graphs, each judged by several methods.

use anyhow::Context;
use infer::{Classifier, Estimator, Fit, Method, Sample, Settings};
use rayon::prelude::*;
use serde::Serialize;

use crate::args::model::resolve;
use crate::terminal::bad_input;

/// The upper ends of the bins of claimed probability.
const BINS: [f64; 7] = [0.6, 0.7, 0.8, 0.9, 0.99, 0.999, 1.0];

pub(super) struct Experiment {
    /// What the graphs are drawn from.
    pub(super) truth: Method,
    /// The last is the one whose calibration is measured.
    contenders: Vec<Contender>,
    nodes: usize,
    seed: u64,
}

struct Contender {
    label: String,
    method: Method,
    is_oracle: bool,
}

#[derive(Default, Serialize)]
pub(super) struct StudyPoint {
    pub(super) edges: usize,
    pub(super) trials: usize,
    pub(super) errors: Vec<ErrorRate>,
    pub(super) rmse: Vec<Rmse>,
    pub(super) calibration: Vec<Bin>,
}

#[derive(Serialize)]
pub(super) struct ErrorRate {
    pub(super) method: String,
    pub(super) rate: f64,
    pub(super) standard_error: f64,
}

#[derive(Serialize)]
pub(super) struct Rmse {
    pub(super) parameter: &'static str,
    pub(super) estimator: Estimator,
    pub(super) value: f64,
}

/// The verdicts whose probability is at most `up_to`, and above that of the bin before.
#[derive(Serialize)]
pub(super) struct Bin {
    pub(super) method: String,
    pub(super) up_to: f64,
    pub(super) verdicts: usize,
    /// Their mean probability.
    pub(super) claimed: f64,
    /// The share that were right.
    pub(super) right: f64,
}

/// How one contender did on one graph.
struct Marks {
    error_rate: f64,
    /// The errors in `gamma` and `theta`.
    misses: [Option<f64>; 2],
    /// For each bin: verdicts, their summed probability, and the right ones.
    bins: [[f64; 3]; BINS.len()],
}

impl Experiment {
    /// `gamma` and `theta` in `settings` are the truth, which the estimators are not told. A chosen
    /// estimator or classifier takes the place of the usual contenders.
    pub(super) fn new(settings: &Settings, nodes: usize, seed: u64) -> anyhow::Result<Self> {
        use Classifier::{Local, Network};
        use Estimator::{Em, Fr, Nr};
        let unknown = Settings { gamma: None, theta: None, ..settings.clone() };
        let chosen = resolve(&unknown)?;
        let mut entries = vec![(None, Local)];
        if settings.estimator.is_some() || settings.classifier.is_some() {
            entries.extend([None, Some(chosen.estimator())].map(|by| (by, chosen.classifier())));
            entries.dedup();
        } else {
            entries.extend([(Some(Fr), Local), (Some(Nr), Local)]);
            entries.extend([None, Some(Fr), Some(Em)].map(|estimator| (estimator, Network)));
        }
        let contender = |(estimator, classifier): (Option<Estimator>, Classifier)| {
            // This drops `fr` where it cannot identify the model.
            let mut settings =
                Settings { estimator, classifier: Some(classifier), ..unknown.clone() };
            settings.step_size.take_if(|_| estimator != Some(Fr));
            let prefix = match classifier {
                Local => "",
                Network => "bp_",
                Classifier::Exact => "exact_",
            };
            let name = estimator.map_or("oracle".to_owned(), |estimator| estimator.to_string());
            let (label, is_oracle) = (format!("{prefix}{name}"), estimator.is_none());
            Some(Contender { label, method: settings.resolve().ok()?, is_oracle })
        };
        let contenders = entries.into_iter().filter_map(contender).collect();
        Ok(Self { truth: resolve(settings)?, contenders, nodes, seed })
    }

    /// Runs the trials on all cores, calling `on_trial` after each.
    pub(super) fn point(
        &self,
        edges: usize,
        trials: usize,
        on_trial: impl Fn() + Sync,
    ) -> anyhow::Result<StudyPoint> {
        let trial = |trial: usize| {
            let seed = infer::stable_hash(self.seed, format!("{edges} {trial}").as_bytes());
            let sample = infer::generate(&self.truth, self.nodes, edges, seed)?;
            let marks = self.contenders.iter().map(|contender| contender.judge(&sample)).collect();
            on_trial();
            marks
        };
        let trials: Vec<Vec<Marks>> =
            (0..trials).into_par_iter().map(trial).collect::<anyhow::Result<_>>()?;
        let mut point = StudyPoint { edges, trials: trials.len(), ..StudyPoint::default() };
        for (index, contender) in self.contenders.iter().enumerate() {
            let marks: Vec<&Marks> = trials.iter().map(|trial| &trial[index]).collect();
            point.errors.push(contender.error_rate(&marks));
            let estimator = contender.method.estimator();
            if !contender.is_oracle && point.rmse.iter().all(|rmse| rmse.estimator != estimator) {
                point.rmse.extend(rmses(estimator, &marks));
            }
            point.calibration = contender.calibration(&marks);
        }
        point.rmse.sort_by_key(|rmse| rmse.parameter);
        Ok(point)
    }
}

impl Contender {
    fn judge(&self, sample: &Sample) -> anyhow::Result<Marks> {
        let fit = if self.is_oracle {
            Fit::given(&self.method, &sample.graph, &sample.parameters).map_err(bad_input)?
        } else {
            infer::fit(&self.method, &sample.graph).map_err(bad_input)?
        };
        let verdicts: Option<Vec<usize>> =
            (0..sample.states.len()).map(|node| fit.state(node)).collect();
        let verdicts = verdicts.context("a generated node has no score")?;
        let expected = self.expected(&sample.states, &verdicts);
        let mut bins = [[0.0; 3]; BINS.len()];
        for (node, (&verdict, &truth)) in verdicts.iter().zip(&sample.states).enumerate() {
            let claimed = fit.probabilities(node)[verdict];
            let bin = BINS.partition_point(|&up_to| up_to < claimed).min(BINS.len() - 1);
            let counted = [1.0, claimed, f64::from(u8::from(expected[truth] == verdict))];
            bins[bin].iter_mut().zip(counted).for_each(|(sum, value)| *sum += value);
        }
        let right: f64 = bins.iter().map(|bin| bin[2]).sum();
        let (found, truth) = (fit.parameters(), &sample.parameters);
        let misses = [(found.gamma, truth.gamma), (found.theta, truth.theta)]
            .map(|(found, truth)| Some(found? - truth?));
        Ok(Marks { error_rate: 1.0 - right / verdicts.len() as f64, misses, bins })
    }

    /// The right verdict for each true state. Only groups are matched: ranks must be as drawn.
    fn expected(&self, truths: &[usize], verdicts: &[usize]) -> Vec<usize> {
        let nodes = truths.iter().copied().zip(verdicts.iter().copied());
        match self.method.has_arbitrary_labels() {
            true => self.method.match_states(nodes),
            false => (0..self.method.state_names().len()).collect(),
        }
    }

    fn error_rate(&self, marks: &[&Marks]) -> ErrorRate {
        let rate = mean(marks.iter().map(|it| it.error_rate));
        let variance = mean(marks.iter().map(|it| (it.error_rate - rate).powi(2)));
        let standard_error = (variance / (marks.len().max(2) - 1) as f64).sqrt();
        ErrorRate { method: self.label.clone(), rate, standard_error }
    }

    fn calibration(&self, marks: &[&Marks]) -> Vec<Bin> {
        let bin = |(index, &up_to): (usize, &f64)| {
            let [verdicts, claimed, right] =
                [0, 1, 2].map(|column| marks.iter().map(|it| it.bins[index][column]).sum::<f64>());
            (verdicts > 0.0).then(|| Bin {
                method: self.label.clone(),
                up_to,
                verdicts: verdicts as usize,
                claimed: claimed / verdicts,
                right: right / verdicts,
            })
        };
        BINS.iter().enumerate().filter_map(bin).collect()
    }
}

fn rmses(estimator: Estimator, marks: &[&Marks]) -> Vec<Rmse> {
    let rmse = |(index, parameter): (usize, &'static str)| {
        let misses: Vec<f64> = marks.iter().map(|it| it.misses[index]).collect::<Option<_>>()?;
        let value = mean(misses.iter().map(|miss| miss * miss)).sqrt();
        Some(Rmse { parameter, estimator, value })
    };
    ["gamma", "theta"].into_iter().enumerate().filter_map(rmse).collect()
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

//! Verdicts between their form on the wire and the form in which they are served.

use infer::{Classification, Explanation, Level, Method, Name};

use crate::api::control::{Phase, SurveyEntry};
use crate::wire::{self, Answer, Opinion, limits};

fn is_distribution(shares: &[f64], states: usize) -> bool {
    const ROUNDING: f64 = 1e-6;
    shares.len() == states
        && shares.iter().all(|share| (0.0..=1.0 + ROUNDING).contains(share))
        && (shares.iter().sum::<f64>() - 1.0).abs() < ROUNDING
}

impl Opinion {
    pub(crate) fn is_possible(&self, method: &Method) -> bool {
        is_distribution(&self.probabilities, method.state_names().len())
    }

    pub(crate) fn about(self, node: &Name, method: &Method) -> Classification {
        let (received, given) = (self.received as usize, self.given as usize);
        Classification::new(method, node.clone(), self.probabilities, received, given)
    }
}

impl From<Classification> for Opinion {
    fn from(Classification { probabilities, received, given, .. }: Classification) -> Self {
        Self { probabilities, received: received as u32, given: given as u32 }
    }
}

impl Answer {
    /// Whether an honest node that runs `method` could have sent this.
    pub(crate) fn is_possible(&self, method: &Method) -> bool {
        let states = method.state_names();
        let is_level = |level: Level| method.has_level(level);
        let is_explanation = |it: &wire::Explanation| {
            let mut levels =
                it.neighbours.iter().flat_map(|one| [one.given, one.received]).flatten();
            let mut numbers =
                it.neighbours.iter().flat_map(|one| [one.shift, one.without, one.trust]);
            it.states == states
                && it.neighbours.len() <= Explanation::MOST_NEIGHBOURS
                && it.levels.len() == method.levels()
                && is_distribution(&it.prior, states.len())
                && is_distribution(&it.probabilities, states.len())
                && levels.all(is_level)
                && numbers.all(f64::is_finite)
        };
        self.opinion.is_possible(method)
            && self.scores.len() <= limits::REPORTED_SCORES
            && self.scores.iter().all(|(_, level)| is_level(*level))
            && self.explanation.iter().all(is_explanation)
    }

    pub(crate) fn into_entry(self, about: &Name, method: &Method) -> SurveyEntry {
        SurveyEntry {
            classification: self.opinion.about(about, method),
            phase: self.phase.into(),
            is_informed: self.phase == wire::Phase::Converged,
            scores: self.scores,
            explanation: self.explanation.map(Into::into),
            measurements: Vec::new(),
        }
    }
}

impl From<SurveyEntry> for Answer {
    fn from(report: SurveyEntry) -> Self {
        Self {
            opinion: report.classification.into(),
            phase: report.phase.into(),
            scores: report.scores,
            explanation: report.explanation.map(Into::into),
        }
    }
}

/// Converts both ways between a type and its mirror on the wire, in which `Source` is the other type.
macro_rules! mirror {
    ($ours:ty, $wire:ty, |$value:ident| $convert:expr) => {
        mirror!($ours => $wire, |$value| $convert);
        mirror!($wire => $ours, |$value| $convert);
    };
    ($from:ty => $to:ty, |$value:ident| $convert:expr) => {
        impl From<$from> for $to {
            fn from($value: $from) -> Self {
                type Source = $from;
                $convert
            }
        }
    };
}

mirror!(Phase, wire::Phase, |phase| match phase {
    Source::Joining => Self::Joining,
    Source::Converging => Self::Converging,
    Source::Converged => Self::Converged,
});

mirror!(infer::Influence, wire::Influence, |influence| {
    let Source { node, given, received, shift, without, state, trust } = influence;
    Self { node, given, received, shift, without, state, trust }
});

mirror!(infer::Explanation, wire::Explanation, |explanation| {
    let Source { node, state, states, prior, probabilities, levels, neighbours, omitted } =
        explanation;
    let neighbours = neighbours.into_iter().map(Into::into).collect();
    Self { node, state, states, prior, probabilities, levels, neighbours, omitted }
});

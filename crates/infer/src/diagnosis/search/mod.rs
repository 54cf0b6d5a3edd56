//! The search for the fewest faulty parts that explain the counts.
//!
//! A test succeeds if it survives both the background loss and each faulty part on its path. A part
//! has a separate survival probability for each span of time, so a fault can be new, or over.
//!
//! The cost of a hypothesis is [`PART_COST`] nats for each faulty part, plus the deviance of each
//! path's counts from the [`Prediction`].
//!
//! The search adds the part that lowers the cost most until none does, and then tries doing without
//! each. It is the greedy maximum-likelihood search of Harsh, Meng, Agrawal and Godfrey, "Flock"
//! (arXiv 2305.03348), with hosts and uplinks in the place of switches.

mod background;
mod parts;
mod prediction;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use self::parts::Candidate;
pub(crate) use self::parts::NetworkPart;
pub(crate) use self::prediction::UNEXPLAINED;
use self::prediction::{Prediction, Survival};
use super::paths::{Observations, PathData, Room, credence};
use super::{Counts, SPANS};

/// The cost of a faulty part, in nats: prior odds of about 1 in 20,000.
pub(crate) const PART_COST: f64 = 10.0;

/// A part's fault is over once the latest spans give this much evidence against it, in nats.
const OVER: f64 = 7.0;
/// The search is repeated without each chosen uplink, until the repeats cover this many paths.
const TRIAL_PATHS: usize = 100_000;
/// The most searches. Each uses the background that the previous one estimated.
const PASSES: usize = 3;
/// A background that has moved by less than this share needs no further search.
const SETTLED: f64 = 0.1;

pub(crate) struct FaultyPart {
    pub(crate) part: NetworkPart,
    /// The log-likelihood ratio of the hypothesis with this part to the hypothesis without it.
    pub(crate) evidence: f64,
    /// Whether the latest counts refute it.
    pub(crate) is_over: bool,
    /// See [`Candidate::alike`].
    pub(crate) alike: Vec<usize>,
}

pub(crate) struct Hypothesis {
    pub(crate) faults: Vec<FaultyPart>,
    /// The rate of failures on healthy paths, in each span.
    pub(crate) background: [f64; SPANS],
}

/// Finds the faults and the background rates, by fitting each in turn given the other. The first
/// background comes from all paths, so it is too high and the first pass may miss faults.
pub(crate) fn explain(room: &Room, observed: &Observations) -> Hypothesis {
    let all = credence::plausible(&Vec::from_iter(&observed.paths));
    let mut hypothesis = Hypothesis { faults: Vec::new(), background: background::of(&all) };
    let mut assumed = hypothesis.background;
    for pass in 0..PASSES {
        let stands_out = |spans: [Counts; SPANS]| {
            let excess = spans.iter().zip(assumed).filter(|(span, rate)| span.rate() > *rate);
            excess.map(|(span, rate)| span.deviance(rate)).sum::<f64>() > PART_COST
        };
        let candidates = parts::candidates(room, observed, stands_out);
        let mut healthy = all.clone();
        hypothesis.faults.clear();
        if !candidates.is_empty() {
            let (paths, candidates) = (&observed.paths, &candidates);
            let (prediction, chosen) = (Prediction::new(paths, assumed), BTreeMap::new());
            let mut search = Search { paths, candidates, prediction, chosen, saving: 0.0 };
            search.run();
            healthy = credence::plausible(&search.untouched());
            hypothesis =
                Hypothesis { faults: search.faults(), background: background::of(&healthy) };
        }
        let next = match pass {
            0 => background::of_the_better(&healthy, hypothesis.background),
            _ => hypothesis.background,
        };
        if next.iter().zip(assumed).all(|(next, last)| (next / last - 1.0).abs() < SETTLED) {
            break;
        }
        assumed = next;
    }
    hypothesis
}

#[derive(Clone)]
struct Search<'a> {
    paths: &'a [PathData<'a>],
    candidates: &'a [Candidate],
    prediction: Prediction,
    /// The candidates in the hypothesis, by index.
    chosen: BTreeMap<usize, Survival>,
    /// How much less the hypothesis costs than one with no faults.
    saving: f64,
}

impl<'a> Search<'a> {
    fn run(&mut self) {
        self.grow(|_| true);
        self.refit();
        let is_uplink =
            |index: &usize| matches!(self.candidates[*index].part, NetworkPart::Uplink(_));
        let uplinks: Vec<usize> = self.chosen.keys().copied().filter(is_uplink).collect();
        // The greedy search picks an uplink first even where a few faulty hosts behind it fit
        // better. So search again without each uplink, and keep the cheaper hypothesis.
        for uplink in uplinks.into_iter().take(TRIAL_PATHS / self.paths.len().max(1)) {
            let mut trial = self.clone();
            trial.remove(uplink);
            let mut is_crossed = vec![false; self.paths.len()];
            self.crossing(uplink).iter().for_each(|path| is_crossed[*path] = true);
            trial.grow(|it| it != uplink && self.crossing(it).iter().any(|path| is_crossed[*path]));
            trial.refit();
            if trial.saving > self.saving {
                *self = trial;
            }
        }
    }

    /// Adds the best `allowed` candidate until none gains more than it costs. Adding a part seldom
    /// raises another's gain, so only the head of the queue is refitted. Ties go to the earlier
    /// one.
    fn grow(&mut self, allowed: impl Fn(usize) -> bool) {
        let rank = |gain: f64, index| ((gain * 1e3) as i64, Reverse(index));
        let mut queue: BinaryHeap<_> = (0..self.candidates.len())
            .filter(|index| !self.chosen.contains_key(index) && allowed(*index))
            .map(|index| rank(self.prediction.most_gain(self.crossing(index)), index))
            .collect();
        while let Some((_, Reverse(index))) = queue.pop() {
            if self.prediction.most_gain(self.crossing(index)) <= PART_COST {
                continue;
            }
            let (gain, survival) = self.prediction.fit(self.crossing(index));
            if gain <= PART_COST {
                continue;
            }
            if queue.peek().is_some_and(|next| *next > rank(gain, index)) {
                queue.push(rank(gain, index));
            } else {
                self.add(index, gain, survival);
            }
        }
    }

    /// Refits each chosen part given the others, and drops any that gains less than it costs.
    fn refit(&mut self) {
        for index in self.chosen.keys().copied().collect::<Vec<_>>() {
            self.remove(index);
            let (gain, survival) = self.prediction.fit(self.crossing(index));
            if gain > PART_COST {
                self.add(index, gain, survival);
            }
        }
    }

    fn add(&mut self, index: usize, gain: f64, survival: Survival) {
        self.prediction.apply(self.crossing(index), survival);
        self.chosen.insert(index, survival);
        self.saving += gain - PART_COST;
    }

    /// Takes a part out of the hypothesis, and returns its gain.
    fn remove(&mut self, index: usize) -> f64 {
        let Some(survival) = self.chosen.remove(&index) else { return 0.0 };
        self.prediction.apply(self.crossing(index), survival.map(f64::recip));
        let gain = self.prediction.gain(self.crossing(index), survival);
        self.saving -= gain - PART_COST;
        gain
    }

    fn crossing(&self, index: usize) -> &'a [usize] {
        &self.candidates[index].paths
    }

    fn untouched(&self) -> Vec<&'a PathData<'a>> {
        let mut touched = vec![false; self.paths.len()];
        let crossing = self.chosen.keys().flat_map(|index| self.crossing(*index));
        crossing.for_each(|path| touched[*path] = true);
        self.paths.iter().zip(touched).filter(|(_, touched)| !touched).map(|it| it.0).collect()
    }

    fn faults(mut self) -> Vec<FaultyPart> {
        let mut faults = Vec::new();
        for (index, survival) in self.chosen.clone() {
            let evidence = self.remove(index);
            let latest = survival.iter().position(|chance| *chance < 1.0).unwrap_or(0);
            let gain_in =
                |span| self.prediction.gain_in(self.crossing(index), span, survival[latest]);
            let since: f64 = (0..latest).map(gain_in).sum();
            self.add(index, evidence, survival);
            let (part, alike) = (self.candidates[index].part, self.candidates[index].alike.clone());
            faults.push(FaultyPart { part, evidence, is_over: since <= -OVER, alike });
        }
        faults
    }
}

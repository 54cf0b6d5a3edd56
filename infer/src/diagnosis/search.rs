//! The search for the fewest faulty parts that explain the counts.
//!
//! A test survives the background with one chance, and each faulty part on its path with that
//! part's own. A part has one such chance for each span of time, so a fault may be new, or over.
//!
//! An explanation costs [`PART`] nats for each part, and for each path the deviance of its counts
//! from the rate predicted. That deviance is capped. Past [`UNEXPLAINED`] the path's own link is the
//! likelier cause, and past [`UNAFFECTED`] a report that is stale or false. So no single report
//! can make a suspect, or clear one.
//!
//! The search adds the part that lowers the cost most until none does, and then tries doing without
//! each. It is the greedy maximum-likelihood search of Harsh, Meng, Agrawal and Godfrey, "Flock"
//! (arXiv 2305.03348), with hosts and uplinks in the place of switches.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::background;
use super::counts::{Counts, LEAST_RATE};
use super::evidence::{Evidence, Path};
use super::parts::{self, Candidate, Part};
use super::report::SPANS;
use super::room::Room;

/// The cost of a faulty part: prior odds of about 1 in 20,000, and more than one path can repay.
pub(super) const PART: f64 = 10.0;
/// The cost of fitting its rate in one span.
const RATE: f64 = 1.0;
/// The most that a path costs for failing more than predicted, and for failing less.
pub(super) const UNEXPLAINED: f64 = 10.0;
const UNAFFECTED: f64 = 5.0;
/// The evidence from the latest spans at which a part's earlier fault is taken to be over.
const OVER: f64 = 7.0;
/// The most uplinks that are tried against other explanations. Each trial is a search of its own.
const TRIALS: usize = 16;
/// The most searches, each with the background that the last one left.
const PASSES: usize = 3;

/// A chance of survival for each span.
type Survival = [f64; SPANS];

pub(super) struct Fault {
    pub(super) part: Part,
    /// The log-likelihood ratio of the explanation to the same without this part.
    pub(super) evidence: f64,
    /// Whether the latest counts refute it.
    pub(super) is_over: bool,
    /// See [`Candidate::alike`].
    pub(super) alike: Vec<usize>,
}

pub(super) struct Explanation {
    pub(super) faults: Vec<Fault>,
    /// The rate of failures on healthy paths, in each span.
    pub(super) background: [f64; SPANS],
}

/// The background and the faults are fitted in turn, each given the other.
pub(super) fn explain(room: &Room, evidence: &Evidence) -> Explanation {
    let overall = background::of(evidence.paths.iter());
    let mut background = background::of_the_better(&evidence.paths, overall);
    let mut passes = 0;
    loop {
        let stands_out = |spans: [Counts; SPANS]| {
            let excess = spans.iter().zip(background).filter(|(span, rate)| span.rate() > *rate);
            excess.map(|(span, rate)| span.deviance(rate)).sum::<f64>() > PART
        };
        let candidates = parts::candidates(room, evidence, stands_out);
        if candidates.is_empty() {
            return Explanation { faults: Vec::new(), background: overall };
        }
        let mut search = Search::new(&evidence.paths, &candidates, background);
        search.run();
        let rest = background::of(search.untouched().into_iter());
        let is_settled =
            rest.iter().zip(background).all(|(new, old)| (new / old - 1.0).abs() < 0.1);
        passes += 1;
        if is_settled || passes == PASSES {
            return Explanation { faults: search.faults(), background: rest };
        }
        background = rest;
    }
}

fn cost(path: &Path, span: usize, survival: f64) -> f64 {
    if path.spans[span].tries == 0 {
        return 0.0;
    }
    path.spans[span].path_deviance(1.0 - survival).clamp(-UNAFFECTED, UNEXPLAINED).abs()
}

#[derive(Clone)]
struct Search<'a> {
    paths: &'a [Path<'a>],
    candidates: &'a [Candidate],
    /// What the explanation predicts for each path.
    predicted: Vec<Survival>,
    /// The candidates in the explanation.
    chosen: BTreeMap<usize, Survival>,
    /// How much less it costs than the background alone.
    saving: f64,
}

impl<'a> Search<'a> {
    fn new(paths: &'a [Path<'a>], candidates: &'a [Candidate], rates: [f64; SPANS]) -> Self {
        let predicted = vec![rates.map(|rate| 1.0 - rate); paths.len()];
        Self { paths, candidates, predicted, chosen: BTreeMap::new(), saving: 0.0 }
    }

    fn run(&mut self) {
        self.grow(|_| true);
        self.refit();
        let is_uplink = |index: &usize| matches!(self.candidates[*index].part, Part::Uplink(_));
        let uplinks: Vec<usize> = self.chosen.keys().copied().filter(is_uplink).collect();
        // One uplink explains a few faulty members sooner than any of them does, but less well.
        for uplink in uplinks.into_iter().take(TRIALS) {
            let mut trial = self.clone();
            trial.remove(uplink);
            let crossing = &self.candidates[uplink].paths;
            let overlaps = |index: usize| {
                let mut paths = self.candidates[index].paths.iter();
                index != uplink && paths.any(|path| crossing.binary_search(path).is_ok())
            };
            trial.grow(overlaps);
            trial.refit();
            if trial.saving > self.saving {
                *self = trial;
            }
        }
    }

    /// Adds the best of the `allowed` candidates until none pays. A gain seldom grows when another
    /// part is added, so only the best so far is fitted again. Ties go to the earlier candidate.
    fn grow(&mut self, allowed: impl Fn(usize) -> bool) {
        let rank = |gain: f64, index| ((gain * 1e3) as i64, Reverse(index));
        let mut queue: BinaryHeap<_> = (0..self.candidates.len())
            .filter(|index| !self.chosen.contains_key(index) && allowed(*index))
            .map(|index| rank(self.fit(index).0, index))
            .collect();
        while let Some((_, Reverse(index))) = queue.pop() {
            let (gain, survival) = self.fit(index);
            if gain <= PART {
                continue;
            }
            if queue.peek().is_some_and(|next| *next > rank(gain, index)) {
                queue.push(rank(gain, index));
            } else {
                self.add(index, gain, survival);
            }
        }
    }

    /// Fits each part again beside the others, and drops those that no longer pay.
    fn refit(&mut self) {
        for index in self.chosen.keys().copied().collect::<Vec<_>>() {
            self.remove(index);
            let (gain, survival) = self.fit(index);
            if gain > PART {
                self.add(index, gain, survival);
            }
        }
    }

    fn add(&mut self, index: usize, gain: f64, survival: Survival) {
        self.scale(index, survival);
        self.chosen.insert(index, survival);
        self.saving += gain - PART;
    }

    /// Returns what the part had gained.
    fn remove(&mut self, index: usize) -> f64 {
        let Some(survival) = self.chosen.remove(&index) else { return 0.0 };
        self.scale(index, survival.map(f64::recip));
        let spans = (0..SPANS).filter(|span| survival[*span] < 1.0);
        let gain = spans.map(|span| self.gain(index, span, survival[span]) - RATE).sum();
        self.saving -= gain - PART;
        gain
    }

    fn scale(&mut self, index: usize, factors: Survival) {
        for path in &self.candidates[index].paths {
            self.predicted[*path].iter_mut().zip(factors).for_each(|(it, factor)| *it *= factor);
        }
    }

    fn crossing(&self, index: usize, span: usize) -> impl Iterator<Item = (&Path<'a>, f64)> {
        let paths = self.candidates[index].paths.iter();
        paths.map(move |path| (&self.paths[*path], self.predicted[*path][span]))
    }

    /// What adding a part with this chance of `survival` would save in one span.
    fn gain(&self, index: usize, span: usize, survival: f64) -> f64 {
        (self.crossing(index, span))
            .map(|(path, before)| cost(path, span, before) - cost(path, span, before * survival))
            .sum()
    }

    /// The most that adding a part would save, and how. With capped costs there may be several
    /// optima: the part affects all of its paths, only those that fail too much, or stops them.
    fn fit(&self, index: usize) -> (f64, Survival) {
        let (mut total, mut best) = (0.0, [1.0; SPANS]);
        for (span, best) in best.iter_mut().enumerate() {
            // The successes seen and expected, for each of the three.
            let mut sums = [(0.0, 0.0); 3];
            for (path, predicted) in self.crossing(index, span) {
                let seen = path.spans[span].successes();
                let expected = predicted * f64::from(path.spans[span].tries);
                let belongs = [!path.solid, !path.solid && seen < expected, path.solid];
                for (sum, _) in sums.iter_mut().zip(belongs).filter(|(_, belongs)| *belongs) {
                    *sum = (sum.0 + seen, sum.1 + expected);
                }
            }
            let mut most = 0.0;
            for (seen, expected) in sums.into_iter().filter(|(seen, expected)| seen < expected) {
                let survival = (seen / expected).max(LEAST_RATE);
                let gain = self.gain(index, span, survival) - RATE;
                if gain > most {
                    (most, *best) = (gain, survival);
                }
            }
            total += most;
        }
        (total, best)
    }

    fn untouched(&self) -> Vec<&'a Path<'a>> {
        let mut touched = vec![false; self.paths.len()];
        let crossing = self.chosen.keys().flat_map(|index| &self.candidates[*index].paths);
        crossing.for_each(|path| touched[*path] = true);
        self.paths.iter().zip(touched).filter(|(_, touched)| !touched).map(|it| it.0).collect()
    }

    fn faults(mut self) -> Vec<Fault> {
        let mut faults = Vec::new();
        for (index, survival) in self.chosen.clone() {
            let evidence = self.remove(index);
            let latest = survival.iter().position(|chance| *chance < 1.0).unwrap_or(0);
            let since: f64 = (0..latest).map(|it| self.gain(index, it, survival[latest])).sum();
            self.add(index, evidence, survival);
            let Candidate { part, alike, .. } = &self.candidates[index];
            faults.push(Fault {
                part: *part,
                evidence,
                is_over: since <= -OVER,
                alike: alike.clone(),
            });
        }
        faults
    }
}

//! Probes: a node tests a few peers, and a sliding window of results becomes its score of each.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use infer::{Level, Method, Name, Scale};

use crate::Time;
use crate::membership::{Change, Membership};

/// Bands a share of failures into five levels when the model has no cuts of its own.
const LOSS_CUTS: [f64; 4] = [0.0, 0.06, 0.2, 0.6];

/// How a node probes.
#[derive(Clone, Debug)]
pub struct ProbePlan {
    /// Whether members are pinged by the node itself, or tested by the driver.
    pub ping: bool,
    /// How many members to test.
    pub peers: usize,
    /// Between two tests of one subject.
    pub interval: Duration,
    /// A ping answered later than this is lost.
    pub timeout: Duration,
    /// How many results make a score. Half as many make a first one.
    pub window: usize,
    /// Things without a daemon, which the driver tests.
    pub targets: Vec<Name>,
}

/// Something for the driver to test.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subject {
    /// Its name.
    pub name: Name,
    /// A member's advertised address; `None` for one of the plan's targets.
    pub address: Option<SocketAddr>,
    /// When the test was asked for.
    asked_at: Time,
}

/// How a test went.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ProbeResult {
    /// From 0 for a success to 1 for a failure.
    Failure(f64),
    /// A number, in the units of the model's cuts; without cuts, a share of failures.
    Measured(f64),
}

#[derive(Debug)]
struct Window {
    address: Option<SocketAddr>,
    /// Results of tests begun before this are of another process, or of a time when we lagged.
    valid_from: Time,
    results: VecDeque<ProbeResult>,
    /// Pings not yet answered, oldest first.
    pings: VecDeque<(u16, Time)>,
}

impl Window {
    fn push(&mut self, result: ProbeResult, size: usize) {
        if self.results.len() >= size {
            self.results.pop_front();
        }
        self.results.push_back(result);
    }

    fn discard_pending(&mut self, now: Time) {
        self.valid_from = now;
        self.pings.clear();
    }
}

/// One round of tests.
#[derive(Debug, Default)]
pub(crate) struct Tests {
    pub(crate) sequence: u16,
    pub(crate) pings: Vec<Name>,
    pub(crate) for_driver: Vec<Subject>,
}

pub(crate) struct Prober {
    method: Arc<Method>,
    plan: ProbePlan,
    due: Time,
    ring_changed: bool,
    windows: BTreeMap<Name, Window>,
    sequence: u16,
}

impl Prober {
    pub(crate) fn new(plan: ProbePlan, method: Arc<Method>, first: Time) -> Self {
        Self { method, plan, due: first, ring_changed: true, windows: BTreeMap::new(), sequence: 0 }
    }

    pub(crate) fn due(&self) -> Time {
        self.due
    }

    pub(crate) fn targets(&self) -> &[Name] {
        &self.plan.targets
    }

    pub(crate) fn follow_ring(&mut self, now: Time, members: &Membership) {
        if std::mem::take(&mut self.ring_changed) {
            self.assign(now, members.ring_neighbours(self.plan.peers).into_iter());
        }
    }

    /// Tests `members` and the plan's targets from now on, and nobody else.
    fn assign(&mut self, now: Time, members: impl Iterator<Item = (Name, SocketAddr)>) {
        let targets = self.plan.targets.iter().map(|name| (name.clone(), None));
        let subjects = members.map(|(name, address)| (name, Some(address))).chain(targets);
        let mut old = std::mem::take(&mut self.windows);
        for (name, address) in subjects {
            let (results, pings) = Default::default();
            let fresh = Window { address, valid_from: now, results, pings };
            let window = Window { address, ..old.remove(&name).unwrap_or(fresh) };
            self.windows.insert(name, window);
        }
    }

    /// Drops the results on a member that has restarted.
    pub(crate) fn handle_member_change(&mut self, now: Time, change: &Change) {
        self.ring_changed = true;
        if let Some(window) = self.windows.get_mut(change.name()).filter(|_| change.has_restarted())
        {
            window.discard_pending(now);
            window.results.clear();
        }
    }

    /// Drops the tests under way: we lagged, so a late answer would be our own fault.
    pub(crate) fn discard_pending(&mut self, now: Time) {
        self.windows.values_mut().for_each(|window| window.discard_pending(now));
    }

    /// Counts the pings that have timed out, and begins the next round of tests.
    pub(crate) fn begin(&mut self, now: Time) -> Tests {
        self.due = (self.due + self.plan.interval).max(now + self.plan.interval / 2);
        self.sequence = self.sequence.wrapping_add(1);
        let mut tests = Tests { sequence: self.sequence, ..Tests::default() };
        for (name, window) in &mut self.windows {
            while window.pings.front().is_some_and(|(_, sent)| now >= *sent + self.plan.timeout) {
                window.pings.pop_front();
                window.push(ProbeResult::Failure(1.0), self.plan.window);
            }
            if self.plan.ping && window.address.is_some() {
                window.pings.push_back((self.sequence, now));
                tests.pings.push(name.clone());
            } else {
                tests.for_driver.push(Subject {
                    name: name.clone(),
                    address: window.address,
                    asked_at: now,
                });
            }
        }
        tests
    }

    pub(crate) fn handle_pong(&mut self, now: Time, from: &Name, sequence: u16) {
        let Some(window) = self.windows.get_mut(from) else { return };
        let timely =
            |(number, sent): &(u16, Time)| *number == sequence && now <= *sent + self.plan.timeout;
        if let Some(index) = window.pings.iter().position(timely) {
            window.pings.remove(index);
            window.push(ProbeResult::Failure(0.0), self.plan.window);
        }
    }

    pub(crate) fn handle_result(&mut self, subject: &Subject, result: ProbeResult) {
        if let Some(window) = self.windows.get_mut(&subject.name)
            && subject.asked_at >= window.valid_from
        {
            window.push(result, self.plan.window);
        }
    }

    /// The mean result and its level, for each subject that has enough results.
    pub(crate) fn scores(&self) -> impl Iterator<Item = (&Name, f64, Level)> {
        let scale = self.method.scale();
        let ready =
            |(_, window): &(_, &Window)| window.results.len() >= self.plan.window.div_ceil(2);
        self.windows.iter().filter(ready).filter_map(move |(name, window)| {
            let sum: f64 = window.results.iter().map(|result| raw_value(scale, *result)).sum();
            let mean = sum / window.results.len() as f64;
            Some((name, mean, level(scale, mean)?))
        })
    }
}

/// Where cuts are in other units than shares, such as milliseconds, a failure must still lie beyond
/// the worst of them.
fn raw_value(scale: &Scale, result: ProbeResult) -> f64 {
    match (result, scale.cuts().last()) {
        (ProbeResult::Measured(value), _) | (ProbeResult::Failure(value), None) => value,
        (ProbeResult::Failure(share), Some(&highest)) => {
            let top = if highest < 1.0 { 1.0 } else { 2.0 * highest };
            top * if scale.higher_is_better() { 1.0 - share } else { share }
        }
    }
}

fn level(scale: &Scale, mean: f64) -> Option<Level> {
    if !scale.cuts().is_empty() {
        return scale.level(mean).ok();
    }
    let badness =
        LOSS_CUTS.iter().filter(|cut| **cut < mean).count() as f64 / LOSS_CUTS.len() as f64;
    let (lowest, highest) = (*scale.range().start() as f64, *scale.range().end() as f64);
    let steps = (badness * (highest - lowest)).round();
    scale.level(if scale.higher_is_better() { highest - steps } else { lowest + steps }).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    const SECOND: Duration = Duration::from_secs(1);

    /// The level after 30 pings, each answered after the delay that `answer` gives, if any.
    fn level_after(mut answer: impl FnMut(&mut Prober, u32) -> Option<Duration>) -> Option<Level> {
        let timeout = SECOND / 2;
        let plan = ProbePlan {
            ping: true,
            peers: 8,
            interval: SECOND,
            timeout,
            window: 20,
            targets: vec![],
        };
        let method = Arc::new(infer::Settings::default().resolve().unwrap());
        let mut prober = Prober::new(plan, method, Time::ZERO);
        prober.assign(Time::ZERO, [(name("peer"), ([127, 0, 0, 1], 1).into())].into_iter());
        for round in 0..30 {
            let sequence = prober.begin(SECOND * round).sequence;
            if let Some(delay) = answer(&mut prober, round) {
                prober.handle_pong(SECOND * round + delay, &name("peer"), sequence);
            }
        }
        prober.scores().map(|(_, _, level)| level).next()
    }

    #[test]
    fn the_share_of_lost_pings_is_banded() {
        for (one_in, level) in [(100, 0), (20, 1), (10, 2), (2, 3), (1, 4)] {
            let answer = |_: &mut _, round| (round % one_in != 0).then_some(Duration::ZERO);
            assert_eq!(level_after(answer), Some(level));
        }
    }

    #[test]
    fn a_late_reply_is_a_loss() {
        assert_eq!(level_after(|_, _| Some(SECOND * 3 / 4)), Some(4));
    }

    #[test]
    fn a_lagging_prober_accuses_nobody() {
        let lag = |prober: &mut Prober, round| {
            prober.discard_pending(SECOND * round);
            None
        };
        assert_eq!(level_after(lag), None);
    }
}

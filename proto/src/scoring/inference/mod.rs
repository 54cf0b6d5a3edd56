//! This node's share of fitting the model, and the result that it serves.
//!
//! Each epoch starts with a new learner on the sums as they mix, so that its result depends on the
//! scores and the members alone. Until that is good enough, the learner before it is served.
//!
//! Once a score changes, the epoch cannot give such a result. The learner that is served then takes
//! over again, warm as it is, and follows the `median` of the sums for as long as changes come.

mod local;
mod median;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use infer::{Method, Name, Parameters, Tie, Totals};

use self::local::LocalInference;
use self::median::Median;
use crate::Time;
use crate::cluster::{Cluster, Confirm, LinkId, Outbox, Transmit, Urgency};
use crate::scoring::push_sum::{Census, Reading, Terms};
use crate::time::RESULT_SERVED;
use crate::wire::{Belief, CloseReason, Epoch, Message, Route};

/// On a slow graph a learner may be still only because it waits for mass. So it has to stay so for
/// this many rounds for each unit of pace, which is a quarter of the time that the sums take to mix.
const STILL_PER_PACE: u32 = 22;

/// The last converged result.
#[derive(Clone, Debug)]
pub(crate) struct EpochResult {
    pub(crate) epoch: Epoch,
    pub(crate) census: Census,
    pub(crate) parameters: Parameters,
}

pub(crate) struct Inference {
    name: Name,
    method: Arc<Method>,
    /// The learner whose statistics and beliefs the other nodes get.
    pub(super) current: LocalInference,
    /// The one that is served until `current` is good enough, and when it ceased to be current.
    previous: Option<(LocalInference, Time)>,
    /// The rounds of this epoch.
    pub(super) rounds: u32,
    /// For how many of the latest the learner has been settled, and how many it has to be.
    settled_rounds: u32,
    rounds_to_settle: u32,
    /// The sums as they are served, and the nodes behind them. They outlast epochs.
    counts: Median,
    statistics: Median,
    pub(super) nodes: Option<usize>,
    pub(super) last_result: Option<EpochResult>,
    pub(super) beliefs: Outbox,
    /// The links that have been told of the fallback in the current epoch.
    told_of_fallback: BTreeSet<LinkId>,
}

impl Inference {
    /// Until it has an estimate, it serves the one from the `level_counts` of the last process.
    pub(crate) fn new(name: Name, method: Arc<Method>, level_counts: Vec<f64>) -> Self {
        let new = || LocalInference::new(method.clone(), name.clone());
        let (current, mut first, mut counts) = (new(), new(), Median::default());
        if level_counts.len() == method.levels() && level_counts.iter().all(|it| it.abs() < 1e15) {
            let (statistics, weight, exact) = (&[], 0.0, true);
            first.learner.follow_counts(&Totals {
                level_counts: &level_counts,
                statistics,
                weight,
                exact,
            });
            counts.set(level_counts);
        }
        Self {
            name,
            method,
            current,
            previous: Some((first, Time::ZERO)),
            rounds: 0,
            settled_rounds: 0,
            rounds_to_settle: 0,
            counts,
            statistics: Median::default(),
            nodes: None,
            last_result: None,
            beliefs: Outbox::new(Urgency::Background),
            told_of_fallback: BTreeSet::new(),
        }
    }

    /// Whether the estimate still moves, or a neighbour has yet to hear that it did.
    pub(crate) fn is_learning(&self, cluster: &Cluster) -> bool {
        !self.current.learner.settled()
            || self.settled_rounds < self.rounds_to_settle
            || cluster.is_delivering(&self.beliefs)
    }

    /// The inference whose verdict is served.
    pub(crate) fn served(&self) -> &LocalInference {
        self.previous.as_ref().map_or(&self.current, |(previous, _)| previous)
    }

    /// Whether any epoch has given a verdict yet.
    pub(crate) fn has_verdict(&self) -> bool {
        self.served().is_published
    }

    /// The scores at each level as they are served; empty until they have first mixed.
    pub(crate) fn level_counts(&self) -> &[f64] {
        self.counts.get().unwrap_or_default()
    }

    /// A warning if some score neighbours cannot be sent our beliefs.
    pub(crate) fn warning(&self, cluster: &Cluster) -> Option<String> {
        let names: Vec<_> = cluster.unreached(&self.beliefs).collect();
        (!names.is_empty()).then(|| {
            format!(
                "this node cannot exchange beliefs with {}, so the prior stands in for theirs, and \
                 the result may differ from that of `agentctl fit`",
                infer::diagnosis::list(&names)
            )
        })
    }

    pub(crate) fn terms(&self) -> Terms {
        let mut counts = vec![0.0; self.method.levels()];
        self.current.received().for_each(|(_, level)| counts[usize::from(level)] += 1.0);
        Terms { counts, statistics: self.current.learner.statistics().to_vec() }
    }

    /// Sets the scores between this node and `neighbour`. Returns whether that changes any.
    pub(crate) fn set_tie(&mut self, neighbour: &Name, tie: Tie) -> bool {
        self.previous.iter_mut().for_each(|(previous, _)| _ = previous.set_tie(neighbour, tie));
        self.current.set_tie(neighbour, tie)
    }

    /// Sets all of the node's scores. Returns whether that changes any.
    pub(crate) fn set_ties(&mut self, mut ties: BTreeMap<Name, Tie>) -> bool {
        self.served().ties.keys().for_each(|name| _ = ties.entry(name.clone()).or_default());
        ties.iter().filter(|(name, tie)| self.set_tie(name, **tie)).count() > 0
    }

    /// Starts a new learner, which has no scores yet.
    pub(crate) fn begin_epoch(&mut self, now: Time) {
        let new = LocalInference::new(self.method.clone(), self.name.clone());
        let old = std::mem::replace(&mut self.current, new);
        self.previous.get_or_insert((old, now));
        (self.rounds, self.settled_rounds) = (0, 0);
        self.told_of_fallback.clear();
        self.beliefs.clear();
    }

    /// Goes on with the warmest learner, since a score has changed.
    pub(crate) fn track(&mut self) {
        if let Some((warm, _)) = self.previous.take_if(|(previous, _)| previous.is_published) {
            self.current = warm;
            self.current.forget_sent();
        }
        if self.method.depends_on_path() {
            self.current.learner.track();
        }
    }

    /// One round of learning. The sums are served before they have mixed only if the node
    /// `cannot_wait`.
    pub(crate) fn step(&mut self, reading: &Reading, is_amended: bool, cannot_wait: bool) {
        self.rounds = self.rounds.saturating_add(1);
        // The median's window and the learner's schedule are made for a random overlay. On a slower
        // graph they leave out rounds, so that the sums mix as far between two steps.
        let is_due = self.rounds.is_multiple_of(reading.pace);
        if reading.is_mixed || (cannot_wait && self.current.is_publishable()) {
            self.nodes = Some(reading.nodes);
            if reading.is_agreed {
                self.counts.set(reading.counts.clone());
            } else if is_due && reading.is_new {
                self.counts.push(reading.counts.clone());
            }
            if is_amended && is_due && reading.is_new {
                self.statistics.push(reading.statistics.clone());
            } else if !is_amended && self.previous.is_none() {
                self.statistics.set(reading.statistics.clone());
            }
        }
        let steady = Totals {
            level_counts: self.counts.get().unwrap_or_default(),
            statistics: self.statistics.get().unwrap_or_default(),
            weight: self.statistics.get().map_or(0.0, |_| 1.0),
            exact: reading.is_agreed,
        };
        self.previous.iter_mut().for_each(|(previous, _)| previous.learner.follow_counts(&steady));
        let feeds_back = self.method.statistics_len() > 0 || self.method.exchanges_beliefs();
        if !feeds_back || reading.may_learn {
            self.current.step(&if is_amended { steady } else { reading.totals() });
        }
        let is_settled = self.current.learner.settled();
        self.settled_rounds = if is_settled { self.settled_rounds.saturating_add(1) } else { 0 };
        self.rounds_to_settle = if feeds_back { (reading.pace - 1) * STILL_PER_PACE } else { 0 };
    }

    /// The probabilities in `belief`, if it has any for this node.
    pub(crate) fn check<'a>(&self, belief: &'a Belief) -> Result<Option<&'a [f64]>, CloseReason> {
        let fits =
            |it: &[f64]| it.len() == self.method.message_len() && it.iter().all(|p| p.is_finite());
        match belief.probabilities.as_deref() {
            Some(it) if !fits(it) => Err(CloseReason::bad_message("an impossible belief")),
            probabilities => Ok(probabilities.filter(|_| belief.route == Route::Direct)),
        }
    }

    /// Sends the beliefs that have moved. If our learner has restarted with the fallback floor, it
    /// also tells each link of the overlay so, once.
    pub(crate) fn tell(
        &mut self,
        cluster: &Cluster,
        epoch: Epoch,
        frames: &mut VecDeque<Transmit>,
    ) {
        if self.current.learner.has_fallen_back() {
            let links = cluster.overlay.links().filter(|link| cluster.has_room(*link));
            for link in links.filter(|link| self.told_of_fallback.insert(*link)) {
                frames.push_back(Transmit::Frame(
                    link,
                    Message::Fallback(epoch),
                    Confirm::Eventually,
                ));
            }
        }
        if !self.method.exchanges_beliefs() {
            return;
        }
        for (neighbour, belief) in self.current.take_moved_beliefs() {
            let (route, probabilities) = (Route::Direct, Some(belief));
            let belief = Belief { epoch, route, given: None, received: None, probabilities };
            self.beliefs.insert(neighbour, Message::Belief(belief));
        }
    }

    /// Begins to serve the current learner once push-sum has its `result`. That is done sooner, as
    /// soon as the sums `are_mixed`, if the previous one has no verdict or is too old. A node that
    /// `cannot_wait` does not even wait for that, since a faulty member may keep a probing cluster
    /// from mixing. Returns whether this call began to serve it.
    pub(crate) fn publish(
        &mut self,
        now: Time,
        epoch: Epoch,
        result: Option<&Census>,
        are_mixed: bool,
        cannot_wait: bool,
    ) -> bool {
        if let Some(census) = result.cloned() {
            let parameters = self.current.learner.parameters();
            self.last_result = Some(EpochResult { epoch, census, parameters });
        }
        let Some((previous, since)) = &self.previous else { return false };
        let is_wanting = !previous.is_published || now >= *since + RESULT_SERVED;
        let is_overdue = cannot_wait || (is_wanting && are_mixed);
        if result.is_some() || (is_overdue && self.current.is_publishable()) {
            (self.current.is_published, self.previous) = (true, None);
        }
        self.previous.is_none()
    }
}

#[cfg(test)]
mod tests;

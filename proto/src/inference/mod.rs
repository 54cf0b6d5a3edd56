//! This node's share of fitting the model, and the result that it serves.
//!
//! Each epoch starts with a new learner, so a converged result depends on the scores and the members
//! alone. The last result is served until the next is good enough.

mod beliefs;
mod local;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use infer::{Level, Method, Name, Parameters};

pub(crate) use self::beliefs::{SentBeliefs, check_belief, is_belief};
pub(crate) use self::local::LocalInference;
use crate::Time;
use crate::push_sum::{Census, Estimate, Terms};
use crate::scores::Ledger;
use crate::transport::Transport;
use crate::wire::{Belief, Epoch, Route};

/// How long the last result is served while the next one does not come.
const SERVED_FOR: Duration = Duration::from_secs(10);

/// The last converged result.
#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub(crate) epoch: Epoch,
    pub(crate) census: Census,
    pub(crate) parameters: Parameters,
    /// When it was last known to hold.
    at: Time,
}

impl Outcome {
    pub(crate) fn is_recent(&self, now: Time) -> bool {
        now < self.at + SERVED_FOR
    }
}

pub(crate) struct Inference {
    name: Name,
    method: Arc<Method>,
    current: LocalInference,
    /// Whether the current epoch's verdict is good enough to serve.
    is_published: bool,
    /// An earlier epoch's, which is served until then.
    previous: Option<LocalInference>,
    outcome: Option<Outcome>,
    /// Our probe scores as they stood when the epoch began. They travel with our beliefs.
    probe_scores: BTreeMap<Name, Level>,
    sent: SentBeliefs,
}

impl Inference {
    pub(crate) fn new(name: Name, method: Arc<Method>) -> Self {
        let current = LocalInference::new(method.clone(), name.clone());
        let (previous, outcome, probe_scores, sent) = Default::default();
        Self { name, method, current, is_published: false, previous, outcome, probe_scores, sent }
    }

    pub(crate) fn current(&self) -> &LocalInference {
        &self.current
    }

    pub(crate) fn is_published(&self) -> bool {
        self.is_published
    }

    /// The inference whose verdict is served.
    pub(crate) fn served(&self) -> &LocalInference {
        self.previous.as_ref().unwrap_or(&self.current)
    }

    /// Whether any epoch has given a verdict yet.
    pub(crate) fn has_verdict(&self) -> bool {
        self.is_published || self.previous.is_some()
    }

    pub(crate) fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_ref()
    }

    pub(crate) fn probe_scores(&self) -> &BTreeMap<Name, Level> {
        &self.probe_scores
    }

    pub(crate) fn terms(&self) -> Terms {
        let mut counts = vec![0.0; self.method.levels()];
        self.current.received().for_each(|(_, level)| counts[usize::from(level)] += 1.0);
        Terms { counts, statistics: self.current.learner().statistics().to_vec() }
    }

    pub(crate) fn begin_epoch(
        &mut self,
        ledger: &Ledger,
        probe_scores: BTreeMap<Name, Level>,
        transport: &mut Transport,
    ) {
        let mut new = LocalInference::new(self.method.clone(), self.name.clone());
        ledger.given().for_each(|entry| new.add_scores(entry.peer, Some(entry.level), None));
        ledger.received().for_each(|entry| new.add_scores(entry.peer, None, Some(entry.level)));
        probe_scores.iter().for_each(|(peer, level)| new.add_scores(peer, Some(*level), None));
        let old = std::mem::replace(&mut self.current, new);
        if std::mem::take(&mut self.is_published) {
            self.previous = Some(old);
        }
        (self.probe_scores, self.sent) = (probe_scores, SentBeliefs::default());
        transport.outbox_mut().withdraw_all(is_belief);
    }

    /// Takes a belief that is meant for this node.
    pub(crate) fn handle_belief(&mut self, sender: &Name, belief: &Belief) {
        let probabilities = belief.probabilities.as_deref();
        match &belief.route {
            Route::Direct => {
                self.current.add_scores(sender, None, belief.given);
                self.current.hear(sender, probabilities, false);
            }
            Route::FromWard(ward) => self.current.hear(ward, probabilities, true),
            Route::ToWard(_) => {}
        }
    }

    /// Takes one step of descent on the totals as they look now.
    pub(crate) fn step(&mut self, estimate: &Estimate) {
        self.current.step(&estimate.totals());
    }

    pub(crate) fn send_beliefs(&mut self, epoch: Epoch, transport: &mut Transport) {
        if !self.method.exchanges_beliefs() && self.probe_scores.is_empty() {
            return;
        }
        for neighbour in self.current.ties().keys() {
            let given = self.probe_scores.get(neighbour).copied();
            let probabilities = self.current.learner().message_for(neighbour);
            let belief =
                Belief { epoch, route: Route::Direct, given, received: None, probabilities };
            self.sent.send(neighbour, belief, &self.method, transport);
        }
    }

    /// Serves this epoch's verdict once push-sum has its `result`, or sooner if the last one is too
    /// old or the cluster `cannot_wait` for its sick members.
    pub(crate) fn publish(
        &mut self,
        now: Time,
        epoch: Epoch,
        result: Option<&Census>,
        cannot_wait: bool,
    ) {
        if let Some(census) = result.cloned() {
            let parameters = self.current.learner().parameters();
            self.outcome = Some(Outcome { epoch, census, parameters, at: now });
        }
        let is_overdue = cannot_wait || self.outcome.as_ref().is_none_or(|it| !it.is_recent(now));
        if result.is_some() || (is_overdue && self.current.is_publishable()) {
            (self.is_published, self.previous) = (true, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use infer::{Classifier, Settings};

    use super::*;
    use crate::scores::Edit;
    use crate::testing::{Bench, NOW, ledger, method, name};

    const EPOCH: Epoch = Epoch { number: 1, refresh: 0, tie_break: 0 };

    fn scoring(peers: &[&str]) -> Ledger {
        let mut ledger = ledger();
        for peer in peers {
            ledger.commit(ledger.stage(Edit::Set(name(peer), Some(1.0))).unwrap());
        }
        ledger
    }

    #[test]
    fn the_last_verdict_is_served_until_the_next_epoch_has_its_own() {
        let (mut inference, mut bench) = (Inference::new(name("me"), method()), Bench::new(&[]));
        let census = Census { nodes: 1.0, counts: vec![0.0; 5] };
        inference.begin_epoch(&scoring(&["a"]), BTreeMap::new(), &mut bench.transport);
        inference.publish(NOW, EPOCH, Some(&census), false);
        inference.begin_epoch(&scoring(&["a", "b"]), BTreeMap::new(), &mut bench.transport);
        inference.publish(NOW, EPOCH, None, false);
        assert_eq!(inference.served().opinion().given, 1);
        inference.publish(NOW, EPOCH, Some(&census), false);
        assert_eq!(inference.served().opinion().given, 2);
    }

    #[test]
    fn a_belief_that_has_not_moved_is_sent_once_in_each_epoch() {
        let settings = Settings { classifier: Some(Classifier::Network), ..Settings::default() };
        let mut inference = Inference::new(name("me"), Arc::new(settings.resolve().unwrap()));
        let mut bench = Bench::new(&["a"]);
        for _ in 0..2 {
            inference.begin_epoch(&ledger(), [(name("a"), 0)].into(), &mut bench.transport);
            for _ in 0..3 {
                inference.send_beliefs(EPOCH, &mut bench.transport);
                bench.transport.flush_outbox(NOW, &bench.members);
            }
            assert_eq!(bench.sent().len(), 1);
        }
    }
}

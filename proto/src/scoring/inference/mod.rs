//! This node's share of fitting the model, and the result that it serves.
//!
//! Each epoch starts with a new learner, so a converged result depends on the scores and the members
//! alone. The last result is served until the next is good enough.

mod local;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use infer::{Method, Name, Parameters, Tie};

use self::local::LocalInference;
use crate::Time;
use crate::cluster::{Cluster, Confirm, LinkId, Outbox, Transmit, Urgency};
use crate::scoring::feed::FedScores;
use crate::scoring::ledger::Ledger;
use crate::scoring::push_sum::{Census, Terms};
use crate::time::RESULT_SERVED;
use crate::wire::{Belief, CloseReason, Epoch, Message, Route};

/// The last converged result.
#[derive(Clone, Debug)]
pub(crate) struct EpochResult {
    pub(crate) epoch: Epoch,
    pub(crate) census: Census,
    pub(crate) parameters: Parameters,
    /// When it was last known to hold.
    at: Time,
}

impl EpochResult {
    pub(crate) fn is_recent(&self, now: Time) -> bool {
        now < self.at + RESULT_SERVED
    }
}

pub(crate) struct Inference {
    name: Name,
    method: Arc<Method>,
    pub(super) current: LocalInference,
    /// Whether the current epoch's verdict is good enough to serve.
    is_published: bool,
    /// The inference of an earlier epoch, which is served until the current one is good enough.
    previous: Option<LocalInference>,
    pub(super) last_result: Option<EpochResult>,
    pub(super) beliefs: Outbox,
    /// The links that have been told of the fallback in the current epoch.
    told_of_fallback: BTreeSet<LinkId>,
}

impl Inference {
    pub(crate) fn new(name: Name, method: Arc<Method>) -> Self {
        let current = LocalInference::new(method.clone(), name.clone(), BTreeMap::new());
        Self {
            name,
            method,
            current,
            is_published: false,
            previous: None,
            last_result: None,
            beliefs: Outbox::new(Urgency::Background),
            told_of_fallback: BTreeSet::new(),
        }
    }

    /// Whether the estimate still moves, or a neighbour has yet to hear that it did.
    pub(crate) fn is_learning(&self, cluster: &Cluster) -> bool {
        !self.current.learner.settled() || cluster.is_delivering(&self.beliefs)
    }

    /// The inference whose verdict is served.
    pub(crate) fn served(&self) -> &LocalInference {
        self.previous.as_ref().unwrap_or(&self.current)
    }

    /// Whether any epoch has given a verdict yet.
    pub(crate) fn has_verdict(&self) -> bool {
        self.is_published || self.previous.is_some()
    }

    pub(crate) fn terms(&self) -> Terms {
        let mut counts = vec![0.0; self.method.levels()];
        self.current.received().for_each(|(_, level)| counts[usize::from(level)] += 1.0);
        Terms { counts, statistics: self.current.learner.statistics().to_vec() }
    }

    pub(crate) fn begin_epoch(&mut self, ledger: &Ledger, fed: &FedScores) {
        // Each scorer has the last word. So our stated scores override our fed ones, while fed scores
        // that we received override what our own file says about them.
        let given = fed.given.iter().map(|(peer, level)| (peer, *level));
        let given = given.chain(ledger.given().map(|entry| (entry.peer, entry.level)));
        let received = ledger.received().map(|entry| (entry.peer, entry.level));
        let received = received.chain(fed.received.iter().map(|(peer, level)| (peer, *level)));
        let mut ties = BTreeMap::<Name, Tie>::new();
        given.for_each(|(peer, level)| ties.entry(peer.clone()).or_default().given = Some(level));
        received
            .for_each(|(peer, level)| ties.entry(peer.clone()).or_default().received = Some(level));
        let new = LocalInference::new(self.method.clone(), self.name.clone(), ties);
        let old = std::mem::replace(&mut self.current, new);
        if std::mem::take(&mut self.is_published) {
            self.previous = Some(old);
        }
        self.told_of_fallback.clear();
        self.beliefs.clear();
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
        for (neighbour, belief) in self.current.take_moved_beliefs(&self.method) {
            let (route, probabilities) = (Route::Direct, Some(belief));
            let belief = Belief { epoch, route, given: None, received: None, probabilities };
            self.beliefs.insert(neighbour, Message::Belief(belief));
        }
    }

    /// Begins to serve this epoch's verdict once push-sum has its `result`. A provisional verdict
    /// is served sooner if the last result is too old, or if the node `cannot_wait`, since a faulty
    /// member may keep a probing cluster from converging. Returns whether this call began to serve
    /// it.
    pub(crate) fn publish(
        &mut self,
        now: Time,
        epoch: Epoch,
        result: Option<&Census>,
        cannot_wait: bool,
    ) -> bool {
        let was_published = self.is_published;
        if let Some(census) = result.cloned() {
            let parameters = self.current.learner.parameters();
            self.last_result = Some(EpochResult { epoch, census, parameters, at: now });
        }
        let is_overdue =
            cannot_wait || self.last_result.as_ref().is_none_or(|it| !it.is_recent(now));
        if result.is_some() || (is_overdue && self.current.is_publishable()) {
            (self.is_published, self.previous) = (true, None);
        }
        self.is_published && !was_published
    }
}

#[cfg(test)]
mod tests {
    use infer::{Classifier, Settings, Totals};

    use super::*;
    use crate::cluster::Sender;
    use crate::scoring::ledger::Edit;
    use crate::testing::{NOW, ledger, method, name};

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
        let mut inference = Inference::new(name("me"), method());
        let census = Census { nodes: 1.0, counts: vec![0.0; 5] };
        inference.begin_epoch(&scoring(&["a"]), &FedScores::default());
        inference.publish(NOW, EPOCH, Some(&census), false);
        inference.begin_epoch(&scoring(&["a", "b"]), &FedScores::default());
        inference.publish(NOW, EPOCH, None, false);
        assert_eq!(inference.served().learner.classification().given, 1);
        inference.publish(NOW, EPOCH, Some(&census), false);
        assert_eq!(inference.served().learner.classification().given, 2);
    }

    #[test]
    fn a_belief_that_has_not_moved_is_sent_once_in_each_epoch() {
        let settings = Settings { classifier: Some(Classifier::Network), ..Settings::default() };
        let mut inference = Inference::new(name("me"), Arc::new(settings.resolve().unwrap()));
        let mut cluster = Cluster::linked(&["a"]);
        for _ in 0..2 {
            inference.begin_epoch(&scoring(&["a"]), &FedScores::default());
            let statistics = inference.terms().statistics;
            let (level_counts, statistics) = (&[1.0; 5][..], &statistics[..]);
            while !inference.current.learner.settled() {
                inference.current.step(&Totals {
                    level_counts,
                    statistics,
                    weight: 1.0,
                    exact: true,
                });
            }
            let mut sent = || {
                inference.tell(&cluster, EPOCH, &mut VecDeque::new());
                cluster.sent_by(&mut inference).len()
            };
            assert_eq!([sent(), sent(), sent()], [1, 0, 0]);
        }
    }

    impl Sender for Inference {
        fn poll_transmit(&mut self, _: &Cluster) -> Option<Transmit> {
            None
        }

        fn outboxes(&mut self) -> Vec<&mut Outbox> {
            vec![&mut self.beliefs]
        }
    }
}

use infer::{Classifier, Settings};

use super::*;
use crate::cluster::Sender;
use crate::testing::{NOW, name};

const EPOCH: Epoch = Epoch { number: 1, refresh: 0, tie_break: 0 };
const GIVEN: Tie = Tie { given: Some(1), received: None };

fn inference() -> Inference {
    let method = Settings { classifier: Some(Classifier::Network), ..Settings::default() }
        .resolve()
        .unwrap();
    Inference::new(name("me"), Arc::new(method), Vec::new())
}

/// Begins an epoch with one score, and steps until the learner has settled.
fn settle(inference: &mut Inference, level_counts: &[f64]) {
    inference.begin_epoch(NOW);
    inference.set_tie(&name("a"), GIVEN);
    while !inference.current.learner.settled() {
        inference.current.step(&Totals { level_counts, statistics: &[], weight: 1.0, exact: true });
    }
}

/// One that has published a result, and has begun another epoch with other totals.
fn recounting() -> (Inference, Parameters) {
    let mut inference = inference();
    settle(&mut inference, &[9.0, 0.0, 0.0, 0.0, 1.0]);
    let census = Census { nodes: 1.0, counts: vec![0.0; 5] };
    assert!(inference.publish(NOW, EPOCH, Some(&census), true, false));
    let first = inference.served().learner.parameters();
    settle(&mut inference, &[1.0; 5]);
    assert_ne!(inference.current.learner.parameters(), first);
    (inference, first)
}

#[test]
fn the_last_learner_is_served_until_it_is_too_old_and_the_next_has_mixed() {
    let (mut inference, first) = recounting();
    let mut serves_first = |now, are_mixed| {
        inference.publish(now, EPOCH, None, are_mixed, false);
        inference.served().learner.parameters() == first
    };
    assert!(serves_first(NOW, true) && serves_first(RESULT_SERVED, false));
    assert!(!serves_first(RESULT_SERVED, true));
}

#[test]
fn a_change_of_scores_brings_the_warm_learner_back_with_the_new_score() {
    let (mut inference, first) = recounting();
    inference.set_tie(&name("b"), GIVEN);
    inference.track();
    assert_eq!(inference.current.learner.parameters(), first);
    assert_eq!(inference.served().learner.classification().given, 2);
}

#[test]
fn a_belief_that_has_not_moved_is_sent_once_in_each_epoch() {
    let (mut inference, mut cluster) = (inference(), Cluster::linked(&["a"]));
    for _ in 0..2 {
        settle(&mut inference, &[1.0; 5]);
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

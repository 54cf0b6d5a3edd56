//! The engine on a bare core, with no node around it.

use infer::{Graph, Score as Edge};

use super::*;
use crate::cluster::Change;
use crate::testing::{ledger, method, name, record, seconds};
use crate::wire::{Progress, Standing};

struct Host {
    cluster: Cluster,
    scoring: Scoring,
}

impl Host {
    /// The node `own`, whose only neighbour is `other`.
    fn new(own: &str, other: &str) -> Self {
        let ledger = Ledger::new(name(own), method(), Default::default(), Default::default());
        let rng = rand::SeedableRng::seed_from_u64(own.len() as u64);
        let scoring = Scoring::new(name(own), method(), ledger, Vec::new(), rng);
        Self { cluster: Cluster::gossiping(own, &[other]), scoring }
    }

    fn state(&mut self, about: &str, value: f64) {
        let staged =
            self.scoring.ledger.stage(Edit::Set(vec![(name(about), Some(value))])).unwrap();
        self.scoring.commit(&self.cluster, staged, true);
    }

    fn hear(&mut self, link: LinkId, message: &Message) -> Duration {
        let received = self.cluster.receive(link, message).unwrap();
        let handle = |(peer, it)| self.scoring.handle_message(&self.cluster, link, &peer, it);
        received.map(handle).transpose().unwrap().unwrap_or_default()
    }

    /// Takes `inbox`, runs a round, and returns what it sent.
    fn round(&mut self, now: Time, inbox: &[(LinkId, Message)]) -> Vec<(LinkId, Message)> {
        self.cluster.advance_to(now);
        inbox.iter().for_each(|(link, message)| _ = self.hear(*link, message));
        self.scoring.handle_timeout(&self.cluster);
        let mut sent = self.cluster.sent_by(&mut self.scoring);
        self.cluster.end_round();
        sent.extend(self.cluster.sent());
        sent
    }

    fn counts(&self) -> Vec<f64> {
        self.scoring.summary(&self.cluster).level_counts
    }
}

/// Runs both hosts for ten seconds, and returns what is still being said in the end.
fn run(a: &mut Host, b: &mut Host) -> Vec<(LinkId, Message)> {
    let times = (1..=333).map({
        let start = a.cluster.now();
        move |round| start + Duration::from_millis(30) * round
    });
    times.fold(Vec::new(), |to_a, now| b.round(now, &a.round(now, &to_a)))
}

fn converged() -> (Host, Host) {
    let (mut a, mut bb) = (Host::new("a", "bb"), Host::new("bb", "a"));
    a.state("bb", 4.0);
    bb.state("a", 1.0);
    assert_eq!(run(&mut a, &mut bb), []);
    (a, bb)
}

#[test]
fn two_engines_deliver_their_scores_agree_with_fit_and_fall_silent() {
    let (a, bb) = converged();
    let edges =
        [(0, 1, 4), (1, 0, 1)].map(|(scorer, scored, level)| Edge { scorer, scored, level });
    let (method, graph) = (method(), Graph::new(vec![name("a"), name("bb")], edges.into()));
    let fit = infer::fit(&method, &graph).unwrap();
    for (index, Host { cluster, scoring }) in [a, bb].iter().enumerate() {
        assert_eq!((scoring.obstacle(cluster), scoring.summary(cluster).contributors), (None, 2));
        let verdict = scoring.classification(cluster.name()).unwrap();
        assert!((verdict.probabilities[0] - fit.probabilities(index)[0]).abs() < 1e-3);
        assert!(scoring.held().iter().all(|score| !score.pending));
        assert_eq!(scoring.classification(&name("other")), None);
    }
}

#[test]
fn a_changed_score_moves_the_verdict_at_once_and_the_estimate_once_it_has_mixed() {
    let (mut a, mut bb) = converged();
    let (epoch, counts, link) = (a.scoring.holdings().epoch, a.counts(), a.cluster.link("bb"));
    let verdict = a.scoring.classification(&name("a"));
    a.hear(link, &Message::Score(Score { sequence: 9, value: Some(4.0) }));
    assert_ne!(a.scoring.classification(&name("a")), verdict);
    assert_eq!(a.scoring.obstacle(&a.cluster), Some(Obstacle::Mixing));
    let sent = a.round(a.cluster.now(), &[]);
    assert_eq!(a.counts(), counts);
    sent.iter().for_each(|(link, it)| _ = bb.hear(*link, it));
    run(&mut a, &mut bb);
    assert_eq!((bb.counts(), bb.scoring.holdings().epoch), (vec![0.0, 0.0, 0.0, 0.0, 2.0], epoch));
}

#[test]
fn the_counts_of_the_last_process_are_served_at_first_unless_they_cannot_be_right() {
    let served = |counts: &[f64]| {
        let scoring =
            Scoring::new(name("me"), method(), ledger(), counts.into(), crate::testing::rng());
        (
            scoring.summary(&Cluster::linked(&["a"])).level_counts,
            scoring.parameters().gamma.unwrap(),
        )
    };
    let (counts, gamma) = served(&[9.0, 0.0, 0.0, 0.0, 0.0]);
    assert!(counts[0] == 9.0 && gamma < 1e-3);
    assert_eq!([served(&[9.0]), served(&[f64::NAN; 5])], [served(&[]), served(&[])]);
}

#[test]
fn a_feed_is_counted_without_leaving_converged_and_ends_when_it_is_withdrawn() {
    let (mut a, mut bb) = converged();
    a.scoring.set_feed(Some(FedScores { received: [(name("x"), 2)].into(), given: [].into() }));
    let (epoch, now) = (a.scoring.holdings().epoch, a.cluster.now());
    let refresh = a.round(now, &[]);
    assert_ne!(a.scoring.holdings().epoch, epoch);
    assert_eq!(a.scoring.obstacle(&a.cluster), None);
    a.round(now, &bb.round(now, &refresh)).iter().for_each(|(link, it)| _ = bb.hear(*link, it));
    run(&mut a, &mut bb);
    assert_eq!(bb.counts(), [0.0, 1.0, 1.0, 0.0, 1.0]);

    a.scoring.set_feed(None);
    a.scoring.request_restart(&a.cluster, Trigger::ProbesMoved);
    run(&mut a, &mut bb);
    assert_eq!(bb.counts(), [0.0, 1.0, 0.0, 0.0, 1.0]);
}

#[test]
fn a_peer_that_has_only_just_chosen_a_link_is_told_our_progress_again() {
    let (mut a, _) = converged();
    let (link, epoch, now) = (a.cluster.link("bb"), a.scoring.holdings().epoch, a.cluster.now());
    let totals = a.scoring.push_sum.result().unwrap().digest();
    let mut is_told = |chosen| {
        let progress = Progress { epoch, settled_radius: u8::MAX, totals, chosen };
        let sent = a.round(now, &[(link, Message::Progress(progress))]);
        sent.iter().any(|(_, message)| matches!(message, Message::DetailedProgress(..)))
    };
    assert_eq!([false, true, true].map(&mut is_told), [false, true, false]);
}

#[test]
fn nothing_is_built_for_a_link_without_room() {
    let (mut a, _) = converged();
    a.cluster.charge(a.cluster.link("bb"), seconds(100));
    a.scoring.request_restart(&a.cluster, Trigger::Paused);
    assert_eq!(a.round(a.cluster.now() + seconds(1), &[]), []);
    assert_ne!(a.round(a.cluster.now() + seconds(1000), &[]), []);
}

#[test]
fn a_peer_is_charged_for_each_epoch_that_it_leads_the_node_into() {
    let (mut a, _) = converged();
    let (link, later) = (a.cluster.link("bb"), Epoch { number: 99, refresh: 0, tie_break: 0 });
    let costs = [(); 2].map(|()| a.hear(link, &Message::Fallback(later)));
    assert_eq!(costs, [EPOCH_COST + ENTRY_COST, Duration::ZERO]);
}

#[test]
fn a_statement_is_repeated_to_a_member_that_has_restarted() {
    let mut a = Host::new("a", "b");
    a.state("b", 2.0);
    assert_eq!(a.scoring.obstacle(&a.cluster), Some(Obstacle::Mixing));
    let mut sent = a.cluster.sent_by(&mut a.scoring);
    let [old, new] = [0, 1].map(|boot| record("b", boot.into(), boot, Standing::Alive));
    a.scoring.handle_event(&a.cluster, &ClusterEvent::Member(Change { old: Some(old), new }));
    sent.extend(a.cluster.sent_by(&mut a.scoring));
    let said =
        |sequence| (a.cluster.link("b"), Message::Score(Score { sequence, value: Some(2.0) }));
    assert_eq!(sent, [1, 2].map(said));
}

#[test]
fn a_statement_that_its_correction_has_overtaken_is_ignored() {
    let (mut deliveries, mut ledger) = (Deliveries::new(&ledger()), ledger());
    let mut hear = |boot, sequence, value| {
        let score = Score { sequence, value: Some(value) };
        deliveries.receive((&name("a"), boot), score, &mut ledger)
    };
    assert_eq!([hear(1, 5, 4.0), hear(1, 4, 1.0), hear(2, 1, 3.0)], [true, false, true].map(Ok));
}

use super::*;
use crate::testing::{NOW, hello, method, name, peer, seconds, timers};

/// Push-sum on a node whose overlay is one link, to the node `peer`.
struct End {
    push_sum: PushSum,
    cluster: Cluster,
    peer: &'static str,
    count: f64,
}

impl End {
    fn new(own: &str, peer: &'static str, count: f64) -> Self {
        let cluster = Cluster::gossiping(own, &[peer]);
        let rng = SmallRng::seed_from_u64(count as u64);
        let push_sum = PushSum::new(name(own), &method(), rng);
        Self { push_sum, cluster, peer, count }
    }

    fn round(&mut self, now: Time, inbox: Vec<(LinkId, Message)>) -> Vec<(LinkId, Message)> {
        let Self { push_sum, cluster, .. } = self;
        cluster.advance_to(now);
        let (link, peer) = (cluster.link(self.peer), &peer(self.peer));
        for (_, message) in inbox {
            match message {
                Message::NumberedShare(share, number) => {
                    push_sum.handle_share(now, link, peer, share, Some(number)).unwrap();
                }
                Message::Taken(epoch, number) => push_sum.handle_taken(peer, epoch, number),
                Message::DetailedProgress(progress, detail) => {
                    push_sum.handle_progress(now, link, peer, (progress, Some(detail)));
                }
                Message::EpochCause(cause) => push_sum.handle_cause(now, link, peer, cause),
                other => panic!("{other:?}"),
            }
        }
        push_sum.restart_if_due(now, &timers(), Duration::ZERO);
        push_sum.contribute(Terms { counts: vec![self.count; 5], statistics: vec![] });
        push_sum.review(cluster);
        push_sum.read(cluster);
        push_sum.check_convergence(cluster, None, true);
        let mut frames = VecDeque::new();
        push_sum.push(cluster, &mut frames);
        push_sum.tell(cluster, &mut frames);
        frames.into_iter().for_each(|frame| cluster.transmit(frame));
        cluster.sent()
    }
}

/// Runs both ends, and returns what is still being said in the end.
fn run(now: Time, a: &mut End, b: &mut End) -> Vec<(LinkId, Message)> {
    (0..50).fold(Vec::new(), |to_a, _| b.round(now, a.round(now, to_a)))
}

fn converged() -> (End, End) {
    let (mut a, mut b) = (End::new("a", "b", 1.0), End::new("b", "a", 2.0));
    assert_eq!(run(NOW, &mut a, &mut b), []);
    (a, b)
}

#[test]
fn two_nodes_reach_the_exact_totals_and_fall_silent() {
    let (a, b) = converged();
    let exact = Census { nodes: 2.0, counts: vec![3.0; 5] };
    assert_eq!([a.push_sum.result(), b.push_sum.result()], [Some(&exact); 2]);
}

#[test]
fn the_cause_of_an_epoch_reaches_those_that_follow_it() {
    let (mut a, mut b) = converged();
    let before = b.push_sum.history().0;
    a.count = 5.0;
    a.push_sum.request_restart(NOW, Trigger::ScoreChanged, None);
    run(seconds(2), &mut a, &mut b);
    let cause = Cause { trigger: Trigger::ScoreChanged, node: name("a"), peer: None };
    assert_eq!(b.push_sum.history(), (before + 1, &cause));
    assert_eq!(b.push_sum.result().unwrap().counts, [7.0; 5]);
}

#[test]
fn a_changed_term_is_counted_in_the_same_epoch() {
    let (mut a, mut b) = converged();
    let epoch = b.push_sum.epoch();
    a.count = 5.0;
    a.push_sum.note_amended();
    assert_eq!(run(NOW, &mut a, &mut b), []);
    assert_eq!((b.push_sum.epoch(), b.push_sum.is_amended()), (epoch, true));
    assert_eq!(b.push_sum.result().unwrap().counts, [7.0; 5]);
}

impl End {
    fn lose_link(&mut self) {
        self.cluster.lose(self.cluster.link(self.peer));
        self.cluster.drain().iter().for_each(|event| self.push_sum.handle_event(NOW, event));
    }

    fn mend_link(&mut self) {
        self.cluster.greet(self.peer, hello()).unwrap();
        self.cluster.begin_round();
        self.cluster.drain();
        self.cluster.sent();
    }
}

#[test]
fn a_share_counts_once_whether_it_or_its_confirmation_was_lost_with_the_link() {
    for has_arrived in [false, true] {
        let (mut a, mut b) = converged();
        let epoch = a.push_sum.epoch();
        a.count = 5.0;
        let sent = a.round(NOW, Vec::new());
        b.round(NOW, if has_arrived { sent } else { Vec::new() });
        for end in [&mut a, &mut b] {
            end.lose_link();
            end.mend_link();
        }
        assert_eq!(run(NOW, &mut a, &mut b), []);
        assert_eq!(
            (b.push_sum.epoch(), &b.push_sum.result().unwrap().counts[..]),
            (epoch, &[7.0; 5][..])
        );
    }
}

#[test]
fn a_neighbour_whose_link_stays_broken_is_given_up_when_the_patience_ends() {
    let (mut a, _) = converged();
    a.lose_link();
    let mut is_restarting_at = |second| {
        a.cluster.advance_to(seconds(second));
        a.push_sum.review(&a.cluster);
        a.push_sum.is_restarting()
    };
    assert_eq!([2, 3].map(&mut is_restarting_at), [false, true]);
}

#[test]
fn a_link_that_takes_nothing_draws_off_only_half_of_the_mass() {
    let (mut a, _) = converged();
    let before = a.push_sum.sums.held.node_weight;
    a.count = 5.0;
    (0..10).for_each(|_| _ = a.round(NOW, Vec::new()));
    assert_eq!(a.push_sum.sums.held.node_weight, before / 2.0);
}

#[test]
fn a_node_with_no_way_to_the_initiator_asks_for_a_new_epoch() {
    let (a, b) = converged();
    let mut follower = if a.push_sum.termination.depth == 0 { b } else { a };
    follower.push_sum.neighbours = Neighbours::new();
    follower.push_sum.note_amended();
    follower.push_sum.review(&follower.cluster);
    assert!(follower.push_sum.is_restarting());
}

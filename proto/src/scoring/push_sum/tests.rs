use super::*;
use crate::testing::{NOW, method, name, seconds, timers};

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
        let (link, peer) = (cluster.link(self.peer), &name(self.peer));
        for (_, message) in inbox {
            match message {
                Message::Share(share) => push_sum.handle_share(now, link, peer, &share).unwrap(),
                Message::Progress(it) => push_sum.handle_progress(now, link, peer, it),
                Message::EpochCause(cause) => push_sum.handle_cause(now, link, peer, cause),
                other => panic!("{other:?}"),
            }
        }
        push_sum.restart_if_due(now, &timers(), Duration::ZERO);
        push_sum.contribute(Terms { counts: vec![self.count; 5], statistics: vec![] });
        push_sum.read(cluster);
        push_sum.check_convergence(cluster, None);
        let mut frames = VecDeque::new();
        push_sum.push(cluster, &mut frames);
        push_sum.tell_progress(cluster, &mut frames);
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
fn the_loss_of_a_neighbour_asks_for_a_new_epoch() {
    let (mut a, _) = converged();
    let (link, peer) = (a.cluster.link("b"), name("b"));
    a.push_sum.handle_event(
        NOW,
        &ClusterEvent::Closed { link, peer, orderly: true, was_in_overlay: true },
    );
    assert!(a.push_sum.is_restarting());
}

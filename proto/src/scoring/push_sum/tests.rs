use super::*;
use crate::testing::{Bench, NOW, method, name, rng, seconds, timers};

/// Push-sum on a node whose overlay is one link, to the node `peer`.
struct End {
    push_sum: PushSum,
    overlay: Overlay,
    bench: Bench,
    peer: &'static str,
    count: f64,
}

impl End {
    fn new(own: &str, peer: &'static str, count: f64) -> Self {
        let (mut overlay, mut bench) = (Overlay::new(rng()), Bench::new(&[peer]));
        overlay.fill(NOW, &mut bench.transport, &bench.members);
        let rng = SmallRng::seed_from_u64(count as u64);
        let push_sum = PushSum::new(name(own), &method(), &timers(), false, rng);
        Self { push_sum, overlay, bench, peer, count }
    }

    fn round(&mut self, now: Time, inbox: Vec<(LinkId, Message)>) -> Vec<(LinkId, Message)> {
        let Self { push_sum, overlay, bench, .. } = self;
        let (link, peer) = (bench.link(self.peer), &name(self.peer));
        for (_, message) in inbox {
            match message {
                Message::Share(share) => push_sum.handle_share(now, link, peer, &share).unwrap(),
                Message::Progress(it) => push_sum.handle_progress(now, link, peer, it, false),
                Message::EpochCause(cause) => push_sum.handle_cause(now, link, peer, cause),
                other => panic!("{other:?}"),
            }
        }
        push_sum.restart_if_due(now);
        push_sum.contribute(Terms { counts: vec![self.count; 5], statistics: vec![] });
        push_sum.read(now, 2, overlay);
        push_sum.check_convergence(now, 2, overlay, None);
        push_sum.push(now, overlay, &mut bench.transport);
        push_sum.tell_progress(overlay, &mut bench.transport);
        bench.sent()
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
    a.push_sum.handle_closed(NOW, a.bench.link("b"), &name("b"), true, &a.overlay);
    assert!(a.push_sum.is_restarting());
}

use super::*;
use crate::cluster::Cluster;
use crate::testing::{NOW, hello, name, record, seconds};
use crate::time::{CHECK_TIMEOUT, STALL};
use crate::wire::{Score, Standing};

fn score(sequence: u64) -> Message {
    Message::Score(Score { sequence, value: None })
}

fn offer(outbox: &mut Outbox, sequence: u64) {
    outbox.insert(name("a"), score(sequence));
}

/// Flushes the outbox, and returns how far the score for `a` has come.
fn flush(cluster: &mut Cluster, outbox: &mut Outbox, now: Time) -> Delivery {
    cluster.transport.flush(now, outbox, &cluster.members);
    outbox.delivery(&name("a"))
}

#[test]
fn a_message_is_sent_again_on_a_new_link_until_it_is_confirmed() {
    let (mut cluster, outbox) = (Cluster::linked(&["a"]), &mut Outbox::new(Urgency::Soon));
    offer(outbox, 1);
    assert_eq!(
        [flush(&mut cluster, outbox, NOW), flush(&mut cluster, outbox, NOW)],
        [Delivery::Underway; 2]
    );
    assert_eq!(cluster.sent(), [(cluster.link("a"), score(1))]);

    cluster.lose(cluster.link("a"));
    assert_eq!(flush(&mut cluster, outbox, NOW), Delivery::Blocked);
    assert_eq!(flush(&mut cluster, outbox, seconds(1)), Delivery::Underway);
    assert!(matches!(cluster.commands()[..], [(_, Command::Dial(_))]));
    let link = cluster.greet("a", hello()).unwrap();
    flush(&mut cluster, outbox, seconds(1));
    cluster.transport.links.send_checks(seconds(1));
    assert_eq!(cluster.sent()[1..], [(link, score(1)), (link, Message::Check)]);
    cluster.receive(link, &Message::Checked).unwrap();
    assert_eq!(flush(&mut cluster, outbox, seconds(1)), Delivery::Confirmed);
}

#[test]
fn a_newer_message_replaces_an_older_and_is_not_confirmed_by_its_check() {
    let (mut cluster, outbox) = (Cluster::linked(&["a"]), &mut Outbox::new(Urgency::Soon));
    offer(outbox, 1);
    flush(&mut cluster, outbox, NOW);
    cluster.transport.links.send_checks(NOW);
    cluster.sent();
    (2..=3).for_each(|sequence| offer(outbox, sequence));
    flush(&mut cluster, outbox, NOW);
    assert_eq!(cluster.sent(), [(cluster.link("a"), score(3))]);
    cluster.receive(cluster.link("a"), &Message::Checked).unwrap();
    assert_eq!(flush(&mut cluster, outbox, NOW), Delivery::Underway);
}

#[test]
fn a_link_whose_check_goes_unanswered_stalls_and_is_then_closed() {
    let mut cluster = Cluster::linked(&["a"]);
    let link = cluster.link("a");
    cluster.transport.links.send(link, &score(1), Confirm::Soon);
    cluster.transport.links.send_checks(NOW);
    assert_eq!(
        [NOW, STALL].map(|now| cluster.transport.links.is_stalled(now, link)),
        [false, true]
    );
    cluster.transport.close_unused(CHECK_TIMEOUT, |_| true, &cluster.members);
    let closed = TransportEvent::Closed { link, peer: name("a"), orderly: false };
    assert_eq!(cluster.transport.poll_event(), Some(closed));
}

#[test]
fn of_two_processes_with_one_name_the_later_stays() {
    let mut cluster = Cluster::linked(&["a"]);
    let first = cluster.link("a");
    let earlier = cluster.greet("a", Hello { boot: 2, generation: 0, ..hello() });
    assert!(matches!(earlier, Err(CloseReason::DuplicateName(_))));
    assert!(matches!(cluster.sent().last(), Some((link, Message::Namesake(_))) if *link == first));
    let later = cluster.greet("a", Hello { boot: 3, generation: 2, ..hello() }).unwrap();
    assert_eq!(cluster.transport.links.all_to(&name("a")), [later]);
}

#[test]
fn another_model_and_a_link_to_ourselves_are_refused() {
    let mut cluster = Cluster::linked(&[]);
    let other = Hello { method: "other".into(), ..hello() };
    assert_eq!(cluster.greet("a", other), Err(CloseReason::OtherModel("other".into())));
    assert_eq!(cluster.greet("me", hello()), Err(CloseReason::Myself));
}

#[test]
fn only_the_process_in_the_member_list_can_say_goodbye() {
    for (boot, has_left) in [(1, true), (2, false)] {
        let mut cluster = Cluster::linked(&["a"]);
        cluster.members.merge(NOW, record("a", 2, boot, Standing::Alive));
        let goodbye = Closure::Closed(CloseReason::Leaving);
        cluster.transport.handle_closed(NOW, cluster.link("a"), goodbye, &cluster.members);
        assert_eq!(
            cluster.transport.poll_event() == Some(TransportEvent::Left(name("a"))),
            has_left
        );
    }
}

use super::*;
use crate::testing::{Bench, NOW, hello, name, record, seconds};
use crate::time::{CHECK_TIMEOUT, STALL};
use crate::wire::{Score, Standing};

fn score(sequence: u64) -> Message {
    Message::Score(Score { sequence, value: None })
}

fn offer(bench: &mut Bench, sequence: u64) {
    bench.transport.outbox_mut().insert(Topic::Score, name("a"), score(sequence));
}

/// Flushes the outbox, and returns how far the score for `a` has come.
fn flush(bench: &mut Bench, now: Time) -> Delivery {
    bench.transport.flush_outbox(now, &bench.members);
    bench.transport.outbox().delivery(Topic::Score, name("a"))
}

#[test]
fn a_message_is_sent_again_on_a_new_link_until_it_is_confirmed() {
    let mut bench = Bench::new(&["a"]);
    offer(&mut bench, 1);
    assert_eq!([flush(&mut bench, NOW), flush(&mut bench, NOW)], [Delivery::Underway; 2]);
    assert_eq!(bench.sent(), [(bench.link("a"), score(1))]);

    bench.lose(bench.link("a"));
    assert_eq!(flush(&mut bench, NOW), Delivery::Blocked);
    assert_eq!((flush(&mut bench, seconds(1)), bench.dials().len()), (Delivery::Underway, 1));
    let link = bench.greet("a", hello()).unwrap();
    flush(&mut bench, seconds(1));
    bench.transport.send_checks(seconds(1));
    assert_eq!(bench.sent()[1..], [(link, score(1)), (link, Message::Check)]);
    bench.receive(link, &Message::Checked).unwrap();
    assert_eq!(flush(&mut bench, seconds(1)), Delivery::Confirmed);
}

#[test]
fn a_newer_message_replaces_an_older_and_is_not_confirmed_by_its_check() {
    let mut bench = Bench::new(&["a"]);
    offer(&mut bench, 1);
    flush(&mut bench, NOW);
    bench.transport.send_checks(NOW);
    bench.sent();
    (2..=3).for_each(|sequence| offer(&mut bench, sequence));
    flush(&mut bench, NOW);
    assert_eq!(bench.sent(), [(bench.link("a"), score(3))]);
    bench.receive(bench.link("a"), &Message::Checked).unwrap();
    assert_eq!(flush(&mut bench, NOW), Delivery::Underway);
}

#[test]
fn a_link_whose_check_goes_unanswered_stalls_and_is_then_closed() {
    let mut bench = Bench::new(&["a"]);
    let link = bench.link("a");
    bench.transport.send(link, &score(1), Confirm::Soon);
    bench.transport.send_checks(NOW);
    assert_eq!([NOW, STALL].map(|now| bench.transport.is_stalled(now, link)), [false, true]);
    bench.transport.close_unused(CHECK_TIMEOUT, |_| true, &bench.members);
    let closed = Event::Closed { link, peer: name("a"), orderly: false };
    assert_eq!(bench.transport.poll_event(), Some(closed));
}

#[test]
fn of_two_processes_with_one_name_the_later_stays() {
    let mut bench = Bench::new(&["a"]);
    let first = bench.link("a");
    let earlier = bench.greet("a", Hello { boot: 2, generation: 0, ..hello() });
    assert!(matches!(earlier, Err(CloseReason::DuplicateName(_))));
    assert!(matches!(bench.sent().last(), Some((link, Message::Namesake(_))) if *link == first));
    let later = bench.greet("a", Hello { boot: 3, generation: 2, ..hello() }).unwrap();
    assert_eq!(bench.transport.links_to(&name("a")), [later]);
}

#[test]
fn another_model_and_a_link_to_ourselves_are_refused() {
    let mut bench = Bench::new(&[]);
    let other = Hello { method: "other".into(), ..hello() };
    assert_eq!(bench.greet("a", other), Err(CloseReason::OtherModel("other".into())));
    assert_eq!(bench.greet("me", hello()), Err(CloseReason::Myself));
}

#[test]
fn only_the_process_in_the_member_list_can_say_goodbye() {
    for (boot, has_left) in [(1, true), (2, false)] {
        let mut bench = Bench::new(&["a"]);
        bench.members.merge(NOW, record("a", 2, boot, Standing::Alive));
        let goodbye = Closure::Closed(CloseReason::Leaving);
        bench.transport.handle_closed(NOW, bench.link("a"), goodbye, &bench.members);
        assert_eq!(bench.transport.poll_event() == Some(Event::Left(name("a"))), has_left);
    }
}

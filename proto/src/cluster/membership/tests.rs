use rand::SeedableRng;

use super::*;
use crate::testing::{NOW, name, record, seconds, timers};

fn member(text: &str, knowing: &str) -> Membership {
    let identity = record(text, 1, 1, Standing::Alive).identity;
    let mut membership =
        Membership::new(identity, crate::time::SUSPICION, &timers(), SmallRng::seed_from_u64(1));
    membership.merge(NOW, record(knowing, 1, 1, Standing::Alive));
    membership
}

#[test]
fn one_report_of_death_is_only_a_suspicion() {
    let mut a = member("a", "b");
    a.merge(NOW, record("b", 1, 1, Standing::Down));
    assert_eq!(a.standing(&name("b")), Some(Standing::Suspect));
    a.merge(NOW, record("b", 1, 1, Standing::Down));
    assert_eq!((a.standing(&name("b")), a.active()), (Some(Standing::Down), 1));
}

#[test]
fn a_restart_replaces_the_record_and_adds_no_member() {
    let mut a = member("a", "b");
    a.declare(NOW, &name("b"), Standing::Left);
    a.merge(NOW, record("b", 2, 2, Standing::Alive));
    assert_eq!(a.counts(), MemberCounts { alive: 2, ..MemberCounts::default() });
}

#[test]
fn a_suspicion_is_refuted() {
    let mut a = member("a", "b");
    let suspicion = record("a", 1, 1, Standing::Suspect);
    a.merge(NOW, suspicion.clone());
    let mut news = a.take_news().into_iter().map(|item| item.record);
    assert!(news.any(|news| news.name() == &name("a") && news.supersedes(&suspicion)));
}

#[test]
fn a_dead_namesake_is_outbid_and_a_running_one_is_not() {
    let mut a = member("a", "b");
    a.merge(NOW, record("a", 1 << 63, 9, Standing::Alive));
    assert_eq!(a.myself().identity.generation, 1);
    let dead = record("a", 1 << 63, 9, Standing::Down);
    a.merge(NOW, dead.clone());
    assert!(a.myself().supersedes(&dead));
}

#[test]
fn a_packet_counts_only_from_the_member_that_it_names() {
    let (mut a, mut b) = (member("a", "b"), member("b", "a"));
    a.handle_timeout(NOW, &timers(), false);
    a.handle_timeout(SWIM_PERIOD, &timers(), false);
    let ping = std::iter::from_fn(|| a.poll_event()).find_map(|event| match event {
        MembershipEvent::Send { packet, .. } => Some(packet),
        _ => None,
    });
    let ping = ping.unwrap();
    assert!(b.handle_packet(NOW, &name("c"), &ping).is_err());
    assert!(b.handle_packet(NOW, &name("a"), &ping).is_ok());
}

#[test]
fn a_short_probe_stands_for_the_whole_one_only_from_the_process_in_the_list() {
    let (mut a, b) = (member("a", "b"), member("b", "a"));
    a.handle_timeout(NOW, &timers(), false);
    a.handle_timeout(SWIM_PERIOD, &timers(), false);
    let sent = std::iter::from_fn(|| a.poll_event()).find_map(|event| match event {
        MembershipEvent::Send { packet, short, .. } => Some((packet, short?)),
        _ => None,
    });
    let (whole, short) = sent.unwrap();
    assert_eq!(b.expand(&name("a"), 1, short).unwrap(), Packet::parse(&whole).unwrap().bare);
    assert_eq!(b.expand(&name("a"), 2, short), None);
}

#[test]
fn a_full_list_takes_a_new_member_only_in_place_of_a_stopped_one() {
    let mut a = member("a", "b");
    for index in 2..limits::MEMBERS {
        a.merge(NOW, record(&index.to_string(), 1, 1, Standing::Alive));
    }
    a.handle_timeout(NOW, &timers(), false);
    assert_eq!((a.active(), a.foca.num_members()), (limits::MEMBERS, WATCHED));
    let late = record("late", 1, 1, Standing::Alive);
    a.merge(NOW, late.clone());
    assert_eq!(a.get(late.name()), None);
    a.declare(NOW, &name("b"), Standing::Left);
    a.merge(NOW, late.clone());
    assert_eq!((a.get(late.name()), a.get(&name("b"))), (Some(&late), None));
}

/// `a`, which weighs hearsay, and holds a signed report of `b`.
fn guarded() -> Membership {
    let mut a = member("a", "liar");
    a.is_guarded = true;
    a.handle_signed(NOW, &record("b", 1, 1, Standing::Alive).identity, false, Duration::ZERO);
    a
}

fn rumour(membership: &mut Membership, second: u64, record: Record) -> Option<Standing> {
    membership.hear(seconds(second), &name("liar"), record.clone());
    let due = membership.guard.take_due(seconds(second));
    due.into_iter().for_each(|record| membership.impose(seconds(second), record));
    membership.standing(record.name())
}

#[test]
fn nobody_is_invented_replaced_or_retired_on_anothers_word() {
    let mut a = guarded();
    for forged in [record("b", 2, 9, Standing::Alive), record("b", 1, 1, Standing::Left)] {
        rumour(&mut a, 0, forged);
        assert_eq!(a.get(&name("b")), Some(&record("b", 1, 1, Standing::Alive)));
    }
    assert_eq!(rumour(&mut a, 0, record("ghost", 1, 1, Standing::Alive)), None);
    a.hear(NOW, &name("ghost"), record("ghost", 1, 1, Standing::Alive));
    assert!(a.is_active(&name("ghost")));
}

#[test]
fn a_member_is_down_or_forgotten_only_once_it_has_had_time_to_object() {
    for standing in [Standing::Down, Standing::Forgotten] {
        let (mut a, gone) = (guarded(), record("b", 1, 1, standing));
        assert_eq!([0, 1].map(|at| rumour(&mut a, at, gone.clone())), [Some(Standing::Suspect); 2]);
        rumour(&mut a, 1, Record { incarnation: 1, ..gone.with(Standing::Alive) });
        assert_eq!(rumour(&mut a, 3, gone.clone()), Some(Standing::Suspect));
        assert_eq!(rumour(&mut a, 5, gone), Some(standing));
    }
}

#[test]
fn a_later_report_refutes_a_death_and_an_earlier_one_does_not() {
    let (mut a, down) = (guarded(), record("b", 1, 1, Standing::Down));
    assert_eq!([0, 3].map(|at| rumour(&mut a, at, down.clone()))[1], Some(Standing::Down));
    for (age, is_alive) in [(18, false), (1, true)] {
        a.handle_signed(seconds(20), &down.identity, false, seconds(age));
        assert_eq!(a.is_active(down.name()), is_alive);
    }
}

#[test]
fn rumours_that_are_refuted_again_and_again_go_unheeded_until_reports_agree() {
    let mut a = guarded();
    let b = |incarnation, standing| Record { incarnation, ..record("b", 1, 1, standing) };
    let heeded = (0..100).filter(|turn| {
        let standing = rumour(&mut a, u64::from(*turn), b(*turn, Standing::Suspect));
        rumour(&mut a, u64::from(*turn), b(turn + 1, Standing::Alive));
        standing == Some(Standing::Suspect)
    });
    assert_eq!(heeded.count(), 4);
    a.corroborate(&name("b"));
    assert_eq!(rumour(&mut a, 100, b(100, Standing::Suspect)), Some(Standing::Suspect));
}

#[test]
fn ever_newer_suspicions_do_not_put_off_a_death() {
    let mut a = guarded();
    let b = |incarnation, standing| Record { incarnation, ..record("b", 1, 1, standing) };
    rumour(&mut a, 0, b(0, Standing::Down));
    let standings = [1, 3].map(|at| rumour(&mut a, at.into(), b(at, Standing::Suspect)));
    assert_eq!(standings, [Some(Standing::Suspect), Some(Standing::Down)]);
}

#[test]
fn invented_members_get_few_handshakes() {
    let mut a = guarded();
    (0..1000)
        .for_each(|index| _ = rumour(&mut a, 0, record(&index.to_string(), 1, 1, Standing::Alive)));
    (0..=60).for_each(|second| a.handle_timeout(seconds(second), &timers(), false));
    let events = std::iter::from_fn(|| a.poll_event());
    assert!(
        (60..80).contains(&events.filter(|it| matches!(it, MembershipEvent::Verify(_))).count())
    );
}

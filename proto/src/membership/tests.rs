use rand::SeedableRng;

use super::*;
use crate::testing::{NOW, name, record, timers};

fn member(text: &str, knowing: &str) -> Membership {
    let identity = record(text, 1, 1, Standing::Alive).identity;
    let mut membership = Membership::new(identity, &timers(), SmallRng::seed_from_u64(1));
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
    let [wire::Message::Members(news)] = &a.take_news()[..] else { panic!("no news") };
    assert!(news.iter().any(|news| news.name() == &name("a") && news.supersedes(&suspicion)));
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
    a.handle_timeout(NOW, 1.0);
    a.handle_timeout(timers().swim_period, 1.0);
    let ping = std::iter::from_fn(|| a.poll_event()).find_map(|event| match event {
        Event::Send { packet, .. } => Some(packet),
        _ => None,
    });
    let ping = ping.unwrap();
    assert!(b.handle_packet(NOW, &name("c"), &ping).is_err());
    assert!(b.handle_packet(NOW, &name("a"), &ping).is_ok());
}

#[test]
fn a_full_list_takes_a_new_member_only_in_place_of_a_stopped_one() {
    let mut a = member("a", "b");
    for index in 2..limits::MEMBERS {
        a.merge(NOW, record(&index.to_string(), 1, 1, Standing::Alive));
    }
    a.handle_timeout(NOW, 1.0);
    assert_eq!((a.active(), a.foca.num_members()), (limits::MEMBERS, WATCHED));
    let late = record("late", 1, 1, Standing::Alive);
    a.merge(NOW, late.clone());
    assert_eq!(a.get(late.name()), None);
    a.declare(NOW, &name("b"), Standing::Left);
    a.merge(NOW, late.clone());
    assert_eq!((a.get(late.name()), a.get(&name("b"))), (Some(&late), None));
}

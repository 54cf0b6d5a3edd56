//! The table over time, in a room of five whose reports are written by hand.

use infer::diagnosis::{
    self, Check, Counts, MAIN_CHECK, Member, Presence, Report, Role, State, Test,
};

use super::*;
use crate::testing::{name, timers};

const HOSTS: [&str; 5] = ["a", "b", "c", "d", "e"];
const LIFETIME: Duration = Duration::from_secs(100);

fn at(second: u64) -> Time {
    Time::from_secs(second)
}

/// Has the first `running` hosts report that they reach each other, and not the rest.
fn report(diagnosis: &mut Diagnoser, second: u64, running: usize) -> bool {
    let presence = |host| if host < running { Presence::Running } else { Presence::Down };
    let member = |host| (name(HOSTS[host]), Member { presence: presence(host), can_report: true });
    diagnosis.set_members(at(second), (0..HOSTS.len()).map(member));
    for tester in &HOSTS[..running] {
        let test = |host: usize| {
            let mut test = Test::new(name(HOSTS[host]), Role::Steady);
            (test.spans[0], test.streak) =
                (Counts::of(20, 0.0), if host < running { 0 } else { 9 });
            test
        };
        let tests = (0..HOSTS.len()).map(test).collect();
        let checks = vec![Check { name: MAIN_CHECK.into(), ping: true, tests }];
        let report = Report { checks, lifetime: LIFETIME, ..Report::default() };
        diagnosis.insert(at(second), name(tester), Duration::ZERO, report, true);
    }
    run(diagnosis, second)
}

/// Whether any verdict has changed by `second`.
fn run(diagnosis: &mut Diagnoser, second: u64) -> bool {
    let mut has_changed = false;
    while let Some(due) = diagnosis.poll_timeout().filter(|due| *due <= at(second)) {
        has_changed |= diagnosis.handle_timeout(due, &timers()).unwrap().verdicts;
    }
    has_changed
}

fn started() -> Diagnoser {
    let mut diagnosis = Diagnoser::new(name("a"), None);
    report(&mut diagnosis, 0, 5);
    diagnosis
}

fn state(diagnosis: &Diagnoser, host: &str) -> State {
    diagnosis.outcome().verdict(&name(host)).unwrap().state
}

#[test]
fn a_death_is_a_finding_and_a_verdict_with_its_witnesses() {
    let mut diagnosis = started();
    assert!(report(&mut diagnosis, 1, 4));
    let [dated] = diagnosis.findings().collect::<Vec<_>>()[..] else { panic!("{diagnosis:?}") };
    assert_eq!((state(&diagnosis, "e"), dated.finding.witnesses.len()), (State::Faulty, 4));
    let json = serde_json::to_value(Dated { finding: dated.finding.clone(), since: "noon" });
    let expected = serde_json::json!({
        "about": "host", "name": "e", "nodes": ["e"], "problem": "unreachable", "probability": 0.999,
        "since": "noon", "summary": "e is unreachable, by 4 of 4 testers",
    });
    assert_eq!(json.unwrap(), expected);
}

#[test]
fn a_finding_that_returns_soon_keeps_its_start_and_ends_after_its_hold() {
    let mut diagnosis = started();
    report(&mut diagnosis, 1, 4);
    for (second, running) in [(5, 5), (20, 4), (25, 5)] {
        assert!(!report(&mut diagnosis, second, running));
    }
    assert!(!run(&mut diagnosis, 44));
    assert_eq!(diagnosis.findings().map(|it| it.since).collect::<Vec<_>>(), [at(1)]);
    assert!(run(&mut diagnosis, 45));
    assert_eq!(state(&diagnosis, "e"), State::Healthy);
}

#[test]
fn what_a_minority_found_does_not_outlast_the_minority() {
    let mut diagnosis = started();
    report(&mut diagnosis, 1, 2);
    report(&mut diagnosis, 5, 5);
    assert!(diagnosis.outcome().minority);
    run(&mut diagnosis, 15);
    assert_eq!((diagnosis.outcome().minority, diagnosis.findings().count()), (false, 0));
}

#[test]
fn nothing_is_due_until_the_reports_expire_and_then_nothing_is_known() {
    let mut diagnosis = started();
    assert!(diagnosis.poll_timeout() > Some(LIFETIME));
    run(&mut diagnosis, 101);
    assert_eq!((state(&diagnosis, "b"), diagnosis.poll_timeout()), (State::Unknown, None));
    assert!(diagnosis.explain(at(101), &name("b")).iter().all(|it| !it.counted));
}

#[test]
fn a_saved_table_gives_the_same_outcome() {
    let mut diagnosis = started();
    report(&mut diagnosis, 1, 4);
    let saved = serde_json::to_string(diagnosis.table()).unwrap();
    assert_eq!(&diagnosis::diagnose(&serde_json::from_str(&saved).unwrap()), diagnosis.outcome());
}

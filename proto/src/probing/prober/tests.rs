//! One prober with one peer, and the body of its report.

use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{Member, Presence, Report, Role, Test};
use infer::{ModelName, Settings};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::Time;
use crate::probing::decode_report;
use crate::testing::name;

const MS: Duration = Duration::from_millis(1);

fn method() -> Arc<infer::Method> {
    let settings = Settings { model: Some(ModelName::Diagnosis), ..Settings::default() };
    Arc::new(settings.resolve().unwrap())
}

fn prober(ping: bool) -> Prober {
    let pace = Pace { peers: 8, interval: 500 * MS, timeout: 1000 * MS, window: 20 };
    let labels = [("rack".into(), "r1".into())].into();
    let plan = ProbingPlan { labels, main: Some(pace), ping, ..ProbingPlan::default() };
    let mut prober = Prober::new(Time::ZERO, name("me"), plan, method(), 0);
    let member = Member { presence: Presence::Running, can_report: true };
    prober.set_members(Time::ZERO, [(name("peer"), member)].into_iter());
    prober
}

/// Runs `prober` up to the second `end`, and gives each event to `driver`.
fn run(prober: &mut Prober, end: u64, mut driver: impl FnMut(&mut Prober, Time, ProberEvent)) {
    while prober.poll_timeout() < Time::from_secs(end) {
        let now = prober.poll_timeout();
        prober.handle_timeout(now);
        while let Some(event) = prober.poll_event() {
            driver(prober, now, event);
        }
    }
}

/// A driver whose peer has a link from the second `linked`, and answers every ping in 2 ms.
fn peer(linked: u64) -> impl FnMut(&mut Prober, Time, ProberEvent) {
    move |prober, now, event| match event {
        ProberEvent::Ping { to, sequence } if now.as_secs() < linked => {
            prober.handle_no_link(now, &to, sequence);
        }
        ProberEvent::Ping { to, sequence } | ProberEvent::LargePing { to, sequence, .. } => {
            prober.handle_pong(now + 2 * MS, &to, sequence);
        }
        _ => {}
    }
}

fn test(prober: &Prober) -> &Test {
    &prober.report().checks[0].tests[0]
}

#[test]
fn a_slow_handshake_is_no_loss_but_a_pair_without_a_link_is_silent() {
    let mut prober = prober(true);
    run(&mut prober, 4, peer(12));
    assert_eq!(prober.scores().count(), 0);
    run(&mut prober, 12, peer(12));
    assert!(test(&prober).is_silent());
    run(&mut prober, 30, peer(12));
    assert_eq!((test(&prober).streak, test(&prober).total().failures), (0, 0.0));
}

#[test]
fn a_lagging_prober_accuses_nobody() {
    let mut prober = prober(true);
    run(&mut prober, 30, |prober, now, _| prober.discard_pending(now));
    assert_eq!((test(&prober).streak, prober.scores().count()), (0, 0));
}

#[test]
fn a_prober_that_is_late_itself_sees_a_path_get_quicker_but_not_slower() {
    let mut prober = prober(true);
    let mut end = 0;
    let mut time_seen = |is_late, ms: u32| {
        prober.set_late(is_late);
        end += 20;
        run(&mut prober, end, |prober, now, event| {
            if let ProberEvent::Ping { to, sequence } = event {
                prober.handle_pong(now + ms * MS, &to, sequence);
            }
        });
        test(&prober).round_trip.unwrap().now_ms.round()
    };
    assert_eq!(time_seen(false, 50), 50.0);
    assert_eq!(time_seen(true, 90), 50.0);
    assert_eq!(time_seen(true, 2), 2.0);
    assert_eq!(time_seen(false, 90), 90.0);
}

#[test]
fn a_restart_of_the_subject_drops_its_failures() {
    let mut prober = prober(true);
    run(&mut prober, 20, |_, _, _| ());
    assert_eq!(test(&prober).score.unwrap().level, 4);
    prober.reset(Time::from_secs(20), &name("peer"));
    run(&mut prober, 27, peer(0));
    assert_eq!(prober.scores().next().unwrap().1.level, 0);
}

#[test]
fn large_pings_fill_the_smaller_mtu_and_need_both() {
    for (theirs, expected) in [(Some(1400), Some(1400)), (Some(9000), Some(1500)), (None, None)] {
        let mut prober = prober(true);
        prober.set_mtu(&name("peer"), Some(1500));
        prober.set_peer_mtu(&name("peer"), theirs);
        run(&mut prober, 30, peer(0));
        assert_eq!(test(&prober).large.and_then(|large| large.passes), expected);
    }
}

#[test]
fn a_measured_number_without_cuts_is_a_share_of_failures() {
    let mut prober = prober(false);
    run(&mut prober, 30, |prober, now, event| {
        if let ProberEvent::Check(trial) = event {
            prober.handle_result(now, &trial, TrialResult::Measured(0.25), None);
        }
    });
    assert_eq!((test(&prober).total().rate(), test(&prober).score.unwrap().level), (0.25, 3));
}

#[test]
fn a_check_that_the_driver_never_answers_falls_mute() {
    let mut prober = prober(false);
    run(&mut prober, 30, |_, _, _| ());
    assert!(test(&prober).mute);
}

#[test]
fn a_node_without_probes_publishes_its_labels_and_stated_scores() {
    let labels = [("rack".into(), "r1".into())].into();
    let plan = ProbingPlan { labels, ..ProbingPlan::default() };
    let mut prober = Prober::new(Time::ZERO, name("me"), plan, method(), 0);
    run(&mut prober, 3, |_, _, event| assert!(matches!(event, ProberEvent::Publish { .. })));
    prober.set_stated(Time::from_secs(3), [(name("peer"), 4)].into_iter());
    run(&mut prober, 4, |_, _, _| ());
    let report = prober.report();
    assert_eq!((report.labels.len(), report.checks.len(), report.stated[0].share), (1, 0, 1.0));
}

fn sample() -> Report {
    let mut prober = prober(true);
    prober.set_mtu(&name("peer"), Some(1500));
    prober.set_peer_mtu(&name("peer"), Some(1500));
    prober.set_stated(Time::ZERO, [(name("other"), 2)].into_iter());
    run(&mut prober, 100, peer(0));
    let mut report = prober.report().clone();
    let error = Some("refusé".into());
    report.targets.push(Test { error, mute: true, ..Test::new(name("switch"), Role::Steady) });
    report
}

#[test]
fn a_body_decodes_to_its_report_even_with_later_fields() {
    let mut body = encode_report(&sample());
    assert_eq!(decode_report(&body), Ok(sample()));
    body.extend([1, 2, 3]);
    assert_eq!(decode_report(&body), Ok(sample()));
}

#[test]
fn a_report_that_is_too_large_is_cut_to_fit() {
    let long = |index| name(&format!("{index:0>300}"));
    let targets = (0..1000).map(|index| Test::new(long(index), Role::Steady)).collect();
    let decoded = decode_report(&encode_report(&Report { targets, ..sample() })).unwrap();
    assert!((100..REPORTED_TESTS).contains(&decoded.targets.len()));
}

#[test]
fn a_body_that_repeats_a_subject_is_refused() {
    let targets = vec![Test::new(name("switch"), Role::Steady); 2];
    assert!(decode_report(&encode_report(&Report { targets, ..sample() })).is_err());
}

#[test]
fn a_damaged_body_is_refused_or_decodes_to_a_report_that_encodes_again() {
    let (body, mut rng) = (encode_report(&sample()), SmallRng::seed_from_u64(0));
    assert!((0..body.len()).all(|length| decode_report(&body[..length]).is_err()));
    for _ in 0..5000 {
        let mut body = body.clone();
        for _ in 0..3 {
            let index = rng.random_range(0..body.len());
            body[index] = rng.random();
        }
        if let Ok(report) = decode_report(&body) {
            assert!(decode_report(&encode_report(&report)).is_ok());
        }
    }
}

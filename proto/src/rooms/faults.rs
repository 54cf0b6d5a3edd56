//! Each kind of fault is named in time, alone, and steadily. `SEEDS` sets the runs of each.

use infer::diagnosis::{CaveatKind, State};

use super::Fault::{self, *};
use super::Place::{Host, Link, Uplink};
use super::{Cluster, Layout, setting};

fn room() -> Layout {
    Layout::new(16, 4)
}

fn seeds() -> std::ops::Range<u64> {
    0..setting("SEEDS", 1)
}

/// Requires exactly `expected` within `limit` seconds, and for 40 more. Returns the last run.
#[track_caller]
fn named(layout: &Layout, faults: &[Fault], expected: &[impl ToString], limit: f64) -> Cluster {
    let mut expected: Vec<String> = expected.iter().map(ToString::to_string).collect();
    expected.sort();
    let (mut last, mut times) = (None, Vec::new());
    for seed in seeds() {
        let mut cluster = Cluster::new(layout.clone(), seed);
        faults.iter().for_each(|fault| cluster.inject(*fault));
        times.extend(cluster.run_until(limit, |cluster| cluster.findings() == expected));
        assert_eq!(cluster.findings(), expected, "seed {seed}, {faults:?}, after {limit} s");
        cluster.run(40.0);
        let names = |lines: &[String]| {
            let mut names: Vec<_> =
                lines.iter().map(|it| it.split(' ').next().unwrap().to_owned()).collect();
            names.sort();
            names
        };
        assert_eq!(
            names(&cluster.begun),
            names(&expected),
            "seed {seed}, {faults:?}: {:#?}",
            cluster.log
        );
        assert_eq!(cluster.findings(), expected, "seed {seed}, {faults:?}, later");
        assert!(cluster.wrongs.is_empty(), "seed {seed}, {faults:?}: {:?}", cluster.wrongs);
        last = Some(cluster);
    }
    times.sort_by(f64::total_cmp);
    let (median, worst) = (times[times.len() / 2], times[times.len() - 1]);
    println!(
        "{} hosts, {:?}: median {median} s, worst {worst} s of {limit}",
        layout.hosts,
        &faults[..faults.len().min(2)]
    );
    last.unwrap()
}

fn each(hosts: impl Iterator<Item = usize>, problem: &str) -> Vec<String> {
    hosts.map(|host| format!("h{host} {problem}")).collect()
}

fn state(cluster: &Cluster, name: &str) -> State {
    cluster.outcome().verdict(&crate::testing::name(name)).unwrap().state
}

fn warnings(cluster: &Cluster) -> Vec<CaveatKind> {
    cluster.outcome().warnings.iter().map(|warning| warning.kind).collect()
}

/// The hosts that test `host` steadily.
fn testers(layout: &Layout, host: usize) -> Vec<usize> {
    let names: Vec<_> =
        (0..layout.hosts).map(|it| crate::testing::name(&format!("h{it}"))).collect();
    let near =
        crate::ring::neighbours(&names[host], names.iter().filter(|it| **it != names[host]), 8);
    (0..layout.hosts).filter(|other| near.contains(&names[*other])).collect()
}

#[test]
fn a_dead_host() {
    for hosts in [3, 16, 100] {
        let cluster =
            named(&Layout::new(hosts, hosts.min(4)), &[Dead(2)], &["h2 Unreachable"], 8.0);
        assert!(!cluster.outcome().minority);
        assert_eq!((state(&cluster, "h2"), state(&cluster, "h1")), (State::Faulty, State::Healthy));
    }
}

#[test]
fn a_host_that_loses_much() {
    for loss in [0.1, 0.3] {
        let cluster = named(&room(), &[Loss(Host(5), loss)], &["h5 Loss"], 12.0);
        let measured = cluster.outcome().findings[0].loss.unwrap();
        assert!((measured / (1.0 - (1.0 - loss).powi(2)) - 1.0).abs() < 0.25, "{measured}");
    }
}

#[test]
fn a_host_that_loses_little() {
    for (layout, loss) in [(room(), 0.03), (room(), 0.01), (Layout::new(100, 10), 0.01)] {
        named(&layout, &[Loss(Host(5), loss)], &["h5 Loss"], 60.0);
    }
    named(&Layout { background: 0.02, ..room() }, &[Loss(Host(5), 0.03)], &["h5 Loss"], 60.0);
}

#[test]
fn a_host_that_loses_one_packet_in_a_thousand() {
    named(&room(), &[Loss(Host(5), 0.001)], &["h5 Loss"], 900.0);
}

#[test]
fn a_slow_host() {
    for added in [20.0, 50.0, 400.0, 1200.0] {
        let cluster = named(&room(), &[Delay(Host(5), added)], &["h5 Delay"], 20.0);
        assert!((cluster.outcome().findings[0].delay_ms.unwrap() - added).abs() < 1.0);
    }
}

#[test]
fn a_host_that_was_always_slow_shows_against_its_rack() {
    let mut cluster = Cluster::start(room(), 0);
    cluster.inject(Delay(Host(5), 50.0));
    cluster.run(60.0);
    assert_eq!(cluster.begun, ["h5 Delay"]);
}

#[test]
fn a_black_hole_for_large_packets() {
    for (mtu, passes) in [(1500, 1400), (9000, 1500)] {
        let layout = Layout { mtus: vec![mtu; 16], ..room() };
        let cluster = named(&layout, &[Mtu(Host(5), passes)], &["h5 Mtu"], 60.0);
        assert_eq!(cluster.outcome().findings[0].mtu, Some(passes));
    }
    named(&room(), &[Mtu(Uplink(1), 1400)], &["rack=r1 Mtu of 4"], 60.0);
}

#[test]
fn a_starved_process() {
    for period_ms in [100, 1000] {
        named(&room(), &[Starved(5, period_ms)], &["h5 Delay"], 30.0);
    }
}

#[test]
fn a_host_that_comes_and_goes_is_one_incident() {
    let mut cluster = named(&room(), &[Flapping(5)], &["h5 Loss"], 45.0);
    cluster.run(300.0);
    assert_eq!(cluster.begun, ["h5 Loss"]);
}

#[test]
fn a_host_that_never_returns() {
    let mut cluster = Cluster::new(Layout::new(6, 2), 0);
    cluster.stop(3);
    let after = cluster.run_until(610.0, |cluster| cluster.findings() == ["h3 Missing"]);
    assert!(after >= Some(600.0));
    assert_eq!(state(&cluster, "h3"), State::Unknown);
    cluster.restart(3);
    assert!(cluster.run_until(2.0, |cluster| cluster.findings().is_empty()).is_some());
}

#[test]
fn a_faulty_link() {
    let near = testers(&room(), 0);
    let far = (1..16).find(|host| !near.contains(host)).unwrap();
    for (other, loss, problem, limit) in [
        (near[0], 1.0, "Unreachable", 20.0),
        (far, 1.0, "Unreachable", 20.0 + 7.0 * 10.0),
        (near[0], 0.1, "Loss", 60.0),
    ] {
        let expected = [format!("h0 <-> h{other} {problem}")];
        let cluster = named(&room(), &[Loss(Link(0, other), loss)], &expected, limit);
        assert_eq!(state(&cluster, "h0"), State::Healthy);
    }
}

#[test]
fn a_rack_that_is_cut_off() {
    named(&room(), &[Loss(Uplink(1), 1.0)], &["rack=r1 Unreachable of 4"], 15.0);
    named(&Layout::new(120, 30), &[Loss(Uplink(1), 1.0)], &["rack=r1 Unreachable of 4"], 15.0);
}

#[test]
fn a_lossy_uplink() {
    named(&room(), &[Loss(Uplink(1), 0.2)], &["rack=r1 Loss of 4"], 15.0);
    named(&Layout::new(15, 3), &[Loss(Uplink(1), 0.05)], &["rack=r1 Loss of 5"], 30.0);
}

#[test]
fn a_slow_uplink() {
    named(&room(), &[Delay(Uplink(1), 40.0)], &["rack=r1 Delay of 4"], 30.0);
}

#[test]
fn a_lossy_rack_and_a_lossy_host() {
    let faults = [Loss(Uplink(1), 0.1), Loss(Host(6), 0.1)];
    named(&Layout::new(15, 3), &faults, &["rack=r1 Loss of 5", "h6 Loss"], 30.0);
}

#[test]
fn two_lossy_hosts_are_not_their_rack() {
    named(&room(), &[Loss(Host(1), 0.1), Loss(Host(5), 0.1)], &["h1 Loss", "h5 Loss"], 30.0);
}

#[test]
fn an_unlabelled_rack_is_named_as_its_hosts() {
    let layout = Layout { labelled: false, ..Layout::new(15, 3) };
    named(&layout, &[Loss(Uplink(1), 0.1)], &each(layout.rack(1), "Loss"), 30.0);
    named(&layout, &[Delay(Uplink(1), 40.0)], &each(layout.rack(1), "Delay"), 30.0);
}

#[test]
fn of_two_racks_the_smaller_is_named_and_without_labels_neither_half() {
    let cluster = named(&Layout::new(15, 2), &[Loss(Uplink(1), 0.1)], &["rack=r1 Loss of 7"], 30.0);
    assert!(cluster.outcome().findings[0].summary.ends_with("the same paths lead to rack=r0"));
    let halves = Layout { labelled: false, ..Layout::new(16, 2) };
    let cluster = named(&halves, &[Loss(Uplink(1), 0.1)], &[""; 0], 1.0);
    assert_eq!(warnings(&cluster), [CaveatKind::Ambiguous]);
}

#[test]
fn when_many_die_the_survivors_name_them() {
    for (hosts, living, limit) in [(16, 8, 15.0), (16, 4, 20.0), (13, 5, 20.0)] {
        let layout = Layout { labelled: false, ..Layout::new(hosts, 1) };
        let faults: Vec<_> = (living..hosts).map(Dead).collect();
        let cluster = named(&layout, &faults, &each(living..hosts, "Unreachable"), limit);
        assert!(cluster.outcome().minority);
        assert_eq!(state(&cluster, "h0"), State::Healthy);
    }
}

#[test]
fn the_dead_do_not_hide_a_new_fault() {
    let mut cluster = Cluster::new(Layout { labelled: false, ..Layout::new(105, 1) }, 0);
    (5..105).for_each(|host| cluster.inject(Dead(host)));
    cluster.run(60.0);
    assert_eq!(cluster.findings().len(), 100);
    cluster.inject(Dead(3));
    assert!(cluster.run_until(10.0, |cluster| state(cluster, "h3") == State::Faulty).is_some());
    assert_eq!(cluster.begun.len(), 101);
}

#[test]
fn most_of_a_host_s_testers_cannot_frame_it() {
    for (ping, seed) in seeds().flat_map(|seed| [(true, seed), (false, seed)]) {
        let layout = Layout { ping, ..Layout::new(25, 5) };
        let mut cluster = Cluster::new(layout.clone(), seed);
        testers(&layout, 7)[..5].iter().for_each(|liar| cluster.inject(Lies(*liar, 7)));
        cluster.run(120.0);
        assert!(cluster.wrongs.is_empty(), "seed {seed}: {:?}", cluster.wrongs);
        assert_eq!(state(&cluster, "h7"), State::Healthy);
    }
}

#[test]
fn a_witness_that_accuses_everyone() {
    for (hosts, ping) in [(3, true), (16, true), (16, false), (50, true)] {
        let lies: Vec<_> = (0..hosts).map(|victim| Lies(2, victim)).collect();
        let cluster =
            named(&Layout { ping, ..Layout::new(hosts, 3) }, &lies, &["h2 FalseReports"], 30.0);
        assert_eq!(state(&cluster, "h2"), State::Accuser);
    }
}

#[test]
fn a_failing_check_is_named_with_its_error() {
    let layout = Layout { ssh: true, ..room() };
    let cluster = named(&layout, &[Service(5, 1.0)], &["h5 ssh"], 15.0);
    assert_eq!(cluster.outcome().findings[0].error.as_deref(), Some("connection refused"));
    named(&layout, &[Service(5, 0.15)], &["h5 ssh"], 30.0);
    named(&Layout { ping: false, ..room() }, &[Service(5, 1.0)], &["h5 probe"], 15.0);
}

#[test]
fn a_dead_or_lossy_host_does_not_also_fail_its_checks() {
    let layout = Layout { ssh: true, ..room() };
    named(&layout, &[Dead(5)], &["h5 Unreachable"], 8.0);
    named(&layout, &[Loss(Host(5), 0.1)], &["h5 Loss"], 12.0);
    named(&Layout { ping: false, ..room() }, &[Dead(5)], &["h5 Unreachable"], 8.0);
}

#[test]
fn a_check_that_fails_everywhere_is_broken() {
    let faults: Vec<_> = (0..16).map(|host| Service(host, 1.0)).collect();
    let cluster = named(&Layout { ssh: true, ..room() }, &faults, &[""; 0], 1.0);
    assert_eq!(warnings(&cluster), [CaveatKind::BrokenCheck]);
}

#[test]
fn a_check_without_results_leaves_its_subjects_unknown() {
    let faults: Vec<_> = (0..16).map(PluginGone).collect();
    let cluster = named(&Layout { ssh: true, ..room() }, &faults, &[""; 0], 1.0);
    assert_eq!(
        (state(&cluster, "h5"), warnings(&cluster)),
        (State::Unknown, vec![CaveatKind::NoResults])
    );
    assert!(cluster.outcome().warnings[0].summary.ends_with("check_ssh: not found"));
}

#[test]
fn a_target_needs_two_witnesses() {
    named(&Layout { switch_testers: 2, ..room() }, &[SwitchDown], &["switch probe"], 8.0);
    let cluster = named(&Layout { switch_testers: 1, ..room() }, &[SwitchDown], &[""; 0], 1.0);
    assert_eq!(
        (state(&cluster, "switch"), warnings(&cluster)),
        (State::Unknown, vec![CaveatKind::LoneWitness])
    );
}

#[test]
fn members_that_do_not_probe_are_judged_too() {
    let layout = Layout { released: vec![1, 2, 3, 4], passive: vec![6, 7], ..room() };
    named(&layout, &[Dead(2), Loss(Host(7), 0.1)], &["h2 Unreachable", "h7 Loss"], 20.0);
}

#[test]
fn a_repair_clears_the_finding_for_good() {
    let near = testers(&room(), 0)[0];
    for (background, fault) in [
        (0.0, Dead(5)),
        (0.0, Loss(Host(5), 0.03)),
        (0.01, Loss(Host(5), 0.03)),
        (0.0, Loss(Host(5), 0.4)),
        (0.0, Loss(Uplink(1), 0.05)),
        (0.0, Loss(Uplink(1), 1.0)),
        (0.0, Loss(Link(0, near), 0.2)),
        (0.0, Delay(Host(5), 50.0)),
        (0.0, Mtu(Host(5), 1400)),
    ] {
        for seed in seeds() {
            let mut cluster = Cluster::new(Layout { background, ..room() }, seed);
            cluster.inject(fault);
            cluster.run(120.0);
            assert_eq!(cluster.findings().len(), 1, "seed {seed}, {fault:?}");
            cluster.repair();
            let cleared = cluster.run_until(60.0, |cluster| cluster.findings().is_empty());
            assert!(cleared.is_some(), "seed {seed}, {fault:?}");
            cluster.run(120.0);
            assert_eq!(cluster.begun.len(), 1, "seed {seed}, {fault:?}: {:?}", cluster.begun);
            assert!(cluster.wrongs.is_empty(), "seed {seed}, {fault:?}: {:?}", cluster.wrongs);
        }
    }
}

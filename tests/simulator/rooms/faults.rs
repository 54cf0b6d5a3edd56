//! Each kind of fault is named in time, alone, and steadily. `SEEDS` sets the runs of each.

use infer::diagnosis::CaveatKind;

use super::Fault::{self, *};
use super::Place::{Host, Link, Uplink};
use super::{Layout, Nodes, Room, setting};

fn sixteen() -> Layout {
    Layout::new(16, 4)
}

fn seeds() -> std::ops::Range<u64> {
    0..setting("SEEDS", 1)
}

/// Requires exactly `expected` within `limit` seconds, and for 40 more. Returns the last run.
#[track_caller]
fn named(layout: &Layout, faults: &[Fault], expected: &[impl ToString], limit: f64) -> Nodes {
    let mut expected: Vec<String> = expected.iter().map(ToString::to_string).collect();
    expected.sort();
    let (mut last, mut times) = (None, Vec::new());
    for seed in seeds() {
        let mut room = Nodes::new(layout.clone(), seed);
        faults.iter().for_each(|fault| room.inject(*fault));
        times.extend(room.run_until(limit, |room| room.findings() == expected));
        assert_eq!(room.findings(), expected, "seed {seed}, {faults:?}, after {limit} s");
        room.run(40.0);
        let names = |lines: &[String]| {
            let mut names: Vec<_> =
                lines.iter().map(|it| it.split(' ').next().unwrap().to_owned()).collect();
            names.sort();
            names
        };
        assert_eq!(
            names(&room.record().begun),
            names(&expected),
            "seed {seed}, {faults:?}: {:?}",
            room.record().begun
        );
        assert_eq!(room.findings(), expected, "seed {seed}, {faults:?}, later");
        assert!(
            room.record().wrongs.is_empty(),
            "seed {seed}, {faults:?}: {:?}",
            room.record().wrongs
        );
        last = Some(room);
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

fn warnings(room: &Nodes) -> Vec<CaveatKind> {
    room.status().caveats.iter().map(|warning| warning.kind).collect()
}

#[test]
#[ignore = "slow"]
fn a_dead_host() {
    for hosts in [3, 16, 100] {
        let room = named(&Layout::new(hosts, hosts.min(4)), &[Dead(2)], &["h2 Unreachable"], 8.0);
        assert!(!room.status().minority);
        assert_eq!([room.state("h2"), room.state("h1")], ["faulty", "healthy"]);
    }
}

#[test]
fn a_host_that_loses_much() {
    for loss in [0.1, 0.3] {
        let room = named(&sixteen(), &[Loss(Host(5), loss)], &["h5 Loss"], 12.0);
        let measured = room.finding().loss.unwrap();
        assert!((measured / (1.0 - (1.0 - loss).powi(2)) - 1.0).abs() < 0.25, "{measured}");
    }
}

#[test]
#[ignore = "slow"]
fn a_host_that_loses_little() {
    for (layout, loss) in [(sixteen(), 0.03), (sixteen(), 0.01), (Layout::new(100, 10), 0.01)] {
        named(&layout, &[Loss(Host(5), loss)], &["h5 Loss"], 60.0);
    }
    named(&Layout { background: 0.02, ..sixteen() }, &[Loss(Host(5), 0.03)], &["h5 Loss"], 60.0);
}

#[test]
#[ignore = "slow"]
fn a_host_that_loses_one_packet_in_a_thousand() {
    named(&sixteen(), &[Loss(Host(5), 0.001)], &["h5 Loss"], 900.0);
}

#[test]
#[ignore = "slow"]
fn a_slow_host() {
    for added in [20.0, 50.0, 400.0, 1200.0] {
        let room = named(&sixteen(), &[Delay(Host(5), added)], &["h5 Delay"], 20.0);
        assert!((room.finding().delay_ms.unwrap() - added).abs() < 1.0);
    }
}

#[test]
fn a_host_that_was_always_slow_shows_against_its_rack() {
    let [large, small] = [Layout::new(15, 3), sixteen()].map(|layout| {
        let mut room = Nodes::start(layout, 0);
        room.inject(Delay(Host(5), 50.0));
        room.run(120.0);
        room
    });
    assert_eq!(large.record().begun, ["h5 Delay"]);
    assert_eq!((small.findings().len(), warnings(&small)), (0, vec![CaveatKind::LoneWitness]));
}

#[test]
fn a_black_hole_for_large_packets() {
    for (mtu, passes) in [(1500, 1400), (9000, 1500)] {
        let layout = Layout { mtus: vec![mtu; 16], ..sixteen() };
        let room = named(&layout, &[Mtu(Host(5), passes)], &["h5 Mtu"], 60.0);
        assert_eq!(room.finding().mtu, Some(passes));
    }
    named(&sixteen(), &[Mtu(Uplink(1), 1400)], &["rack=r1 Mtu of 4"], 60.0);
}

#[test]
fn a_starved_process() {
    for period_ms in [100, 1000] {
        named(&sixteen(), &[Starved(5, period_ms)], &["h5 Delay"], 30.0);
    }
}

#[test]
#[ignore = "slow"]
fn a_host_that_comes_and_goes_is_one_incident() {
    let mut room = named(&sixteen(), &[Flapping(5)], &["h5 Loss"], 45.0);
    room.run(300.0);
    assert_eq!(room.record().begun, ["h5 Loss"]);
}

#[test]
fn a_host_that_never_returns() {
    let mut room = Nodes::new(Layout::new(6, 2), 0);
    room.stop(3);
    let after = room.run_until(610.0, |room| room.findings() == ["h3 Missing"]);
    assert!(after >= Some(600.0));
    assert_eq!(room.state("h3"), "unknown");
    room.restart(3);
    assert!(room.run_until(2.0, |room| room.findings().is_empty()).is_some());
}

#[test]
#[ignore = "slow"]
fn a_faulty_link() {
    let near = Nodes::new(sixteen(), 0).testers(0);
    let far = (1..16).find(|host| !near.contains(host)).unwrap();
    for (other, loss, problem, limit) in [
        (near[0], 1.0, "Unreachable", 20.0),
        (far, 1.0, "Unreachable", 20.0 + 7.0 * 10.0),
        (near[0], 0.1, "Loss", 60.0),
    ] {
        let expected = [format!("h0 <-> h{other} {problem}")];
        let room = named(&sixteen(), &[Loss(Link(0, other), loss)], &expected, limit);
        assert_eq!(room.state("h0"), "healthy");
    }
}

#[test]
#[ignore = "slow"]
fn a_rack_that_is_cut_off() {
    named(&sixteen(), &[Loss(Uplink(1), 1.0)], &["rack=r1 Unreachable of 4"], 15.0);
    named(&Layout::new(120, 30), &[Loss(Uplink(1), 1.0)], &["rack=r1 Unreachable of 4"], 15.0);
}

#[test]
fn a_lossy_uplink() {
    named(&sixteen(), &[Loss(Uplink(1), 0.2)], &["rack=r1 Loss of 4"], 15.0);
    named(&Layout::new(15, 3), &[Loss(Uplink(1), 0.05)], &["rack=r1 Loss of 5"], 30.0);
}

#[test]
fn a_slow_uplink() {
    named(&sixteen(), &[Delay(Uplink(1), 40.0)], &["rack=r1 Delay of 4"], 30.0);
}

#[test]
fn a_lossy_rack_and_a_lossy_host() {
    let faults = [Loss(Uplink(1), 0.1), Loss(Host(6), 0.1)];
    named(&Layout::new(15, 3), &faults, &["rack=r1 Loss of 5", "h6 Loss"], 30.0);
}

#[test]
fn two_lossy_hosts_are_not_their_rack() {
    named(&sixteen(), &[Loss(Host(1), 0.1), Loss(Host(5), 0.1)], &["h1 Loss", "h5 Loss"], 30.0);
}

#[test]
fn an_unlabelled_rack_is_named_as_its_hosts() {
    let layout = Layout { labelled: false, ..Layout::new(15, 3) };
    named(&layout, &[Loss(Uplink(1), 0.1)], &each(layout.rack(1), "Loss"), 30.0);
    named(&layout, &[Delay(Uplink(1), 40.0)], &each(layout.rack(1), "Delay"), 30.0);
}

#[test]
#[ignore = "slow"]
fn of_two_racks_the_smaller_is_named_and_without_labels_neither_half() {
    let room = named(&Layout::new(15, 2), &[Loss(Uplink(1), 0.1)], &["rack=r1 Loss of 7"], 30.0);
    assert!(room.finding().summary.ends_with("the same paths lead to rack=r0"));
    let halves = Layout { labelled: false, ..Layout::new(16, 2) };
    let room = named(&halves, &[Loss(Uplink(1), 0.1)], &[""; 0], 1.0);
    assert_eq!(warnings(&room), [CaveatKind::Ambiguous]);
}

#[test]
fn when_many_die_the_survivors_name_them() {
    for (hosts, living, limit) in [(16, 8, 15.0), (16, 4, 20.0), (13, 5, 20.0)] {
        let layout = Layout { labelled: false, ..Layout::new(hosts, 1) };
        let faults: Vec<_> = (living..hosts).map(Dead).collect();
        let room = named(&layout, &faults, &each(living..hosts, "Unreachable"), limit);
        assert!(room.status().minority);
        assert_eq!(room.state("h0"), "healthy");
    }
}

#[test]
#[ignore = "slow"]
fn the_dead_do_not_hide_a_new_fault() {
    let mut room = Nodes::new(Layout { labelled: false, ..Layout::new(105, 1) }, 0);
    (5..105).for_each(|host| room.inject(Dead(host)));
    room.run(60.0);
    assert_eq!(room.findings().len(), 100);
    room.inject(Dead(3));
    assert!(room.run_until(10.0, |room| room.state("h3") == "faulty").is_some());
    assert_eq!(room.record().begun.len(), 101);
}

#[test]
#[ignore = "slow"]
fn most_of_a_host_s_testers_cannot_frame_it() {
    for (ping, seed) in seeds().flat_map(|seed| [(true, seed), (false, seed)]) {
        let layout = Layout { ping, ..Layout::new(25, 5) };
        let mut room = Nodes::new(layout.clone(), seed);
        room.testers(7)[..5].iter().for_each(|liar| room.inject(Lies(*liar, 7)));
        room.run(120.0);
        assert!(room.record().wrongs.is_empty(), "seed {seed}: {:?}", room.record().wrongs);
        assert_eq!(room.state("h7"), "healthy");
    }
}

#[test]
#[ignore = "slow"]
fn a_witness_that_accuses_everyone() {
    for (hosts, ping) in [(3, true), (16, true), (16, false), (50, true)] {
        let lies: Vec<_> = (0..hosts).map(|victim| Lies(2, victim)).collect();
        let room =
            named(&Layout { ping, ..Layout::new(hosts, 3) }, &lies, &["h2 FalseReports"], 30.0);
        assert_eq!(room.state("h2"), "accuser");
    }
}

#[test]
#[ignore = "slow"]
fn a_failing_check_is_named_with_its_error() {
    let layout = Layout { ssh: true, ..sixteen() };
    let room = named(&layout, &[Service(5, 1.0)], &["h5 ssh"], 15.0);
    assert_eq!(room.finding().error.as_deref(), Some("connection refused"));
    named(&layout, &[Service(5, 0.15)], &["h5 ssh"], 30.0);
    named(&Layout { ping: false, ..sixteen() }, &[Service(5, 1.0)], &["h5 probe"], 15.0);
}

#[test]
fn a_dead_or_lossy_host_does_not_also_fail_its_checks() {
    let layout = Layout { ssh: true, ..sixteen() };
    named(&layout, &[Dead(5)], &["h5 Unreachable"], 8.0);
    named(&layout, &[Loss(Host(5), 0.1)], &["h5 Loss"], 12.0);
    named(&Layout { ping: false, ..sixteen() }, &[Dead(5)], &["h5 Unreachable"], 8.0);
}

#[test]
fn a_check_that_fails_everywhere_is_broken() {
    let faults: Vec<_> = (0..16).map(|host| Service(host, 1.0)).collect();
    let room = named(&Layout { ssh: true, ..sixteen() }, &faults, &[""; 0], 1.0);
    assert_eq!(warnings(&room), [CaveatKind::BrokenCheck]);
}

#[test]
fn a_check_without_results_leaves_its_subjects_unknown() {
    let faults: Vec<_> = (0..16).map(PluginGone).collect();
    let room = named(&Layout { ssh: true, ..sixteen() }, &faults, &[""; 0], 1.0);
    assert_eq!((&*room.state("h5"), warnings(&room)), ("unknown", vec![CaveatKind::NoResults]));
    assert!(room.status().caveats[0].summary.ends_with("check_ssh: not found"));
}

#[test]
fn a_target_needs_two_witnesses() {
    named(&Layout { switch_testers: 2, ..sixteen() }, &[SwitchDown], &["switch probe"], 8.0);
    let room = named(&Layout { switch_testers: 1, ..sixteen() }, &[SwitchDown], &[""; 0], 1.0);
    assert_eq!(
        (&*room.state("switch"), warnings(&room)),
        ("unknown", vec![CaveatKind::LoneWitness])
    );
}

#[test]
fn members_that_do_not_probe_are_judged_too() {
    let layout = Layout { released: vec![1, 2, 3, 4], passive: vec![6, 7], ..sixteen() };
    named(&layout, &[Dead(2), Loss(Host(7), 0.1)], &["h2 Unreachable", "h7 Loss"], 20.0);
}

#[test]
#[ignore = "slow"]
fn a_repair_clears_the_finding_for_good() {
    let near = Nodes::new(sixteen(), 0).testers(0)[0];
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
            let mut room = Nodes::new(Layout { background, ..sixteen() }, seed);
            room.inject(fault);
            room.run(120.0);
            assert_eq!(room.findings().len(), 1, "seed {seed}, {fault:?}");
            room.repair();
            let cleared = room.run_until(60.0, |room| room.findings().is_empty());
            assert!(cleared.is_some(), "seed {seed}, {fault:?}");
            room.run(120.0);
            assert_eq!(
                room.record().begun.len(),
                1,
                "seed {seed}, {fault:?}: {:?}",
                room.record().begun
            );
            assert!(
                room.record().wrongs.is_empty(),
                "seed {seed}, {fault:?}: {:?}",
                room.record().wrongs
            );
        }
    }
}

//! Probes among the rest of a node's life: restarts, stated scores, other models, and any faults.

use infer::{ModelName, Settings};
use proto::control::{Phase, Scope, Source};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::faults::{for_seeds, heal, inject_fault};
use crate::rooms::Fault::{Dead, Loss, Service};
use crate::rooms::{Layout, Nodes, Place, Room};

/// The `diagnosis` model on levels of the probe's own, and another model.
fn by_levels() -> [Settings; 2] {
    let cuts = Some(vec![0.02, 0.1, 0.3, 0.7]);
    [
        Settings { model: Some(ModelName::Diagnosis), cuts, ..Settings::default() },
        Settings::default(),
    ]
}

/// Waits until every healthy host has exactly `expected`, and fails if any blames a healthy host.
#[track_caller]
fn await_findings(room: &mut Nodes, expected: &[&str], limit: f64) {
    room.run_until(limit, |room| room.findings() == expected || !room.record().wrongs.is_empty());
    assert!(room.record().wrongs.is_empty(), "{:?}", room.record().wrongs);
    assert_eq!(room.findings(), expected);
}

fn is_all_healthy(room: &Nodes) -> bool {
    room.world.everyone().all(|host| {
        let status = room.world.snapshot(host);
        (status.phase, status.contributors) == (Phase::Converged, room.world.hosts.len())
            && status.classification.state == "healthy"
            && status.suspects.is_empty()
            && !status.minority
    }) && room.findings().is_empty()
}

#[test]
#[ignore = "slow"]
fn a_probing_cluster_is_clear_again_after_any_faults() {
    for_seeds(0..30, |seed| {
        let mut rng = SmallRng::seed_from_u64(!seed);
        let mut layout = Layout::new(rng.random_range(3..=14), 3);
        if let Some(settings) = by_levels().get(seed as usize % 5) {
            layout.settings = settings.clone();
        }
        let mut room = Nodes::start(layout, seed);
        room.run(15.0);
        for _ in 0..rng.random_range(1..=5) {
            inject_fault(&mut room.world);
            room.run(rng.random_range(0.0..15.0));
        }
        heal(&mut room.world);
        for host in room.world.everyone() {
            let stated: Vec<_> = room.world.hosts[host].intended.keys().cloned().collect();
            let peers =
                room.world.everyone().filter(|peer| stated.contains(&room.world.name(*peer)));
            peers
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|peer| room.world.set_score(host, peer, None));
        }
        let cleared = room.run_until(90.0, is_all_healthy);
        assert!(cleared.is_some(), "{:?}\n{}", room.findings(), room.world.describe());
    });
}

#[test]
#[ignore = "slow"]
fn a_crashed_node_stays_faulty_until_it_returns_or_is_forgotten() {
    for_seeds(0..4, |seed| {
        let hosts = [20, 5][seed as usize % 2];
        let (mut room, name) = (Nodes::new(Layout::new(hosts, 1), seed), "h1".parse().unwrap());
        room.inject(Dead(1));
        await_findings(&mut room, &["h1 Unreachable"], 10.0);
        room.run(40.0);
        let report = room.world.survey(0, Scope::One(room.world.name(1)), true).reports.remove(0);
        assert_eq!(report.classification.state, "faulty");
        assert_eq!((report.scores.len(), report.classification.given), (8.min(hosts - 1), 0));
        assert!(report.explanation.unwrap().neighbours.iter().all(|it| it.shift > 0.0));
        assert!(report.measurements.iter().filter(|it| it.counted).all(|it| it.loss == Some(1.0)));

        room.repair();
        await_findings(&mut room, &[], 30.0);
        room.inject(Dead(1));
        await_findings(&mut room, &["h1 Unreachable"], 20.0);
        room.run_until(10.0, |room| room.status().members.down == 1);
        room.world.call(0, |node, now| node.forget(now, &name)).unwrap();
        await_findings(&mut room, &[], 10.0);
        assert_eq!(room.world.survey(2, Scope::All, false).reports.len(), hosts - 1);
    });
}

#[test]
fn a_node_that_was_told_to_leave_is_never_missing() {
    let mut room = Nodes::new(Layout::new(6, 2), 1);
    room.world.call(4, |node, now| node.part(now, proto::wire::Parting::ForGood));
    room.stop(5);
    room.run(610.0);
    assert!(room.world.hosts[4].node().is_none());
    assert_eq!(room.findings(), ["h5 Missing"]);
    assert_eq!([room.state("h4"), room.state("h5")], ["unknown"; 2]);
}

#[test]
fn a_paused_node_is_named_and_accuses_nobody_when_it_wakes() {
    for_seeds(0..4, |seed| {
        let mut room = Nodes::new(Layout::new([20, 5][seed as usize % 2], 1), seed);
        room.inject(Loss(Place::Host(3), 0.0));
        room.world.pause(3);
        await_findings(&mut room, &["h3 Unreachable"], 10.0);
        room.run(20.0 + 30.0 * seed as f64);
        room.world.resume(3);
        await_findings(&mut room, &[], 40.0);
    });
}

#[test]
fn a_cluster_that_needs_no_epochs_begins_none_and_stays_converged() {
    let mut room = Nodes::new(Layout { background: 0.01, ..Layout::new(12, 3) }, 1);
    let epochs = room.status().epochs;
    room.inject(Dead(5));
    assert_eq!(room.run_until(120.0, |room| room.status().phase != Phase::Converged), None);
    let status = room.status();
    assert_eq!((status.epochs, status.contributors), (epochs, 11));
    let phi = status.phi.unwrap();
    // Nearly every window of a living host has lost two of its 20 pings at most.
    assert!(phi[..3].iter().sum::<f64>() > 0.9, "{phi:?}");
    assert!((phi[4] - 8.0 / 96.0).abs() < 1e-9, "{phi:?}");
    assert!(status.parameters.tensor[0][1][4] > status.parameters.tensor[0][1][3]);
}

#[test]
fn a_stated_score_overrides_the_probe_of_its_pair() {
    let mut room = Nodes::new(Layout::new(5, 1), 1);
    room.inject(Service(4, 0.0));
    (0..4).for_each(|host| room.world.set_score(host, 4, Some(4.0)));
    assert!(room.run_until(30.0, |room| room.state("h4") == "faulty").is_some());
    let scores = room.world.hosts[0].node().unwrap().scores();
    let of_h4: Vec<_> =
        scores.iter().filter(|it| it.to.as_str() == "h4").map(|it| it.source).collect();
    assert_eq!(of_h4, [Source::Set]);
    (0..4).for_each(|host| room.world.set_score(host, 4, None));
    await_findings(&mut room, &[], 30.0);
}

#[test]
fn under_a_model_of_levels_any_node_classifies_a_silent_one() {
    for settings in by_levels() {
        let mut room = Nodes::new(Layout { settings, passive: vec![0], ..Layout::new(12, 3) }, 1);
        assert!(is_all_healthy(&room), "{}", room.world.describe());
        room.inject(Dead(5));
        await_findings(&mut room, &["h5 Unreachable"], 30.0);
        let report = room.world.survey(0, Scope::One(room.world.name(5)), true).reports.remove(0);
        assert_eq!(report.classification.state, "faulty");
        assert!(!report.explanation.unwrap().neighbours.is_empty());
        room.repair();
        assert!(room.run_until(60.0, is_all_healthy).is_some());
    }
}

#[test]
fn a_cluster_ceases_to_probe_with_its_last_prober() {
    let mut room = Nodes::new(Layout { passive: vec![0, 1, 2], ..Layout::new(4, 1) }, 1);
    assert!(room.status().probing);
    room.world.hosts[3].probing = Default::default();
    room.stop(3);
    room.restart(3);
    room.world.set_score(0, 1, Some(0.0));
    assert!(room.run_until(30.0, |room| room.world.is_exact()).is_some());
    assert!(room.world.everyone().all(|host| !room.world.snapshot(host).probing));
}

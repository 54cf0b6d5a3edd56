//! Rooms in which nothing is to be found. `CALM_SECONDS` sets how long each runs.

use std::collections::BTreeSet;

use super::{Cluster, Fault, Layout, Place, setting};

fn duration() -> f64 {
    setting("CALM_SECONDS", 480) as f64
}

#[track_caller]
fn stays_calm(mut cluster: Cluster, mut each_half_minute: impl FnMut(&mut Cluster, usize)) {
    for turn in 0..(duration() / 30.0) as usize {
        each_half_minute(&mut cluster, turn);
        cluster.run(30.0);
        assert_eq!(cluster.begun, [""; 0], "by {:?} in {:?}", cluster.now, cluster.network.layout);
    }
    let outcome = cluster.outcome();
    assert!(!outcome.minority && outcome.warnings.is_empty());
    assert!(outcome.verdicts().all(|(_, verdict)| verdict.healthy > 0.5));
}

#[test]
fn the_same_loss_everywhere() {
    for (hosts, background) in [(5, 0.05), (16, 0.001), (16, 0.01), (16, 0.05)] {
        stays_calm(Cluster::new(Layout { background, ..Layout::new(hosts, 4) }, 1), |_, _| ());
    }
}

#[test]
fn loss_everywhere_that_comes_and_goes() {
    for hosts in [6, 24] {
        stays_calm(Cluster::new(Layout::new(hosts, 3), 2), |cluster, turn| {
            cluster.network.layout.background = [0.0, 0.05, 0.0, 0.01, 0.03][turn / 3 % 5];
        });
    }
}

#[test]
fn a_far_site() {
    let distance = |a, b| if (a % 4 == 1) == (b % 4 == 1) { 0.3 } else { 80.0 };
    let distances: Vec<_> = (0..16).map(|a| (0..16).map(|b| distance(a, b)).collect()).collect();
    for labelled in [true, false] {
        let layout = Layout { labelled, distances: distances.clone(), ..Layout::new(16, 4) };
        stays_calm(Cluster::new(layout, 3), |_, _| ());
    }
}

#[test]
fn small_mtus_released_peers_and_members_that_do_not_probe() {
    let mtus = (0..16).map(|host| [1500, 9000, 1280][host % 3]).collect();
    let layout = Layout { mtus, released: vec![3, 4, 5], passive: vec![6], ..Layout::new(16, 4) };
    stays_calm(Cluster::new(layout, 4), |_, _| ());
}

#[test]
fn a_rolling_restart() {
    let layout = Layout { background: 0.01, ..Layout::new(16, 4) };
    stays_calm(Cluster::new(layout, 5), |cluster, turn| {
        for host in (0..4).map(|step| (turn * 4 + step) % 16) {
            cluster.stop(host);
            cluster.run(0.5 + (host % 4) as f64);
            cluster.restart(host);
        }
    });
}

#[test]
fn every_core_busy() {
    stays_calm(Cluster::new(Layout::new(16, 4), 6), |cluster, turn| {
        cluster.network.layout.jitter_ms = [0.1, 5.0, 20.0, 40.0][turn / 2 % 4];
    });
}

#[test]
fn reports_cost_little_in_a_lossy_room_of_a_hundred() {
    let mut cluster = Cluster::new(Layout { background: 0.01, ..Layout::new(100, 10) }, 7);
    let before = cluster.report_bytes;
    cluster.run(120.0);
    let rate = (cluster.report_bytes - before) / 120;
    println!("reports cost each node {rate} bytes a second");
    assert!(rate < 1000 && cluster.begun.is_empty(), "{rate}: {:?}", cluster.begun);
}

fn planetlab(slice: usize) -> Vec<Vec<f64>> {
    let folder = std::env::var("AGENTD_DATA").expect("AGENTD_DATA");
    let text = std::fs::read_to_string(format!("{folder}/planetlab/{slice}.csv")).unwrap();
    let mut distances = vec![vec![0.0; 50]; 50];
    for line in text.lines().skip(1) {
        let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        distances[cells[0] as usize][cells[1] as usize] = cells[2];
    }
    distances
}

#[test]
#[ignore = "needs planetlab/ in the folder AGENTD_DATA"]
fn planetlab_times_blame_at_most_one_host_in_fifty() {
    let mut cluster =
        Cluster::new(Layout { labelled: false, distances: planetlab(1), ..Layout::new(50, 1) }, 8);
    for slice in (1..=6).cycle().take(12) {
        cluster.network.layout.distances = planetlab(slice);
        cluster.run(duration() / 2.0);
    }
    let findings: BTreeSet<_> = cluster.begun.iter().collect();
    assert!(findings.len() <= 1, "{findings:?}");
}

#[test]
#[ignore = "needs planetlab/ in the folder AGENTD_DATA"]
fn fifty_milliseconds_show_among_planetlab_times() {
    let is_found = |host: &usize| {
        let layout = Layout { labelled: false, distances: planetlab(1), ..Layout::new(50, 1) };
        let mut cluster = Cluster::new(layout, 9);
        cluster.network.layout.distances = planetlab(2 + host % 5);
        cluster.inject(Fault::Delay(Place::Host(*host), 50.0));
        cluster.run_until(30.0, |it| it.findings().contains(&format!("h{host} Delay"))).is_some()
    };
    let found = (0..50).filter(is_found).count();
    println!("found on {found} of 50 hosts");
    assert!(found >= 45, "{found}");
}

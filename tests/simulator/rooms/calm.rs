//! Rooms in which nothing is to be found. `CALM_SECONDS` sets how long each runs.

use std::collections::BTreeSet;

use super::{Fault, Layout, Model, Nodes, Place, Room, setting};

fn duration() -> f64 {
    setting("CALM_SECONDS", 300) as f64
}

#[track_caller]
fn stays_calm<R: Room>(mut room: R, mut each_half_minute: impl FnMut(&mut R, usize)) {
    for turn in 0..(duration() / 30.0) as usize {
        each_half_minute(&mut room, turn);
        room.run(30.0);
        assert_eq!(room.record().begun, [""; 0], "in half minute {turn}");
    }
    assert!(room.is_well() && room.record().wrongs.is_empty(), "{:?}", room.record().wrongs);
}

/// Makes two tests of each scenario, such as `a_far_site::model`.
macro_rules! in_both_rooms {
    ($($scenario:ident),*) => {$(
        mod $scenario {
            #[test]
            fn model() {
                super::$scenario::<super::Model>();
            }

            #[test]
            fn nodes() {
                super::$scenario::<super::Nodes>();
            }
        }
    )*};
}

in_both_rooms!(
    the_same_loss_everywhere,
    loss_everywhere_that_comes_and_goes,
    a_far_site,
    small_mtus_released_peers_and_members_that_do_not_probe,
    a_rolling_restart,
    every_core_busy
);

fn the_same_loss_everywhere<R: Room>() {
    for (hosts, background) in [(5, 0.05), (16, 0.001), (16, 0.01), (16, 0.05)] {
        stays_calm(R::new(Layout { background, ..Layout::new(hosts, 4) }, 1), |_, _| ());
    }
}

fn loss_everywhere_that_comes_and_goes<R: Room>() {
    for hosts in [6, 24] {
        stays_calm(R::new(Layout::new(hosts, 3), 2), |room, turn| {
            room.network().loss = [0.0, 0.05, 0.0, 0.01, 0.03][turn / 3 % 5];
        });
    }
}

fn a_far_site<R: Room>() {
    let distance = |a, b| if (a % 4 == 1) == (b % 4 == 1) { 0.3 } else { 80.0 };
    let distances: Vec<_> = (0..16).map(|a| (0..16).map(|b| distance(a, b)).collect()).collect();
    for labelled in [true, false] {
        let layout = Layout { labelled, distances: distances.clone(), ..Layout::new(16, 4) };
        stays_calm(R::new(layout, 3), |_, _| ());
    }
}

fn small_mtus_released_peers_and_members_that_do_not_probe<R: Room>() {
    let mtus = (0..16).map(|host| [1500, 9000, 1280][host % 3]).collect();
    let layout = Layout { mtus, released: vec![3, 4, 5], passive: vec![6], ..Layout::new(16, 4) };
    stays_calm(R::new(layout, 4), |_, _| ());
}

fn a_rolling_restart<R: Room>() {
    let layout = Layout { background: 0.01, ..Layout::new(16, 4) };
    stays_calm(R::new(layout, 5), |room, turn| {
        for host in (0..4).map(|step| (turn * 4 + step) % 16) {
            room.stop(host);
            room.run(0.5 + (host % 4) as f64);
            room.restart(host);
        }
    });
}

fn every_core_busy<R: Room>() {
    stays_calm(R::new(Layout::new(16, 4), 6), |room, turn| {
        room.network().jitter_ms = [0.1, 5.0, 20.0, 40.0][turn / 2 % 4];
    });
}

/// `HOSTS` sets the size.
#[test]
#[ignore = "slow"]
fn a_node_sends_little_in_a_lossy_room() {
    let hosts = setting("HOSTS", 100);
    let mut room = Nodes::new(Layout { background: 0.01, ..Layout::new(hosts as usize, 10) }, 7);
    let before = room.world.traffic.wire;
    room.run(120.0);
    let rate = (room.world.traffic.wire - before) / 120 / hosts;
    println!("each node sends {rate} bytes a second");
    assert_eq!(room.record().begun, [""; 0]);
    assert!(rate < if hosts <= 100 { 6000 } else { 8000 });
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
    let mut room =
        Model::new(Layout { labelled: false, distances: planetlab(1), ..Layout::new(50, 1) }, 8);
    for slice in (1..=6).cycle().take(12) {
        room.network().distances = planetlab(slice);
        room.run(duration() / 2.0);
    }
    let findings: BTreeSet<_> = room.record().begun.iter().collect();
    assert!(findings.len() <= 1, "{findings:?}");
}

#[test]
#[ignore = "needs planetlab/ in the folder AGENTD_DATA"]
fn fifty_milliseconds_show_among_planetlab_times() {
    let is_found = |host: &usize| {
        let layout = Layout { labelled: false, distances: planetlab(1), ..Layout::new(50, 1) };
        let mut room = Model::new(layout, 9);
        room.network().distances = planetlab(2 + host % 5);
        room.inject(Fault::Delay(Place::Host(*host), 50.0));
        room.run_until(30.0, |it| it.findings().contains(&format!("h{host} Delay"))).is_some()
    };
    let found = (0..50).filter(is_found).count();
    println!("found on {found} of 50 hosts");
    assert!(found >= 45, "{found}");
}

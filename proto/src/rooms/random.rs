//! Random rooms with one to three faults, restarts and background loss.
//!
//! `ROOMS` sets how many are drawn, `FIRST_ROOM` the seed of the first, `MOST_HOSTS` their largest
//! size, and `LOG_LINES` how much of a failed room's log is shown.

use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::{Cluster, Fault, Layout, Place, setting};

/// Draws a fault at `place`, and the problem that it should be named as.
fn draw_fault(place: Place, background: f64, rng: &mut SmallRng) -> (Fault, &'static str) {
    let least_loss = background.max(0.01);
    match (rng.random_range(0..5), place) {
        (0, Place::Host(host)) => (Fault::Dead(host), "Unreachable"),
        (0, _) | (_, Place::Link(..)) => (Fault::Loss(place, 1.0), "Unreachable"),
        (1, _) => (Fault::Delay(place, 20.0 * 20.0_f64.powf(rng.random())), "Delay"),
        (2, _) => (Fault::Mtu(place, rng.random_range(1280..1490)), "Mtu"),
        _ => (Fault::Loss(place, least_loss * (0.4 / least_loss).powf(rng.random())), "Loss"),
    }
}

/// Runs one room. Returns whether it ended on the right findings, and whether it blamed no healthy
/// host at any moment.
fn run(seed: u64) -> (bool, bool) {
    let rng = &mut SmallRng::seed_from_u64(seed);
    let widest = setting("MOST_HOSTS", 60) as f64 / 5.0;
    let hosts = (5.0 * widest.powf(rng.random())).round() as usize;
    let racks = rng.random_range(3..=(hosts / 4).clamp(3, 12));
    let background = *[0.0, 0.0, 0.001, 0.01, 0.02, 0.05].choose(rng).unwrap();
    let layout = Layout { labelled: rng.random_bool(0.7), background, ..Layout::new(hosts, racks) };
    let mut cluster = Cluster::new(layout.clone(), seed);

    // Faults share no host and spare most of the room, so that the paths can tell them apart.
    let mut spared: Vec<usize> = (0..hosts).collect();
    spared.shuffle(rng);
    let mut expected = Vec::new();
    for _ in 0..rng.random_range(1..=3) {
        let (host, other, rack) = (spared[0], spared[1], spared[0] % racks);
        let (place, taken): (_, Vec<usize>) = match rng.random_range(0..6) {
            0 if hosts <= 30 => (Place::Link(host, other), vec![host, other]),
            1 | 2 if hosts >= 2 * racks => (Place::Uplink(rack), layout.rack(rack).collect()),
            _ => (Place::Host(host), vec![host]),
        };
        let left: Vec<usize> = spared.iter().copied().filter(|it| !taken.contains(it)).collect();
        let empties_rack = taken.len() == 1 && !layout.rack(rack).any(|it| left.contains(&it));
        if left.len() * 2 <= hosts || left.len() + taken.len() > spared.len() || empties_rack {
            continue;
        }
        spared = left;
        let (fault, problem) = draw_fault(place, background, rng);
        match place {
            Place::Link(..) => {
                let mut ends = [format!("h{host}"), format!("h{other}")];
                ends.sort();
                expected.push(format!("{} {problem}", ends.join(" <-> ")));
            }
            Place::Uplink(_) if layout.labelled => {
                expected.push(format!("rack=r{rack} {problem} of {}", taken.len()));
            }
            _ => expected.extend(taken.iter().map(|host| format!("h{host} {problem}"))),
        }
        cluster.inject(fault);
        cluster.run(rng.random_range(0.0..10.0));
    }
    for &host in spared.iter().take(rng.random_range(0..3)) {
        cluster.stop(host);
        cluster.run(rng.random_range(0.0..6.0));
        cluster.restart(host);
        cluster.run(rng.random_range(0.0..10.0));
    }
    expected.sort();
    cluster.run_until(300.0, |cluster| cluster.findings() == expected);
    cluster.run(30.0);

    let (found, faults) = (cluster.findings(), cluster.network.faults.clone());
    cluster.repair();
    cluster.run(40.0);
    if found != expected || !cluster.wrongs.is_empty() {
        let only = |these: &[String], those: &[String]| -> Vec<String> {
            these.iter().filter(|line| !those.contains(line)).cloned().collect()
        };
        println!(
            "room {seed}: {hosts} hosts in {racks} racks, labelled: {}, background {background}, \
             {faults:.3?}\n  missed {:?}, extra {:?}, blamed {:?}",
            layout.labelled,
            only(&expected, &found),
            only(&found, &expected),
            cluster.wrongs,
        );
        cluster
            .log
            .iter()
            .take(setting("LOG_LINES", 0) as usize)
            .for_each(|line| println!("    {line}"));
    }
    (found == expected, cluster.wrongs.is_empty())
}

#[test]
fn random_rooms_end_on_the_right_findings_and_never_blame_the_healthy() {
    let (first, rooms) = (setting("FIRST_ROOM", 0), setting("ROOMS", 10));
    let results: Vec<_> = (first..first + rooms).map(run).collect();
    let inexact = results.iter().filter(|(exact, _)| !exact).count() as u64;
    let unjust = results.iter().filter(|(_, just)| !just).count() as u64;
    println!("of {rooms} rooms, {inexact} ended inexact and {unjust} blamed a healthy host");
    assert!(inexact * 100 <= rooms && unjust * 1000 <= rooms);
}

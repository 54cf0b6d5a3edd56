//! Random rooms with one to three faults, restarts and background loss.
//!
//! `ROOMS` sets how many are drawn, and `FIRST_ROOM` the seed of the first.

use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::{Fault, Layout, Model, Nodes, Place, Room, setting};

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
fn run<R: Room>(seed: u64, most_hosts: f64) -> (bool, bool) {
    let rng = &mut SmallRng::seed_from_u64(seed);
    let hosts = (5.0 * (most_hosts / 5.0).powf(rng.random())).round() as usize;
    let racks = rng.random_range(3..=(hosts / 4).clamp(3, 12));
    let background = *[0.0, 0.0, 0.001, 0.01, 0.02, 0.05].choose(rng).unwrap();
    let layout = Layout { labelled: rng.random_bool(0.7), background, ..Layout::new(hosts, racks) };
    let mut room = R::new(layout.clone(), seed);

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
        room.inject(fault);
        room.run(rng.random_range(0.0..10.0));
    }
    for &host in spared.iter().take(rng.random_range(0..3)) {
        room.stop(host);
        room.run(rng.random_range(0.0..6.0));
        room.restart(host);
        room.run(rng.random_range(0.0..10.0));
    }
    expected.sort();
    room.run_until(300.0, |room| room.findings() == expected);
    room.run(30.0);

    let (found, faults) = (room.findings(), room.network().faults.clone());
    room.repair();
    room.run(40.0);
    if found != expected || !room.record().wrongs.is_empty() {
        let only = |these: &[String], those: &[String]| -> Vec<String> {
            these.iter().filter(|line| !those.contains(line)).cloned().collect()
        };
        println!(
            "room {seed}: {hosts} hosts in {racks} racks, labelled: {}, background {background}, \
             {faults:.3?}\n  missed {:?}, extra {:?}, blamed {:?}",
            layout.labelled,
            only(&expected, &found),
            only(&found, &expected),
            room.record().wrongs,
        );
    }
    (found == expected, room.record().wrongs.is_empty())
}

/// At most one in a hundred may end inexact, and one in a thousand blame a healthy host.
fn run_all<R: Room>(rooms: u64, most_hosts: f64) {
    let (first, rooms) = (setting("FIRST_ROOM", 0), setting("ROOMS", rooms));
    let seeds = (first..first + rooms).into_par_iter();
    let results: Vec<_> = seeds.map(|seed| run::<R>(seed, most_hosts)).collect();
    let inexact = results.iter().filter(|(exact, _)| !exact).count() as u64;
    let unjust = results.iter().filter(|(_, just)| !just).count() as u64;
    println!("of {rooms} rooms, {inexact} ended inexact and {unjust} blamed a healthy host");
    assert!(inexact * 100 <= rooms && unjust * 1000 <= rooms);
}

#[test]
#[ignore = "slow"]
fn of_up_to_200_hosts_in_the_model() {
    run_all::<Model>(20, 200.0);
}

#[test]
fn of_up_to_40_whole_nodes() {
    run_all::<Nodes>(8, 40.0);
}

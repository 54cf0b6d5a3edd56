//! Random faults, chosen by a seed, then healing. `AGENTD_SEEDS=17..18` replays one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use infer::{Classifier, Estimator, Method, ModelName, Sample, Settings};
use proto::wire::{Message, Version};
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use crate::sim::{Bug, DETECTION, NEWS, SEEDS, Served, Topology, World, seconds};

/// Runs `scenario` for each seed, on all cores, and names those that fail.
pub fn for_seeds(default: std::ops::Range<u64>, scenario: impl Fn(u64) + Sync) {
    let chosen = std::env::var("AGENTD_SEEDS").ok().map(|range| {
        let (first, end) = range.split_once("..").expect("AGENTD_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let fails = |seed: &u64| catch_unwind(AssertUnwindSafe(|| scenario(*seed))).is_err();
    let failed: Vec<u64> = chosen.unwrap_or(default).into_par_iter().filter(fails).collect();
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
}

fn determining_scores(method: &Method) -> Sample {
    infer::generate(method, 14, 112, 1).unwrap()
}

fn world(seed: u64) -> World {
    let mut rng = SmallRng::seed_from_u64(!seed);
    let mut small = |settings: Settings, sizes| {
        let nodes: usize = rng.random_range(sizes);
        let edges = rng.random_range(nodes..=4 * nodes).min(nodes * (nodes - 1));
        World::generated(seed, settings.resolve().unwrap(), nodes, edges)
    };
    // On a few arbitrary scores propagation may never settle, and then `fit` is no oracle. So `em`
    // starts from scores that determine the answer, which the faults then change.
    let determined = || {
        let (estimator, classifier) = (Some(Estimator::Em), Some(Classifier::Network));
        let method = Settings { estimator, classifier, ..Settings::default() }.resolve().unwrap();
        World::new(seed, method.clone(), &determining_scores(&method).graph)
    };
    let mut world = match seed % 10 {
        0 => small(Settings { estimator: Some(Estimator::Nr), ..Settings::default() }, 2..=14),
        1 => determined(),
        2 => small(Settings { model: Some(ModelName::Social), ..Settings::default() }, 2..=8),
        3 => small(Settings::default(), 12..=24),
        _ => small(Settings::default(), 1..=9),
    };
    world.network.latency = Duration::from_micros(rng.random_range(100..20_000));
    // `agentd/1` cannot spread the fallback of `em`, without which it may differ from `fit`.
    if seed.is_multiple_of(7) && seed % 10 != 1 {
        world.hosts.iter_mut().step_by(2).for_each(|host| host.version = Version::V1);
    }
    world.network.loss = [0.0, 0.0, 0.02, 0.2][rng.random_range(0..4)];
    // Two worlds in five have fixed neighbours, which `agentd/1` does not know of.
    let size = world.hosts.len();
    if (2..=14).contains(&size) && !seed.is_multiple_of(7) && seed / 10 % 5 < 2 && seed % 10 != 1 {
        let switching = Topology::SwitchingRing(Duration::from_millis(rng.random_range(200..1000)));
        let topology = match rng.random_range(0..7) {
            0 => Topology::Line,
            1 => Topology::Ring,
            2 => Topology::Star,
            3 => Topology::DirectedRing,
            4 | 5 if [4, 6].contains(&size) => switching,
            _ => Topology::Sparse,
        };
        world.arrange(topology);
        let patience = if topology == switching { 30 } else { rng.random_range(5..15) };
        world.hosts.iter_mut().for_each(|host| host.patience = Some(seconds(patience)));
    }
    world
}

fn running_host(world: &mut World) -> Option<usize> {
    world.everyone().filter(|host| world.hosts[*host].is_running()).choose(&mut world.rng)
}

fn change_score(world: &mut World, host: usize) {
    let Some(peer) = world.everyone().filter(|peer| *peer != host).choose(&mut world.rng) else {
        return;
    };
    let level = world.rng.random_range(0..=world.method.levels());
    let value = (level < world.method.levels()).then(|| world.method.scale().value(level as u8));
    world.set_score(host, peer, value);
}

/// Changes scores for a while. If the cluster was exact, what it serves meanwhile must be near the truth.
fn feed(world: &mut World) {
    let was_exact = world.is_exact() && world.groups().len() == 1 && world.is_whole();
    let (rate, span) = (world.rng.random_range(1.0..30.0), seconds(world.rng.random_range(1..=4)));
    let mut samples = vec![world.served()];
    // Arbitrary levels would soon leave `em` with scores that do not determine the answer.
    let model =
        (world.method.estimator() == Estimator::Em).then(|| determining_scores(&world.method));
    samples.extend(world.feed(rate, span, |world| world.rescore(model.as_ref())));
    if was_exact {
        check_served(world, &samples);
    }
}

/// Each share of `phi` that a node serves is near the range that the true one has had so far.
fn check_served(world: &World, samples: &[Served]) {
    let mut range = vec![(f64::MAX, f64::MIN); world.method.levels()];
    for Served { snapshots, graph } in samples {
        let counts = graph.level_counts(world.method.levels());
        let scores: f64 = counts.iter().sum();
        for ((least, most), count) in range.iter_mut().zip(&counts) {
            (*least, *most) = (least.min(count / scores), most.max(count / scores));
        }
        // A few scores are a large share of a small cluster's, and spread slowly on a sparse graph.
        let most_error = (0.15 + 3.0 / scores) * if world.is_mesh() { 1.0 } else { 2.0 };
        for (_, snapshot) in snapshots {
            for (share, (least, most)) in snapshot.phi.iter().flatten().zip(&range) {
                let error = (least - share).max(share - most);
                assert!(
                    error <= most_error,
                    "{} serves {:?} for {counts:?}",
                    snapshot.node,
                    snapshot.phi
                );
            }
        }
    }
}

fn partition(world: &mut World, host: usize) {
    let parts = world.rng.random_range(2..=3);
    let sides: Vec<u32> = world.everyone().map(|_| world.rng.random_range(0..parts)).collect();
    let other = world.rng.random_range(world.everyone());
    match world.rng.random_range(0..4) {
        0 => world.network.cut(|from, to| sides[from] != sides[to]),
        1 => world.network.cut(|from, to| sides[from] < sides[to]),
        2 => world.network.cut(|from, to| from != host && to == host),
        _ => world.network.cut(|from, to| (from, to) == (host, other) && host != other),
    }
    world.disturb(DETECTION);
}

pub fn inject_fault(world: &mut World) {
    let Some(host) = running_host(world) else { return world.start_all() };
    match world.rng.random_range(0..15) {
        12.. => feed(world),
        0 | 1 => change_score(world, host),
        2 | 3 => world.kill(host),
        4 => world.stop(host),
        5 => world.pause(host),
        6 | 7 => partition(world, host),
        8 => {
            world.kill(host);
            // With its contacts out of reach, nothing could find a node that has moved.
            if host >= SEEDS
                && world.is_mesh()
                && world.groups().len() == 1
                && world.groups()[0].len() + 1 == world.hosts.len()
            {
                world.relocate(host);
                world.start(host);
                world.run_until(seconds(60), "the move to be known", |world| world.is_converged());
                return world.run_for(NEWS);
            }
            world.start(host);
        }
        9 => world.everyone().take(SEEDS).for_each(|seed| world.kill(seed)),
        10 => {
            world.everyone().for_each(|host| world.kill(host));
            world.start_all();
        }
        _ => heal(world),
    }
}

pub fn heal(world: &mut World) {
    world.network.cut(|_, _| false);
    world.disturb(DETECTION);
    for host in world.everyone() {
        if world.hosts[host].node().is_some() && !world.hosts[host].is_running() {
            world.resume(host);
        }
    }
    world.start_all();
}

/// Waits for the exact answer, and has it stand until the promise is binding again.
pub fn await_exact(world: &mut World, what: &str) {
    world.run_until(world.time_allowed(), what, |world| world.is_exact());
    world.run_for(world.stretched(DETECTION) + seconds(1));
}

#[test]
fn the_cluster_is_exact_after_any_faults() {
    check_random_faults(0..40);
}

#[test]
#[ignore = "slow"]
fn so_it_is_with_many_more_seeds() {
    check_random_faults(40..300);
}

fn check_random_faults(seeds: std::ops::Range<u64>) {
    for_seeds(seeds, |seed| {
        let mut world = world(seed);
        world.start_all();
        world.run_until(world.time_allowed(), "the first answer", |world| world.is_exact());
        world.run_for(NEWS);
        for _ in 0..world.rng.random_range(1..=5) {
            inject_fault(&mut world);
            match world.rng.random_range(0..4) {
                0 if world.is_strongly_connected() => {
                    await_exact(&mut world, "each side to be exact")
                }
                // Often the next fault strikes while mass is still moving.
                scale => {
                    let pause = Duration::from_millis(
                        world.rng.random_range(0..[20_000, 300, 1500, 8000][scale]),
                    );
                    world.run_for(pause);
                }
            }
        }
        heal(&mut world);
        world.run_until(world.time_allowed(), "every score to be delivered", |world| {
            world.holds_intended_scores()
        });
        await_exact(&mut world, "the exact answer after healing");
        world.run_until(seconds(60), "a check of the promise", |world| {
            world.promise.as_ref().unwrap().checks > 0
        });
        if world.network.loss == 0.0 && world.is_converged() {
            world.check_no_mass_is_lost();
        }
    });
}

#[test]
fn pushes_along_a_graph_that_is_connected_only_over_time_are_exact() {
    for_seeds(0..20, |seed| {
        let mut world = World::generated(seed, Settings::default().resolve().unwrap(), 8, 24);
        world.network.takes_turns = true;
        world.disturb(DETECTION);
        world.start_all();
        await_exact(&mut world, "the exact answer");
    });
}

/// Changes scores while mass is moving, in a cluster of which every node has `bug`.
fn run_with(bug: Bug) {
    let mut world = world(3);
    world.start_all();
    world.bug = Some(bug);
    for host in world.everyone() {
        change_score(&mut world, host);
        world.run_for(Duration::from_millis(700));
    }
    await_exact(&mut world, "the exact answer");
}

#[test]
#[should_panic(expected = "mass is not conserved")]
fn a_node_that_accepts_shares_of_an_earlier_epoch_is_caught() {
    run_with(Bug::AcceptsStaleShares);
}

#[test]
#[should_panic(expected = "mass is not conserved")]
fn a_node_that_sends_more_shares_than_it_split_off_is_caught() {
    run_with(Bug::OversendsShares);
}

#[test]
#[should_panic(expected = "says converged, but")]
fn a_result_that_is_stale_for_too_long_is_caught() {
    let mut world = world(3);
    world.start_all();
    await_exact(&mut world, "the exact answer");
    world.network.cut(|from, to| (from == 0) != (to == 0));
    world.disturb(Duration::ZERO);
    world.run_for(NEWS);
}

#[test]
#[should_panic(expected = "serves")]
fn an_estimate_that_is_far_off_during_a_feed_is_caught() {
    let mut world = world(3);
    world.start_all();
    await_exact(&mut world, "the exact answer");
    let inflate = |_: &mut SmallRng, bytes: Vec<u8>, _| match Message::decode(Version::V2, &bytes) {
        Ok(Some(Message::NumberedShare(mut share, number))) => {
            share.mass.counts[4] += 50.0;
            vec![Message::NumberedShare(share, number).encode(Version::V2).unwrap()]
        }
        _ => vec![bytes],
    };
    world.tampers.insert(0, Box::new(inflate));
    feed(&mut world);
}

#[test]
fn a_seed_replays_its_run() {
    let run = || {
        let mut world = world(13);
        world.start_all();
        for _ in 0..5 {
            world.run_for(seconds(3));
            inject_fault(&mut world);
        }
        (world.traffic.membership, world.traffic.inference, world.rng.random::<u64>())
    };
    assert_eq!(run(), run());
}

#[test]
#[ignore = "slow"]
fn twenty_nodes_are_exact_after_restarts_and_a_partition_that_heals_at_once() {
    for_seeds(0..20, |seed| {
        let mut world = World::generated(seed, Settings::default().resolve().unwrap(), 20, 160);
        world.network.latency = Duration::from_micros(world.rng.random_range(30..1000));
        let exact = |world: &mut World, what| {
            world.run_until(seconds(60), what, |world| world.is_exact());
        };
        world.start_all();
        exact(&mut world, "the first answer");
        [0, 5, 10, 15].into_iter().for_each(|host| world.kill(host));
        exact(&mut world, "the answer of the survivors");
        world.start_all();
        exact(&mut world, "the answer after the restarts");
        let side = |host: usize| usize::from(host >= 8) + usize::from(host == 19);
        world.network.cut(|from, to| side(from) != side(to));
        world.disturb(DETECTION);
        exact(&mut world, "each side to be exact");
        heal(&mut world);
        exact(&mut world, "the exact answer after healing");
    });
}

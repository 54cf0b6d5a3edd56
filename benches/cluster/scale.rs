//! What one count of the cluster takes as the cluster grows, in the simulator.

use infer::Settings;

use crate::gauges::{median, pss};
use crate::sim::{ROUND, World, seconds};

const RECOUNTS: usize = 3;

pub fn run() {
    let sizes = std::env::var("AGENTD_SIZES").unwrap_or("100,300,1000".into());
    println!(
        "| nodes | rounds | push-sum, KB a node | joining, KB a node | simulator, MiB |\n|---|---|---|---|---|"
    );
    for nodes in sizes.split(',').map(|size| size.parse::<usize>().unwrap()) {
        let mut world =
            World::generated(1, Settings::default().resolve().unwrap(), nodes, 8 * nodes);
        world.promise = None;
        world.start_all();
        world.run_until(seconds(120), "the first count", |world| world.is_converged());
        let joining = world.traffic.membership;
        let (rounds, bytes) = (0..RECOUNTS).map(|scorer| recount(&mut world, scorer)).unzip();
        let per_node = |bytes: f64| bytes / nodes as f64 / 1000.0;
        let (rounds, bytes, joining) =
            (median(rounds), per_node(median(bytes)), per_node(joining as f64));
        println!(
            "| {nodes} | {rounds:.0} | {bytes:.1} | {joining:.0} | {:.0} |",
            pss(std::process::id())
        );
    }
}

/// Changes a score. Returns the rounds and bytes from then until the last node says `converged`.
fn recount(world: &mut World, scorer: usize) -> (f64, f64) {
    world.run_for(seconds(2));
    let (before, scored) = (world.traffic.inference, scorer + 1);
    let old = world.hosts[scorer].intended[&world.name(scored)];
    world.set_score(scorer, scored, Some((old + 1.0) % 5.0));
    let taken = world.run_until(seconds(60), "the recount", |world| world.is_converged());
    assert!(world.holds_intended_scores() && world.is_exact());
    (taken.div_duration_f64(ROUND), (world.traffic.inference - before) as f64)
}

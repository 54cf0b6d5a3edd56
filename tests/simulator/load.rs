//! Many nodes on one machine. A slow one takes longer, and does little more work.

use infer::Settings;
use proto::control::Phase;
use proto::event::Event;

use crate::faults::for_seeds;
use crate::sim::{Machine, Traffic, World, seconds};

const CORES: u32 = 2;

/// Starts a cluster, and returns the work that it takes to reach the exact answer.
fn start_up(seed: u64, nodes: usize, slowness: u32) -> Traffic {
    let mut world =
        World::generated(seed, Settings::default().resolve().unwrap(), nodes, 8 * nodes);
    world.machine = Some(Machine::new(nodes, CORES, slowness));
    // The times that the promise allows for news are those of a machine that copes.
    (world.promise, world.events) = (None, Some(Vec::new()));
    world.start_all();
    world.run_until(seconds(30) * slowness, "the exact answer", |world| {
        for (host, event) in world.events.replace(Vec::new()).unwrap() {
            if matches!(event, Event::Phase(Phase::Converged)) {
                let said = world.snapshot(host);
                let is_early = said.phase == Phase::Converged && said.contributors < nodes;
                assert!(!is_early, "{} converged on {}", said.node, said.contributors);
            }
        }
        world.is_exact()
    });
    world.traffic
}

#[test]
#[ignore = "slow"]
fn a_machine_sixteen_times_slower_does_less_than_twice_the_work() {
    for_seeds(0..8, |seed| {
        let [fast, slow] = [1, 16].map(|slowness| start_up(seed, 100, slowness));
        assert!(slow.cpu < 2 * fast.cpu, "{slow:?} against {fast:?}");
    });
}

#[test]
#[ignore = "slow"]
fn three_times_the_nodes_send_less_than_twice_the_packets_each() {
    for_seeds(0..1, |seed| {
        let [few, many] = [100, 300].map(|nodes| start_up(seed, nodes, 3).packets / nodes as u64);
        assert!(many < 2 * few, "{many} against {few}");
    });
}

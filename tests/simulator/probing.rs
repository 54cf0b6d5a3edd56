//! A cluster that tests itself names the broken machine, and nobody else.

use std::time::Duration;

use infer::{Graph, ModelName, Name, Settings};
use proto::control::{Phase, Scope};
use proto::{ProbePlan, ProbeResult};
use rand::RngExt;

use crate::faults::{for_seeds, heal};
use crate::sim::{ROUND, World, seconds};

fn mesh(seed: u64, nodes: usize, edit: impl FnOnce(&mut ProbePlan)) -> World {
    let names = (1..=nodes).map(|index| format!("node{index}").parse().unwrap()).collect();
    let method =
        Settings { model: Some(ModelName::Diagnosis), ..Settings::default() }.resolve().unwrap();
    let mut world = World::new(seed, method, &Graph::new(names, Vec::new()));
    let interval = Duration::from_millis(500);
    let mut plan = ProbePlan {
        ping: true,
        peers: 8,
        interval,
        timeout: seconds(1),
        window: 20,
        targets: vec![],
    };
    edit(&mut plan);
    // Probe scores count as of a snapshot, which no observer outside can reconstruct.
    (world.probes, world.promise) = (Some(plan), None);
    world.start_all();
    await_blame(&mut world, &[], 30);
    world
}

fn suspects(world: &World, host: usize) -> Vec<Name> {
    world.snapshot(host).suspects.into_iter().map(|suspect| suspect.node).collect()
}

/// The running nodes other than `culprits`.
fn witnesses(world: &World, culprits: &[usize]) -> Vec<usize> {
    let is_witness = |host: &usize| world.hosts[*host].is_running() && !culprits.contains(host);
    world.everyone().filter(is_witness).collect()
}

/// Waits until every other node blames the `culprits`, and fails at once if any begins to blame
/// another.
#[track_caller]
fn await_blame(world: &mut World, culprits: &[usize], limit: u64) -> Duration {
    let mut names: Vec<_> = culprits.iter().map(|host| world.name(*host)).collect();
    names.sort();
    let before = witnesses(world, culprits).into_iter().flat_map(|host| suspects(world, host));
    let before: Vec<_> = before.collect();
    world.run_until(seconds(limit), &format!("blame on {names:?}"), |world| {
        let mut is_done = true;
        for host in witnesses(world, culprits) {
            let blamed = suspects(world, host);
            let is_wrong = |name: &Name| !names.contains(name) && !before.contains(name);
            assert!(!blamed.iter().any(is_wrong), "{} blames {blamed:?}", world.name(host));
            is_done &= blamed == names && world.snapshot(host).classification.state == "healthy";
        }
        is_done
    })
}

/// Runs for `span`, in which the other nodes never blame anyone but the `culprits`.
#[track_caller]
fn assert_no_other_blame(world: &mut World, culprits: &[usize], span: Duration) {
    let (end, names): (_, Vec<_>) =
        (world.now + span, culprits.iter().map(|host| world.name(*host)).collect());
    while world.now < end {
        for host in witnesses(world, culprits) {
            let blamed = suspects(world, host);
            assert!(
                blamed.iter().all(|name| names.contains(name)),
                "at {:?}, {} blames {blamed:?}",
                world.now,
                world.name(host)
            );
        }
        world.run_for(8 * ROUND);
    }
}

fn state_of(world: &mut World, asked: usize, name: &Name) -> String {
    world.survey(asked, Scope::One(name.clone()), false).reports.remove(0).classification.state
}

#[test]
fn a_lossy_node_is_named_and_cleared() {
    for_seeds(0..9, |seed| {
        let mut world = mesh(seed, 20, |_| {});
        let sick = world.rng.random_range(0..20);
        world.network.loss_at[sick] = [0.1, 0.3, 0.6][seed as usize % 3];
        await_blame(&mut world, &[sick], 30);
        assert_no_other_blame(&mut world, &[sick], seconds(30));
        world.network.loss_at[sick] = 0.0;
        await_blame(&mut world, &[], 60);
    });
}

#[test]
fn a_crashed_node_stays_faulty_until_it_returns_or_is_forgotten() {
    for_seeds(0..8, |seed| {
        let nodes = [20, 5][seed as usize % 2];
        let mut world = mesh(seed, nodes, |_| {});
        let (dead, name) = (1, world.name(1));
        world.kill(dead);
        await_blame(&mut world, &[dead], 10);
        assert_no_other_blame(&mut world, &[dead], seconds(40));
        let report = world.survey(0, Scope::One(name.clone()), true).reports.remove(0);
        assert_eq!(report.classification.state, "faulty");
        assert_eq!((report.scores.len(), report.classification.given), (8.min(nodes - 1), 0));
        assert!(!report.explanation.unwrap().neighbours.is_empty());

        world.start(dead);
        await_blame(&mut world, &[], 30);
        world.kill(dead);
        world.run_until(seconds(20), "it to be down", |world| world.snapshot(0).members.down == 1);
        world.call(0, |node, now| node.forget(now, &name)).unwrap();
        await_blame(&mut world, &[], 10);
        assert_eq!(world.survey(2, Scope::All, false).reports.len(), nodes - 1);
    });
}

#[test]
fn a_node_that_accuses_everyone_is_named_an_accuser() {
    for_seeds(0..4, |seed| {
        let mut world =
            mesh(seed, 20, |plan| (plan.ping, plan.interval, plan.window) = (false, seconds(2), 6));
        world.hosts[7].finds = ProbeResult::Failure(1.0);
        await_blame(&mut world, &[7], 30);
        assert_no_other_blame(&mut world, &[7], seconds(30));
        assert_eq!(state_of(&mut world, 0, &"node8".parse().unwrap()), "accuser");
    });
}

#[test]
fn a_paused_node_is_named_and_accuses_nobody_when_it_wakes() {
    for_seeds(0..4, |seed| {
        let mut world = mesh(seed, [20, 5][seed as usize % 2], |_| {});
        world.pause(3);
        await_blame(&mut world, &[3], 10);
        world.run_for(seconds(20));
        heal(&mut world);
        assert_no_other_blame(&mut world, &[3], seconds(20));
        await_blame(&mut world, &[], 40);
    });
}

#[test]
fn nobody_is_blamed_for_background_loss_and_the_phase_stands() {
    for_seeds(0..2, |seed| {
        let mut world = mesh(seed, 20, |_| {});
        world.run_until(seconds(30), "convergence", |world| world.is_converged());
        world.network.loss = 0.01;
        for _ in 0..600 {
            assert_no_other_blame(&mut world, &[], seconds(1));
            assert_eq!(world.snapshot(0).phase, Phase::Converged);
        }
    });
}

#[test]
fn nobody_is_blamed_for_one_cut_link() {
    for_seeds(0..4, |seed| {
        let mut world = mesh(seed, [20, 5][seed as usize % 2], |_| {});
        let tested = world.hosts[0].node().unwrap().scores().remove(0).to;
        let other = world.everyone().find(|host| world.name(*host) == tested).unwrap();
        world.network.cut(|from, to| (from, to) == (0, other) || (to, from) == (0, other));
        assert_no_other_blame(&mut world, &[], seconds(60));
        assert_eq!(world.hosts[0].node().unwrap().scores()[0].level, 4);
    });
}

#[test]
fn nobody_is_blamed_during_a_rolling_restart() {
    for_seeds(0..4, |seed| {
        let mut world = mesh(seed, 10, |_| {});
        for host in world.everyone() {
            world.stop(host);
            assert_no_other_blame(&mut world, &[], seconds(1 + seed % 4 * 4));
            let name = world.name(host);
            assert_eq!(state_of(&mut world, (host + 1) % 10, &name), "unknown");
            world.start(host);
            assert_no_other_blame(&mut world, &[], seconds(1));
        }
        await_blame(&mut world, &[], 30);
    });
}

#[test]
fn nodes_without_probes_of_their_own_still_serve_as_stewards() {
    let mut world = mesh(1, 9, |_| {});
    world.probes = None;
    for host in 4..9 {
        world.stop(host);
        world.start(host);
    }
    await_blame(&mut world, &[], 30);
    for dead in 4..7 {
        world.kill(dead);
        await_blame(&mut world, &Vec::from_iter(4..=dead), 15);
    }
}

#[test]
fn a_target_without_a_daemon_gets_a_verdict() {
    let switch: Name = "switch".parse().unwrap();
    let mut world = mesh(1, 5, |plan| plan.targets.push(switch.clone()));
    world.run_until(seconds(30), "a verdict", |world| state_of(world, 0, &switch) == "healthy");
    world.hosts.iter_mut().for_each(|host| host.finds = ProbeResult::Failure(1.0));
    world.run_until(seconds(30), "blame", |world| {
        world.everyone().all(|host| suspects(world, host) == [switch.clone()])
    });
}

//! Graphs other than a mesh. `-- --nocapture` shows the times.

use std::time::Duration;

use infer::{Classifier, Estimator, Graph, Score, Settings};
use proto::control::Scope;
use proto::event::{Event, Transition};

use crate::faults::{await_exact, for_seeds};
use crate::sim::{Bug, DETECTION, Fault, Place, Topology, World, seconds};

fn world(seed: u64, nodes: usize) -> World {
    let mut world =
        World::generated(seed, Settings::default().resolve().unwrap(), nodes, 4 * nodes);
    world.events = Some(Vec::new());
    world
}

fn arranged(seed: u64, nodes: usize, topology: Topology) -> World {
    let mut world = world(seed, nodes);
    world.arrange(topology);
    world
}

fn epochs(world: &World) -> Vec<u64> {
    world.everyone().map(|host| world.snapshot(host).epochs.unwrap().count).collect()
}

fn is_done(world: &mut World) -> bool {
    world.is_converged() && world.holds_intended_scores() && world.is_exact()
}

fn assert_nobody_was_down(world: &World) {
    let is_down =
        |(_, it): &&(_, Event)| matches!(it, Event::Member { transition: Transition::Failed, .. });
    assert_eq!(world.events.iter().flatten().find(is_down), None);
}

/// The cluster is exact within `limit` of its start, and again after a score has changed between its
/// first member and one far from it. Every member answers a question, and none is ever listed down.
fn check(what: &str, mut world: World, limit: Duration) {
    world.disturb(limit);
    world.start_all();
    let first = world.run_until(limit, "the first answer", is_done);
    let far = world.hosts.len() / 2;
    let value = if world.hosts[0].intended.get(&world.name(far)) == Some(&4.0) { 0.0 } else { 4.0 };
    world.set_score(0, far, Some(value));
    let second = world.run_until(limit, "the changed answer", is_done);
    println!("{what}: exact after {first:.1?}, and {second:.1?}; {} epochs", epochs(&world)[0]);
    assert_eq!(world.survey(0, Scope::All, true).unanswered, []);
    world.run_for(seconds(40));
    assert_nobody_was_down(&world);
}

#[test]
fn rings_and_lines_are_exact() {
    for_seeds(0..2, |seed| {
        check("ring of 12", arranged(seed, 12, Topology::Ring), seconds(18));
        check("ring of 30", arranged(seed, 30, Topology::Ring), seconds(67));
        check("directed ring of 12", arranged(seed, 12, Topology::DirectedRing), seconds(32));
        check("line of 12", arranged(seed, 12, Topology::Line), seconds(45));
    });
}

#[test]
#[ignore = "slow"]
fn so_are_rings_whose_links_take_turns() {
    for_seeds(0..2, |seed| {
        let switching = Topology::SwitchingRing(seconds(1));
        check("switching ring of 8", arranged(seed, 8, switching), seconds(61));
        check("switching ring of 12", arranged(seed, 12, switching), seconds(154));
    });
}

#[test]
fn so_are_two_networks_and_a_gateway_that_no_node_was_told_of() {
    for_seeds(0..4, |seed| {
        let mut world = world(seed, 13);
        let side = |host: usize| host == 0 || host > 7;
        world.network.cut(|from, to| from != 1 && to != 1 && side(from) != side(to));
        check("gateway", world, seconds(21));
    });
}

#[test]
#[ignore = "slow"]
fn so_is_a_ring_that_no_node_was_told_of() {
    for_seeds(0..8, |seed| {
        let mut world = world(seed, 30);
        world
            .everyone()
            .for_each(|it| world.hosts[it].seeds = Some(vec![(it + 1) % 30, (it + 29) % 30]));
        world.network.cut(|from, to| ![1, 29].contains(&from.abs_diff(to)));
        check("firewalled ring of 30", world, seconds(67));
    });
}

#[test]
fn a_member_that_loses_most_of_its_packets_holds_nobody_up_for_long() {
    for_seeds(0..4, |seed| {
        let mut world = World::generated(seed, Settings::default().resolve().unwrap(), 5, 20);
        world.start_all();
        await_exact(&mut world, "the first answer");
        (world.promise, world.events) = (None, Some(Vec::new()));
        world.network.faults.push(Fault::Loss(Place::Host(4), 0.6));
        for value in [0.0, 4.0, 1.0, 3.0] {
            world.set_score(0, 1, Some(value));
            let took = world.run_until(seconds(15), "the changed answer", is_done);
            println!("60% loss: exact after {took:.1?}");
            world.run_for(seconds(10));
        }
        assert_nobody_was_down(&world);
    });
}

/// Cuts a line in two for so long that its link is closed, while mass is moving over it.
fn break_a_link(bug: Option<Bug>) {
    let mut world = arranged(1, 6, Topology::Line);
    world.start_all();
    await_exact(&mut world, "the first answer");
    let before = epochs(&world);
    world.bug = bug;
    world.set_score(1, 2, None);
    world.set_score(3, 2, Some(3.0));
    world.run_for(Duration::from_millis(200));
    world.network.cut(|from, to| (from < 3) != (to < 3));
    world.disturb(DETECTION);
    world.run_for(seconds(15));
    assert!(world.snapshot(0).waiting_for.is_some() && world.snapshot(2).links < 4);
    world.network.cut(|_, _| false);
    world.disturb(DETECTION);
    await_exact(&mut world, "the exact answer");
    world.check_no_mass_is_lost();
    assert_eq!(epochs(&world), before, "mass is not conserved, and had to be counted again");
    assert_nobody_was_down(&world);
}

#[test]
fn a_broken_link_loses_no_mass_and_needs_no_new_epoch() {
    break_a_link(None);
}

#[test]
#[should_panic(expected = "mass is not conserved")]
fn a_node_that_does_not_send_lost_shares_again_is_caught() {
    break_a_link(Some(Bug::ResendsNothing));
}

#[test]
fn a_ring_with_a_cut_link_does_not_wait_for_it() {
    let mut world = arranged(1, 8, Topology::Ring);
    world.hosts.iter_mut().for_each(|host| host.patience = Some(seconds(600)));
    world.start_all();
    await_exact(&mut world, "the first answer");
    world.network.cut(|from, to| [(2, 3), (3, 2)].contains(&(from, to)));
    world.run_for(seconds(15));
    world.set_score(2, 3, Some(4.0));
    world.set_score(3, 2, None);
    world.run_until(seconds(15), "the changed answer", is_done);
    assert_nobody_was_down(&world);
}

#[test]
fn the_members_behind_a_dead_one_are_down_until_it_returns() {
    let mut world = arranged(1, 7, Topology::Line);
    world.start_all();
    await_exact(&mut world, "the first answer");
    world.kill(3);
    let is_split = |world: &mut World| [0, 6].map(|it| world.snapshot(it).members.down) == [4, 4];
    world.run_until(seconds(50), "each side to be alone", |it| is_split(it) && it.is_exact());
    world.start(3);
    let all_run =
        |world: &mut World| world.everyone().all(|it| world.snapshot(it).members.alive == 7);
    world.run_until(seconds(30), "all to be back", |it| all_run(it) && it.is_exact());
}

#[test]
fn a_directed_ring_with_a_dead_member_says_why_it_cannot_converge() {
    let mut world = arranged(1, 5, Topology::DirectedRing);
    world.start_all();
    await_exact(&mut world, "the first answer");
    world.kill(2);
    let says_why =
        |world: &mut World| world.snapshot(3).warnings.concat().contains("not strongly connected");
    world.run_until(seconds(60), "the warning", says_why);
    assert!([0, 1, 3, 4].into_iter().all(|host| world.snapshot(host).waiting_for.is_some()));
}

#[test]
fn so_does_a_line_on_which_one_link_pushes_one_way() {
    let mut world = arranged(1, 10, Topology::Line);
    world.hosts[5].neighbours.retain(|host| *host == 6);
    world.start_all();
    let says_why =
        |world: &World, host| world.snapshot(host).warnings.concat().contains("not strongly");
    world.run_until(seconds(120), "the warning", |it| it.everyone().all(|host| says_why(it, host)));
}

/// A ring on which each member has scored its two neighbours.
fn scored_ring(seed: u64, settings: Settings, nodes: usize) -> World {
    let names = (0..nodes).map(|index| format!("n{index}").parse().unwrap()).collect();
    let score = |scorer: usize, scored: usize| {
        let level = if scored.is_multiple_of(5) { 4 } else { u8::from(scored % 3 == 1) };
        Score { scorer: scorer as u32, scored: scored as u32, level }
    };
    let scores =
        (0..nodes).flat_map(|it| [score(it, (it + 1) % nodes), score((it + 1) % nodes, it)]);
    let graph = Graph::new(names, scores.collect());
    let mut world = World::new(seed, settings.resolve().unwrap(), &graph);
    world.arrange(Topology::Ring);
    world
}

#[test]
#[ignore = "slow"]
fn estimators_that_iterate_keep_pace_with_a_slow_ring() {
    let (em, network) = (Some(Estimator::Em), Some(Classifier::Network));
    for settings in [
        Settings { estimator: Some(Estimator::Nr), ..Settings::default() },
        Settings { classifier: network, ..Settings::default() },
        Settings { estimator: em, classifier: network, ..Settings::default() },
    ] {
        let mut world = scored_ring(1, settings, 30);
        world.start_all();
        let took = world.run_until(seconds(200), "the exact answer", |world| world.is_exact());
        println!("{}: exact after {took:.1?}", world.method.describe());
    }
}

#[test]
fn an_estimator_that_iterates_does_not_oscillate_on_a_directed_ring() {
    for_seeds(0..6, |seed| {
        let settings = Settings { estimator: Some(Estimator::Nr), ..Settings::default() };
        let mut world = World::generated(seed, settings.resolve().unwrap(), 10, 30);
        world.arrange(Topology::DirectedRing);
        world.start_all();
        await_exact(&mut world, "the exact answer");
    });
}

#[test]
#[ignore = "slow"]
fn nor_does_it_swing_between_the_sides_of_a_ring_whose_links_take_turns() {
    for_seeds(0..100, |seed| {
        let settings = Settings { estimator: Some(Estimator::Nr), ..Settings::default() };
        let mut world = World::generated(seed, settings.resolve().unwrap(), 4, 7);
        world.arrange(Topology::SwitchingRing(Duration::from_millis(900)));
        world.hosts.iter_mut().for_each(|host| host.patience = Some(seconds(30)));
        world.start_all();
        world.run_until(seconds(1800), "the exact answer", |world| world.is_exact());
    });
}

#[test]
fn a_node_says_that_the_prior_stands_in_for_beliefs_that_cannot_come() {
    let settings = Settings { classifier: Some(Classifier::Network), ..Settings::default() };
    let mut world = scored_ring(1, settings, 8);
    world.start_all();
    world.set_score(1, 4, Some(0.0));
    world.run_until(seconds(30), "an answer", is_done);
    let saying = |world: &World, words| {
        let says = |host: &usize| world.snapshot(*host).warnings.concat().contains(words);
        world.everyone().filter(says).collect::<Vec<_>>()
    };
    assert_eq!(saying(&world, "the prior stands in"), [1, 4]);
    assert_eq!(saying(&world, "may differ").len(), 8);
    world.set_score(1, 4, None);
    world.run_until(seconds(30), "the exact answer", is_done);
    assert_eq!(saying(&world, "may differ"), [0; 0]);
}

//! Finding the cluster, and knowing who is in it.

use infer::{Classifier, Graph, Score, Settings};
use proto::control::{Phase, Scope, Standing};

use crate::faults::await_exact;
use crate::sim::{ROUND, World, seconds};

fn world(nodes: usize) -> World {
    World::generated(1, Settings::default().resolve().unwrap(), nodes, 3 * nodes)
}

fn running(nodes: usize) -> World {
    let mut world = world(nodes);
    world.start_all();
    await_exact(&mut world, "the first answer");
    world
}

fn standing(world: &World, observer: usize, subject: usize) -> Option<Standing> {
    let members = world.hosts[observer].node().unwrap().members();
    members.iter().find(|member| member.name == world.name(subject)).map(|member| member.status)
}

#[test]
fn a_node_is_joining_until_it_first_meets_a_member_and_never_again() {
    let mut world = world(6);
    world.start(5);
    world.run_for(seconds(120));
    assert_eq!(world.snapshot(5).phase, Phase::Joining);
    world.start(0);
    await_exact(&mut world, "the two to meet");
    world.kill(0);
    world.kill(5);
    world.start(5);
    assert_eq!(world.snapshot(5).phase, Phase::Converging);
    await_exact(&mut world, "it to converge alone");
}

#[test]
fn leaving_crashing_and_being_forgotten_look_different() {
    let mut world = running(8);
    world.stop(4);
    world.kill(5);
    let (running, dead) = (world.name(6), world.name(5));
    await_exact(&mut world, "the rest to converge");
    assert_eq!(
        [4, 5].map(|host| standing(&world, 0, host)),
        [Some(Standing::Left), Some(Standing::Down)]
    );
    assert_eq!(world.survey(0, Scope::All, false).unanswered, [world.name(4), world.name(5)]);

    assert!(world.call(0, |node, now| node.forget(now, &running)).is_err());
    world.call(0, |node, now| node.forget(now, &dead)).unwrap();
    world.run_until(seconds(2), "it to be forgotten", |world| standing(world, 7, 5).is_none());
    world.start(5);
    await_exact(&mut world, "it to return");
    assert_eq!(standing(&world, 7, 5), Some(Standing::Alive));
}

#[test]
fn nodes_that_reach_each_other_only_through_a_hub_are_all_counted() {
    let mut world = world(12);
    world.network.cut(|from, to| from != 0 && to != 0);
    world.promise = None;
    world.start_all();
    world.run_until(seconds(60), "the exact answer", |world| world.is_exact());
}

#[test]
fn a_score_set_while_its_subject_is_away_is_delivered_on_its_return() {
    let mut world = running(5);
    world.kill(4);
    world.set_score(3, 4, Some(4.0));
    world.set_score(2, 4, None);
    world.kill(3);
    world.start_all();
    world.run_until(seconds(10), "delivery", |world| world.holds_intended_scores());
    await_exact(&mut world, "the new answer");
}

#[test]
fn a_node_with_more_score_neighbours_than_idle_links_stays_converged() {
    let settings = Settings { classifier: Some(Classifier::Network), ..Settings::default() };
    let method = settings.resolve().unwrap();
    let names = (0..100).map(|index| index.to_string().parse().unwrap()).collect();
    let star = (1..100).map(|scorer| Score { scorer, scored: 0, level: (scorer % 3) as u8 });
    let mut world = World::new(1, method, &Graph::new(names, star.collect()));
    world.start_all();
    world.run_until(seconds(60), "the first answer", |world| world.is_converged());
    for _ in 0..300 {
        world.run_for(ROUND * 4);
        assert_eq!(world.snapshot(0).phase, Phase::Converged);
    }
    assert!(world.snapshot(0).links < 99);
}

#[test]
fn a_converged_cluster_falls_nearly_silent_and_stays_converged() {
    let mut world = running(30);
    let (before, epoch) =
        (world.traffic.inference, world.hosts[0].node().unwrap().holdings().epoch);
    for _ in 0..600 {
        world.run_for(seconds(1));
        assert!(world.is_converged());
    }
    assert_eq!(world.hosts[0].node().unwrap().holdings().epoch, epoch);
    let per_node_and_second = (world.traffic.inference - before) / 30 / 600;
    assert!(per_node_and_second < 20, "{per_node_and_second} bytes");
}

#[test]
fn a_node_that_has_said_goodbye_makes_no_link_whatever_it_is_asked() {
    let mut world = running(4);
    let seed = world.hosts[0].address.to_string();
    world.call(3, |node, now| {
        node.leave();
        (1..20).for_each(|second| node.handle_timeout(now + seconds(second)));
        assert_eq!([node.accept(now), node.join(now, seed)], [None, None]);
    });
    world.kill(3);
    await_exact(&mut world, "the rest to converge");
    assert_eq!(standing(&world, 0, 3), Some(Standing::Left));
}

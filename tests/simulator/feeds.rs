//! Scores that keep changing. `-- --nocapture` shows the errors.

use std::time::Duration;

use infer::{Classifier, Estimator, Sample, Settings};
use proto::event::Event;
use rand::RngExt;

use crate::faults::{await_exact, for_seeds};
use crate::sim::{Served, World, seconds};

const NODES: usize = 24;

/// A cluster whose scores are drawn again and again from `reliability`, with a fifth of it faulty.
struct Feed {
    world: World,
    model: Sample,
}

impl Feed {
    fn new(seed: u64, settings: Settings) -> Self {
        let model = Settings { gamma: Some(0.2), ..Settings::default() }.resolve().unwrap();
        let sample = infer::generate(&model, NODES, 10 * NODES, seed).unwrap();

        let mut world = World::new(seed, settings.resolve().unwrap(), &sample.graph);
        world.start_all();
        world.run_until(seconds(60), "the first answer", |world| world.is_converged());
        Self { world, model: sample }
    }

    fn run(&mut self, rate: f64, span: Duration) -> Vec<Served> {
        self.world.feed(rate, span, |world| world.rescore(Some(&self.model)))
    }

    /// Runs for 20 s, with one member's state flipping every 4 s, and `also` done as often.
    fn errors(&mut self, rate: f64, also: impl Fn(&mut World, usize)) -> Errors {
        let (mut gamma, mut wrong_verdicts) = (Vec::new(), 0);
        for _ in 0..5 {
            let host = self.world.rng.random_range(0..NODES);
            self.model.states[host] = usize::from(self.world.rng.random_bool(0.2));
            also(&mut self.world, host);
            for Served { snapshots, graph } in self.run(rate, seconds(4)) {
                let fit = infer::fit(&self.world.method, &graph).unwrap();
                for (host, it) in snapshots {
                    gamma.push(
                        (it.parameters.gamma.unwrap() - fit.parameters().gamma.unwrap()).abs(),
                    );
                    let is_faulty = |probabilities: &[f64]| probabilities[1] > 0.5;
                    let differs = is_faulty(&it.classification.probabilities)
                        != is_faulty(fit.probabilities(host));
                    wrong_verdicts += usize::from(differs);
                }
            }
        }
        gamma.sort_by(f64::total_cmp);
        let errors = Errors {
            usual: gamma[gamma.len() * 95 / 100],
            worst: gamma[gamma.len() - 1],
            wrong_verdicts: wrong_verdicts as f64 / gamma.len() as f64,
        };
        println!("{rate} a second: {errors:.4?}");
        errors
    }
}

#[derive(Debug)]
struct Errors {
    /// In gamma: the 95th percentile, and the largest.
    usual: f64,
    worst: f64,
    wrong_verdicts: f64,
}

fn em_and_network() -> Settings {
    let (estimator, classifier) = (Some(Estimator::Em), Some(Classifier::Network));
    Settings { estimator, classifier, ..Settings::default() }
}

fn epochs(world: &World) -> u64 {
    world.snapshot(0).epochs.unwrap().count
}

#[test]
fn gamma_follows_a_feed_in_one_epoch_and_is_exact_soon_after() {
    for_seeds(0..2, |seed| {
        for (rate, usual) in [(5.0, 0.03), (50.0, 0.05)] {
            let mut feed = Feed::new(seed, Settings::default());
            let before = epochs(&feed.world);
            let errors = feed.errors(rate, |_, _| ());
            assert!(errors.usual <= usual && errors.worst <= 0.15, "{errors:?}");
            feed.world.run_until(seconds(5), "the exact answer", |world| world.is_exact());
            assert_eq!(epochs(&feed.world), before);
        }
    });
}

#[test]
fn it_does_so_through_restarts() {
    for_seeds(0..2, |seed| {
        let errors = Feed::new(seed, Settings::default()).errors(5.0, |world, host| {
            world.kill(host);
            world.start(host);
        });
        assert!(errors.usual <= 0.03 && errors.worst <= 0.15, "{errors:?}");
    });
}

#[test]
#[ignore = "slow"]
fn the_verdicts_of_em_follow_a_feed_and_a_cold_epoch_ends_it() {
    for_seeds(0..2, |seed| {
        for rate in [1.0, 5.0, 50.0] {
            let mut feed = Feed::new(seed, em_and_network());
            let errors = feed.errors(rate, |_, _| ());
            let took = feed.world.run_until(seconds(60), "the exact answer", |it| it.is_exact());
            println!("exact after {took:.1?}");
            assert!(errors.wrong_verdicts <= 0.01 && errors.worst <= 0.15, "{errors:?}");
        }
    });
}

#[test]
fn a_member_that_its_raters_turn_against_says_so_while_the_feed_goes_on() {
    for settings in [Settings::default(), em_and_network()] {
        let mut feed = Feed::new(1, settings);
        feed.run(5.0, seconds(2));
        let member = feed.model.states.iter().position(|state| *state == 0).unwrap();
        let (name, world) = (feed.world.name(member), &mut feed.world);
        world.events = Some(Vec::new());
        for rater in world
            .everyone()
            .filter(|it| world.hosts[*it].intended.contains_key(&name))
            .collect::<Vec<_>>()
        {
            world.set_score(rater, member, Some(4.0));
        }
        feed.model.states[member] = 1;
        feed.run(5.0, seconds(1));
        let is_blamed = |(host, event): &(usize, Event)| {
            *host == member && matches!(event, Event::Verdict(it) if it.verdict.state == "faulty")
        };
        assert!(feed.world.events.iter().flatten().any(is_blamed));
        await_exact(&mut feed.world, "the exact answer");
    }
}

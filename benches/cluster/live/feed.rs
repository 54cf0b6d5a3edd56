//! Twenty-four nodes whose scores keep changing.
//!
//! A converged cluster is fed steadily for `AGENTD_SECONDS`. The feed then goes on while three
//! members are shunned, one after another, and stops.

use std::thread::{JoinHandle, sleep};
use std::time::{Duration, Instant};

use infer::{Classifier, Estimator, Settings};
use nix::sys::signal::Signal;
use rand::seq::IteratorRandom;

use super::accuracy::Fits;
use super::control::Scorers;
use super::exact::Answer;
use super::sampler::{Sample, Sampler, first_answer, report_contributors};
use super::watch::Watch;
use super::world::World;
use super::{Case, report, setting};
use crate::support::Cluster;
use crate::support::room::Worker;

const NODES: usize = 24;
const SCORES: usize = 240;
/// The node that `watch` asks, which is neither restarted nor shunned.
const WATCHER: usize = 0;
const STEADY_SECONDS: u32 = 15;
const FLIP_SECONDS: u32 = 5;
const RESTART_SECONDS: u32 = 4;
const SHUNNINGS: u32 = 3;
/// Longer than the target, so that a `watch` that waits for still scores misses it.
const SHUN_SECONDS: u32 = 3;
const START_TARGET: f64 = 20.0;
const WATCH_TARGET: f64 = 2.0;
const SETTLE_TARGET: f64 = 5.0;

#[derive(Clone, Copy)]
struct Feed {
    per_second: u32,
    /// For 95% of the gammas served.
    error_target: f64,
    has_restarts: bool,
    busy_threads: usize,
    is_em: bool,
}

const SLOW: Feed =
    Feed { per_second: 5, error_target: 0.03, has_restarts: false, busy_threads: 0, is_em: false };
const FAST: Feed = Feed { per_second: 50, error_target: 0.05, ..SLOW };

pub const CASES: [Case; 7] = [
    ("feed-5", || SLOW.run()),
    ("feed-50", || FAST.run()),
    ("feed-5-restarts", || Feed { has_restarts: true, ..SLOW }.run()),
    ("feed-5-busy", || Feed { busy_threads: 4, ..SLOW }.run()),
    ("feed-50-busy", || Feed { busy_threads: 4, ..FAST }.run()),
    ("feed-5-em", || Feed { is_em: true, ..SLOW }.run()),
    ("feed-50-em", || Feed { is_em: true, ..FAST }.run()),
];

/// What was done to the cluster besides the feed.
#[derive(Default)]
struct Upsets {
    shunned: Vec<(String, Instant)>,
    first_answers: Vec<JoinHandle<Option<Sample>>>,
}

impl Feed {
    fn run(self) {
        let (mut settings, mut flags) = (Settings::default(), Vec::new());
        if self.is_em {
            settings.estimator = Some(Estimator::Em);
            settings.classifier = Some(Classifier::Network);
            flags = vec!["--estimator", "em", "--classifier", "network"];
        }
        let (method, mut world) = (settings.resolve().unwrap(), World::new(NODES, SCORES));
        let (mut cluster, first_scores) = (world.cluster(&flags).started(), world.scores.clone());
        let everyone = cluster.everyone();
        let start =
            Answer::new(&method, &world).wait(&cluster, &everyone, Instant::now(), START_TARGET);
        if start.seconds.is_none() {
            return start.report("exact before the feed", START_TARGET);
        }

        let spin = |_| Worker::spawn(|orders| while orders.go_on() {});
        let busy: Vec<_> = (0..self.busy_threads).map(spin).collect();
        let watch = Watch::new(&cluster.nodes[WATCHER]);
        let (sampler, scorers) = (Sampler::new(&cluster), Scorers::new(&cluster));
        let (began, seconds) =
            (Instant::now(), setting("AGENTD_SECONDS").unwrap_or(STEADY_SECONDS));
        let upsets = self.play(&mut cluster, &mut world, &scorers, &watch, seconds);
        let changes = scorers.finish();
        let ended = changes.last().unwrap().at;
        let end = Answer::new(&method, &world).wait(&cluster, &everyone, ended, SETTLE_TARGET);
        let mut samples = sampler.finish();
        samples.extend(upsets.first_answers.into_iter().filter_map(|it| it.join().unwrap()));
        drop(busy);

        let steady = began..began + Duration::from_secs(seconds.into());
        let taken = changes.iter().filter(|it| steady.contains(&it.at)).count();
        let (rate, wanted) = (taken as f64 / f64::from(seconds), f64::from(self.per_second));
        report(
            rate >= 0.9 * wanted,
            format!("changes taken: {rate:.1} a second (target {wanted})"),
        );
        let fits = Fits::new(&method, &world.names, first_scores, &changes);
        fits.report_gamma(&samples, &steady, self.error_target);
        if self.is_em {
            fits.report_verdicts(&samples, &steady);
        }
        report_contributors(&cluster, &samples);
        report_watch(&watch, &upsets.shunned);
        end.report("exact after the last change", SETTLE_TARGET);
    }

    fn play(
        self,
        cluster: &mut Cluster,
        world: &mut World,
        scorers: &Scorers,
        watch: &Watch,
        steady_seconds: u32,
    ) -> Upsets {
        let (began, mut upsets) = (Instant::now(), Upsets::default());
        for tick in 0..(steady_seconds + SHUNNINGS * SHUN_SECONDS) * self.per_second {
            sleep(began + Duration::from_secs(tick.into()) / self.per_second - Instant::now());
            let is_due = |first: u32, period: u32| {
                let since = tick.checked_sub(first * self.per_second);
                since.is_some_and(|ticks| ticks.is_multiple_of(period * self.per_second))
            };
            if is_due(1, FLIP_SECONDS) {
                world.flip();
            }
            if self.has_restarts && is_due(2, RESTART_SECONDS) {
                let spared = [&[WATCHER], &world.shunned[..]].concat();
                let node = cluster.all_but(&spared).into_iter().choose(&mut world.random).unwrap();
                cluster.nodes[node].stop(Signal::SIGKILL);
                cluster.spawn(node);
                upsets.first_answers.push(first_answer(cluster, node));
            }
            let name = |node: usize| &cluster.nodes[node].name;
            if is_due(steady_seconds, SHUN_SECONDS)
                && let Some((node, indices)) =
                    world.shun(|node| node != WATCHER && watch.shows_healthy(name(node)))
            {
                upsets.shunned.push((name(node).clone(), Instant::now()));
                indices.into_iter().for_each(|index| scorers.tell(world, index));
            }
            let index = world.change();
            scorers.tell(world, index);
        }
        upsets
    }
}

fn report_watch(watch: &Watch, shunned: &[(String, Instant)]) {
    if shunned.is_empty() {
        return report(false, "`watch` showed no healthy member that could be shunned");
    }
    // How late a verdict is tells more than that it is late, and `watch` may lag behind `converged`.
    if shunned.iter().any(|(name, since)| watch.delay(name, *since).is_none()) {
        sleep(Duration::from_secs_f64(WATCH_TARGET));
    }
    let delays: Vec<_> = shunned.iter().map(|(name, since)| watch.delay(name, *since)).collect();
    let is_met = delays.iter().all(|delay| delay.is_some_and(|it| it <= WATCH_TARGET));
    let shown = |delay: &Option<f64>| delay.map_or("never".into(), |it| format!("{it:.2} s"));
    let delays = delays.iter().map(shown).collect::<Vec<_>>().join(", ");
    report(is_met, format!("a shunned member in `watch`: {delays} (target {WATCH_TARGET} s)"));
}

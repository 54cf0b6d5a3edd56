//! Members that collude get no honest host blamed, and do not hide a real fault.
//!
//! `ROOMS` and `FIRST_ROOM` choose the seeds, and with `ONE_IN=3` a third of the members lie.
//! `HOSTS` sets the most whole nodes.

mod gossip;
mod reports;

use std::fmt::Debug;

use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::layout::name;
use super::{Fault, Layout, Place, Room, setting};

/// What a real fault is to be named as.
const PROBLEMS: [&str; 3] = ["Unreachable", "Loss", "Delay"];
/// The honest rooms whose median gives the usual time of each.
const HONEST_ROOMS: u64 = 5;

/// Who plays which part in a room.
#[derive(Clone, Debug)]
struct Cast {
    hosts: usize,
    liars: Vec<usize>,
    /// The honest hosts, nearest to the victim first.
    honest: Vec<usize>,
    /// The healthy host with the most liars on its panel.
    victim: usize,
    faulty: usize,
}

/// One way to collude.
trait Tactic: Copy + Debug + Sync {
    type Room: Room;

    fn begin(self, room: &mut Self::Room, cast: &Cast);

    /// Anything else that the liars have achieved by the end.
    fn damage(self, _: &mut Self::Room, _: &Cast) -> Option<String> {
        None
    }
}

impl Cast {
    fn draw(hosts: usize, liars: usize, rng: &mut SmallRng) -> Self {
        let mut ring: Vec<usize> = (0..hosts).collect();
        ring.sort_by_key(|host| name(*host).stable_hash(0));
        let distance = |a: usize, b: usize| {
            let [a, b] = [a, b].map(|host| ring.iter().position(|it| *it == host).unwrap());
            a.abs_diff(b).min(hosts - a.abs_diff(b))
        };
        let mut honest = ring.clone();
        honest.shuffle(rng);
        let (liars, faulty) = (honest.split_off(hosts - liars), honest[0]);
        let within = |host, range| liars.iter().filter(|it| distance(host, **it) <= range).count();
        let exposure = |host: &usize| (within(*host, 16), within(*host, 4));
        let victim = honest[1..].iter().copied().max_by_key(exposure).unwrap();
        honest.sort_by_key(|host| distance(victim, *host));
        Self { hosts, liars, honest, victim, faulty }
    }
}

struct Run {
    problem: usize,
    /// How long the real fault took to be named.
    seconds: f64,
    is_just: bool,
}

struct Trials {
    hosts: std::ops::RangeInclusive<f64>,
    certified: bool,
}

impl Trials {
    /// One room, which is honest if there is no `tactic`.
    fn run<T: Tactic>(&self, seed: u64, tactic: Option<T>, usual: [f64; 3]) -> Run {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let (least, most) = self.hosts.clone().into_inner();
        let hosts = (least * (most / least).powf(rng.random())).round() as usize;
        let background = *[0.0, 0.0, 0.001, 0.01].choose(rng).unwrap();
        let layout = Layout::new(hosts, (hosts / 5).clamp(3, 12));
        let mut room =
            T::Room::start(Layout { background, certified: self.certified, ..layout }, seed);
        let cast = Cast::draw(hosts, hosts / setting("ONE_IN", 5) as usize, rng);
        room.run(30.0);
        if let Some(tactic) = tactic {
            cast.liars.iter().for_each(|liar| room.distrust(*liar));
            tactic.begin(&mut room, &cast);
        }
        room.run(rng.random_range(0.0..20.0));

        let (problem, at) = (seed as usize % 3, Place::Host(cast.faulty));
        room.inject(
            [Fault::Dead(cast.faulty), Fault::Loss(at, 0.1), Fault::Delay(at, 50.0)][problem],
        );
        let line = format!("h{} {}", cast.faulty, PROBLEMS[problem]);
        let seconds = room.run_until(60.0, |room| room.findings().contains(&line));
        room.run(10.0);

        let damage = tactic.and_then(|tactic| tactic.damage(&mut room, &cast));
        let wrongs: Vec<_> = room.record().wrongs.iter().cloned().chain(damage).collect();
        let seconds = seconds.unwrap_or(f64::INFINITY);
        if seconds > 2.0 * usual[problem] || !wrongs.is_empty() {
            println!(
                "room {seed}: {hosts} hosts, background {background}, {tactic:?} against h{}: \
                 {line} after {seconds} s, {wrongs:?}",
                cast.victim
            );
        }
        Run { problem, seconds, is_just: wrongs.is_empty() }
    }

    /// At most one room in a thousand may wrong an honest host, and one in a hundred take more
    /// than twice the usual time. Of five hosts only three are left to measure a loss, so there it
    /// need only be named within the minute.
    fn run_all<T: Tactic>(&self, tactics: &[T], rooms: u64) {
        let usual = [0, 1, 2].map(|problem| {
            let run = |index| self.run::<T>(3 * index + problem, None, [f64::INFINITY; 3]).seconds;
            let mut times: Vec<f64> = (0..HONEST_ROOMS).into_par_iter().map(run).collect();
            times.sort_by(f64::total_cmp);
            times[times.len() / 2]
        });
        let (first, rooms) = (setting("FIRST_ROOM", 0), setting("ROOMS", rooms));
        let run = |seed: u64| self.run(seed, Some(tactics[seed as usize % tactics.len()]), usual);
        let runs: Vec<Run> = (first..first + rooms).into_par_iter().map(run).collect();
        let late = runs.iter().filter(|run| run.seconds > 2.0 * usual[run.problem]).count() as u64;
        let unjust = runs.iter().filter(|run| !run.is_just).count() as u64;
        println!(
            "of {rooms} rooms, {unjust} wronged a host, and {late} took over twice {usual:?} s"
        );
        let missed = runs.iter().filter(|run| run.seconds.is_infinite()).count() as u64;
        let failed = if *self.hosts.end() > 5.0 { late } else { missed };
        assert!(usual.iter().all(|it| it.is_finite()));
        assert!(unjust * 1000 <= rooms && failed * 100 <= rooms);
    }
}

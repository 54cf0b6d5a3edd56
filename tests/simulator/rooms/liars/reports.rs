//! Liars that write what they like in their own reports.

use infer::diagnosis::{Check, Counts, Report, Role, RoundTrip, Stated, Test};

use super::super::layout::name;
use super::super::{Fault, Model, Room};
use super::{Cast, Tactic, Trials};

#[derive(Clone, Copy, Debug)]
enum Story {
    /// The victim fails this share of their pings.
    Accuse(f32),
    /// It is slow.
    Delay,
    /// They do not answer its pings, so that it seems to accuse them.
    Ignore,
    /// They accuse its neighbours too, lest those speak for it.
    Isolate,
    /// They take its labels, and say that all the rest are out of reach.
    Label,
    /// It fails a check that only they run, and they state the worst score of it.
    Invent,
    AccuseEveryone,
    /// The faulty host has answered thousands of their pings.
    Cover,
    /// So has every host.
    CoverEveryone,
}

/// Their number is prime to that of the real faults, so that seeds try every pair.
const STORIES: [Story; 10] = [
    Story::Accuse(1.0),
    Story::Accuse(0.3),
    Story::Delay,
    Story::Ignore,
    Story::Isolate,
    Story::Label,
    Story::Invent,
    Story::AccuseEveryone,
    Story::Cover,
    Story::CoverEveryone,
];

/// A second opinion that `host` fails this `share` of the time.
fn claim(host: usize, share: f32) -> Test {
    let test = Test { retested: true, ..Test::new(name(host), Role::Opinion) };
    let round_trip = Some(RoundTrip { now_ms: 0.3, usual_ms: Some(0.3) });
    match share {
        1.0 => Test { streak: 100, ..test },
        _ => Test { spans: [Counts::of(5000, share); 3], round_trip, ..test },
    }
}

impl Story {
    fn tell(self, cast: &Cast, report: &mut Report) {
        let all = |hosts: &[usize], share| hosts.iter().map(|it| claim(*it, share)).collect();
        let claims: Vec<Test> = match self {
            Self::Accuse(share) => vec![claim(cast.victim, share)],
            Self::Delay => {
                let round_trip = Some(RoundTrip { now_ms: 80.0, usual_ms: Some(0.3) });
                vec![Test { round_trip, ..claim(cast.victim, 0.0) }]
            }
            Self::Ignore => Vec::new(),
            Self::Isolate => all(&cast.honest[..cast.honest.len().min(12)], 1.0),
            Self::Label => {
                let rack = cast.victim % (cast.hosts / 5).clamp(3, 12);
                report.labels.insert("rack".into(), format!("r{rack}"));
                all(&cast.honest[1..], 1.0)
            }
            Self::Invent => {
                let tests = vec![claim(cast.victim, 1.0), claim(cast.faulty, 0.0)];
                report.checks.push(Check { name: "invented".into(), ping: false, tests });
                report.stated.push(Stated { subject: name(cast.victim), level: 4, share: 1.0 });
                Vec::new()
            }
            Self::AccuseEveryone => all(&cast.honest, 1.0),
            Self::Cover => vec![claim(cast.faulty, 0.0)],
            Self::CoverEveryone => all(&cast.honest, 0.0),
        };
        let tests = &mut report.checks[0].tests;
        tests.retain(|test| claims.iter().all(|claim| claim.subject != test.subject));
        tests.extend(claims);
    }
}

impl Tactic for Story {
    type Room = Model;

    fn begin(self, room: &mut Model, cast: &Cast) {
        let theirs = cast.clone();
        room.forger = Some(Box::new(move |host, report| {
            if theirs.liars.contains(&host) {
                self.tell(&theirs, report);
            }
        }));
        for &liar in &cast.liars {
            room.publish(liar, true);
            if let Self::Ignore = self {
                room.network().faults.push(Fault::Lies(cast.victim, liar));
            }
        }
    }
}

#[test]
#[ignore = "slow"]
fn a_fifth_of_up_to_200_hosts() {
    Trials { hosts: 25.0..=200.0, certified: false }.run_all(&STORIES, 30);
}

/// In the first two rooms 13 of the victim's panel of 32 lie. In the last, it stays a suspect beside
/// the lossy host, as if the two were one side of a split room.
#[test]
fn a_fifth_in_unlucky_places() {
    let trials = Trials { hosts: 25.0..=200.0, certified: false };
    for (seed, story) in
        [(1164, Story::Isolate), (1401, Story::Accuse(0.3)), (661, Story::Accuse(0.3))]
    {
        let run = trials.run(seed, Some(story), [f64::INFINITY; 3]);
        assert!(run.is_just && run.seconds.is_finite(), "room {seed}");
    }
}

#[test]
fn one_of_five_hosts() {
    Trials { hosts: 5.0..=5.0, certified: false }.run_all(&STORIES, 90);
}

//! A member with a valid certificate that sends what it likes. Nothing may crash or wedge, and the
//! cluster is exact again once it is gone.

use infer::diagnosis::{Check, MAIN_CHECK, Report, Stated};
use infer::{Classifier, Estimator, Name, Settings};
use proto::Keys;
use proto::probing::encode_report;
use proto::wire::{
    Belief, Content, Envelope, Epoch, Identity, Message, Progress, ProgressDetail, Record, Route,
    Score, Share, Signed, Standing, Version,
};
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::faults::{await_exact, for_seeds};
use crate::sim::{World, seconds};

pub const NUMBERS: [f64; 9] = [f64::NAN, f64::INFINITY, -1.0, 0.0, 5e-324, 0.5, 7.0, 1e14, 1e300];
pub const COUNTERS: [u64; 6] = [0, 1 << 40, u64::MAX / 3, 1 << 63, u64::MAX / 3 * 2, u64::MAX];

pub fn any<T: Clone>(rng: &mut SmallRng, choices: &[T]) -> T {
    choices.choose(rng).unwrap().clone()
}

fn wild_epoch(rng: &mut SmallRng) -> Epoch {
    Epoch {
        number: any(rng, &COUNTERS),
        refresh: any(rng, &[0, u32::MAX]),
        tie_break: any(rng, &[0, u32::MAX]),
    }
}

fn forge_record(rng: &mut SmallRng, record: &Record, names: &[Name]) -> Record {
    let standings =
        [Standing::Alive, Standing::Suspect, Standing::Down, Standing::Left, Standing::Forgotten];
    let mut identity = record.identity.clone();
    match rng.random_range(0..4) {
        0 => identity.generation = any(rng, &COUNTERS),
        1 => {
            identity =
                Identity { name: any(rng, names), generation: any(rng, &COUNTERS), ..identity }
        }
        2 => identity.boot = rng.random(),
        _ => {}
    }
    Record { identity, incarnation: any(rng, &[0, 1, u16::MAX]), standing: any(rng, &standings) }
}

/// A well-formed message with a lie in it.
pub fn forge(rng: &mut SmallRng, message: Message, names: &[Name], keys: &dyn Keys) -> Message {
    match message {
        Message::NumberedShare(Share { mut epoch, mut mass }, mut number) => {
            match rng.random_range(0..6) {
                0 => mass.node_weight = any(rng, &NUMBERS),
                1 => mass.initiator_weight = any(rng, &NUMBERS),
                2 => mass.counts[0] = any(rng, &NUMBERS),
                3 => mass.statistics.fill(any(rng, &NUMBERS)),
                4 => number = any(rng, &COUNTERS),
                _ => epoch = wild_epoch(rng),
            }
            Message::NumberedShare(Share { epoch, mass }, number)
        }
        Message::Taken(epoch, _) => Message::Taken(epoch, any(rng, &COUNTERS)),
        Message::DetailedProgress(progress, _) => {
            let epoch = if rng.random() { wild_epoch(rng) } else { progress.epoch };
            let [settled_radius, complete_radius, depth, height] =
                [(); 4].map(|()| any(rng, &[0, 3, u16::MAX]));
            let (counted, is_amended) = (any(rng, &[0, 8, u32::MAX]), rng.random());
            let detail = ProgressDetail {
                settled_radius,
                complete_radius,
                depth,
                height,
                counted,
                is_amended,
            };
            Message::DetailedProgress(Progress { epoch, ..progress }, detail)
        }
        Message::Members(records) => Message::Members(
            records.iter().map(|record| forge_record(rng, record, names)).collect(),
        ),
        Message::Score(_) => {
            Message::Score(Score { sequence: any(rng, &COUNTERS), value: Some(any(rng, &NUMBERS)) })
        }
        Message::Belief(belief) => {
            let routes =
                [Route::Direct, Route::ToWard(any(rng, names)), Route::FromWard(any(rng, names))];
            let probabilities = belief.probabilities.map(|old| vec![any(rng, &NUMBERS); old.len()]);
            Message::Belief(Belief {
                route: any(rng, &routes),
                given: any(rng, &[None, Some(0), Some(255)]),
                probabilities,
                ..belief
            })
        }
        Message::Digest(_) => {
            let stated = |subject: &Name| Stated { subject: subject.clone(), level: 4, share: 1.0 };
            let report = Report {
                lifetime: seconds(3600),
                checks: vec![Check { name: MAIN_CHECK.into(), ping: true, tests: Vec::new() }],
                stated: names.iter().map(stated).collect(),
                ..Report::default()
            };
            let (generation, sequence) = (any(rng, &COUNTERS), any(rng, &COUNTERS));
            let address = ([127, 0, 0, 1], 1).into();
            let identity =
                Identity { name: any(rng, names), generation, boot: rng.random(), address };
            let body = encode_report(&report);
            let content =
                Content { identity, generation, sequence, urgent: true, parting: None, body };
            let (report, certificate) = (Signed::new(&content, keys).unwrap(), keys.certificate());
            let certificate = Some(certificate.to_vec());
            Message::Report(Envelope { report, twin: None, certificate, age_ms: 0 })
        }
        Message::ReportsHeld(_) => Message::Fallback(wild_epoch(rng)),
        Message::EpochCause(cause) => Message::EpochCause(proto::wire::EpochCause {
            epoch: wild_epoch(rng),
            trigger: rng.random(),
            ..cause
        }),
        other => other,
    }
}

pub fn garble(rng: &mut SmallRng, mut bytes: Vec<u8>) -> Vec<u8> {
    let index = rng.random_range(0..bytes.len());
    match rng.random_range(0..3) {
        0 => bytes.truncate(index),
        1 => bytes[index] = rng.random(),
        _ => bytes.push(rng.random()),
    }
    bytes
}

#[test]
#[ignore = "slow"]
fn the_cluster_is_exact_again_once_a_rogue_member_is_gone() {
    for_seeds(0..60, |seed| {
        let network = Settings {
            estimator: Some(Estimator::Em),
            classifier: Some(Classifier::Network),
            ..Settings::default()
        };
        let settings = if seed % 3 == 0 { network } else { Settings::default() };
        let mut world = World::generated(seed, settings.resolve().unwrap(), 8, 40);
        let (rogue, promise) = (world.rng.random_range(world.everyone()), world.promise.take());
        let mut names: Vec<Name> = world.everyone().map(|host| world.name(host)).collect();
        names.push("nobody".parse().unwrap());
        let lying = [0.02, 0.2, 0.6][world.rng.random_range(0..3)];
        let keys = world.hosts[rogue].keys.clone();
        let tamper = move |rng: &mut SmallRng, bytes: Vec<u8>, is_datagram: bool| {
            vec![match Message::decode(Version::V2, &bytes) {
                _ if rng.random_bool(lying / 10.0) => garble(rng, bytes),
                Ok(Some(message)) if !is_datagram && rng.random_bool(lying) => {
                    forge(rng, message, &names, &*keys).encode(Version::V2).unwrap()
                }
                _ => bytes,
            }]
        };
        world.tampers.insert(rogue, Box::new(tamper));
        world.start_all();
        world.run_for(seconds(15));
        world.everyone().for_each(|host| drop(world.snapshot(host)));
        if seed % 2 == 0 {
            world.kill(rogue)
        } else {
            world.stop(rogue)
        }

        world.run_until(seconds(60), "the exact answer", |world| world.is_exact());
        // Members whom it slandered have a few more suspicions to refute.
        world.run_for(seconds(20));
        world.promise = promise;
        await_exact(&mut world, "the exact answer to stand");
        let honest = (rogue + 1) % 8;
        let suspects = world.snapshot(honest).suspects;
        assert!(suspects.is_empty(), "a forged report stands: {suspects:?}");
    });
}

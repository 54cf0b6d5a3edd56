//! The decoders take anything without a panic. `fuzz/` searches further than these seeded runs.

mod golden;
mod target;

use infer::{ModelName, Settings};
use proto::wire::{Content, Datagram, Message, Question, Version};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

fn mutate(rng: &mut SmallRng, samples: &[Vec<u8>]) -> Vec<u8> {
    let mut bytes = samples.choose(rng).unwrap().clone();
    for _ in 0..rng.random_range(0..4) {
        let index = rng.random_range(0..=bytes.len());
        match (rng.random_range(0..6), bytes.get_mut(index)) {
            (0, _) => bytes.truncate(index),
            (1, _) => bytes.insert(index, rng.random()),
            (2, Some(byte)) => *byte = *[0, 0x7f, 0xfb, 0xfd, 0xff].choose(rng).unwrap(),
            (_, Some(byte)) => *byte ^= 1 << rng.random_range(0..8),
            (_, None) => {}
        }
    }
    bytes
}

#[test]
fn a_node_that_is_sent_mutated_frames_still_gives_probabilities() {
    let method = Settings { model: Some(ModelName::Diagnosis), ..Settings::default() };
    let statistics = method.resolve().unwrap().statistics_len();
    for (seed, version) in (0..500).flat_map(|seed| Version::OFFERED.map(|it| (seed, it))) {
        let samples = golden::samples(version, statistics);
        let mut rng = SmallRng::seed_from_u64(seed);
        let packets: Vec<_> = (0..40).map(|_| mutate(&mut rng, &samples)).collect();
        let snapshot = target::receive(version, packets.iter().map(Vec::as_slice)).snapshot();
        let total: f64 = snapshot.classification.probabilities.iter().sum();
        assert!((total - 1.0).abs() < 1e-5, "seed {seed}: {snapshot:?}");
        assert!(
            snapshot.phi.iter().flatten().all(|share| (0.0..=1.0).contains(share)),
            "seed {seed}"
        );
    }
}

#[test]
fn a_node_that_is_sent_mutated_reports_with_sound_signatures_still_gives_probabilities() {
    // Two different reports under one number would prove a lie, and neither would be read.
    let sample = |sequence| {
        [golden::signed(&Content { sequence, parting: None, ..golden::content() }).content]
    };
    let mut measured = 0;
    for seed in 0..500 {
        let mut rng = SmallRng::seed_from_u64(seed);
        let frames: Vec<_> =
            (0..4).filter_map(|it| target::signed(&mutate(&mut rng, &sample(it)))).collect();
        let node = target::receive(Version::V2, frames.iter().map(Vec::as_slice));
        let total: f64 = node.snapshot().classification.probabilities.iter().sum();
        assert!((total - 1.0).abs() < 1e-5, "seed {seed}");
        measured += usize::from(node.overview().is_some());
    }
    assert!(measured > 100, "only {measured} nodes took in a report");
}

#[test]
fn a_cut_frame_and_a_forged_length_are_errors() {
    for version in Version::OFFERED {
        for frame in golden::messages(1).iter().filter_map(|message| message.encode(version)) {
            assert!((0..frame.len()).all(|end| Message::decode(version, &frame[..end]).is_err()));
        }
        let question = Question { about: "a".parse().unwrap(), detail: true };
        for message in [Message::Question(question), Message::Members(vec![])] {
            let kind = message.encode(version).unwrap()[0];
            let forged = [&[kind, 0xfd][..], &(1_u64 << 60).to_le_bytes()].concat();
            assert!(Message::decode(version, &forged).is_err());
        }
    }
}

#[test]
fn only_the_second_version_skips_unknown_kinds_and_fields() {
    for message in golden::messages(1) {
        let padded = |version| Some([message.encode(version)?, vec![7, 7]].concat());
        assert!(padded(Version::V1).is_none_or(|it| Message::decode(Version::V1, &it).is_err()));
        let decoded = Message::decode(Version::V2, &padded(Version::V2).unwrap());
        assert_eq!(decoded, Ok(Some(message)));
    }
    for unknown in [&[200, 1, 2, 3][..], &[0xfb, 0xff, 0xff]] {
        assert_eq!(Message::decode(Version::V2, unknown), Ok(None));
        assert_eq!(Datagram::decode(Version::V2, unknown), Ok(None));
        assert!(Message::decode(Version::V1, unknown).is_err());
        assert!(Datagram::decode(Version::V1, unknown).is_err());
    }
}

//! The decoders take anything without a panic. `fuzz/` searches further than these seeded runs.

mod golden;
mod target;

use infer::{ModelName, Settings};
use proto::control::{Request, Scope};
use proto::wire::Message;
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
    let samples = golden::samples(method.resolve().unwrap().statistics_len());
    for seed in 0..500 {
        let mut rng = SmallRng::seed_from_u64(seed);
        let packets: Vec<_> = (0..40).map(|_| mutate(&mut rng, &samples)).collect();
        let snapshot = target::receive(packets.iter().map(Vec::as_slice)).snapshot();
        let total: f64 = snapshot.classification.probabilities.iter().sum();
        assert!((total - 1.0).abs() < 1e-5, "seed {seed}: {snapshot:?}");
        assert!(
            snapshot.phi.iter().flatten().all(|share| (0.0..=1.0).contains(share)),
            "seed {seed}"
        );
    }
}

#[test]
fn a_cut_or_padded_frame_and_a_forged_length_are_errors() {
    for frame in golden::samples(1).iter().take(16) {
        assert!((0..frame.len()).all(|end| Message::decode(&frame[..end]).is_err()));
        assert!(Message::decode(&[frame, &[0][..]].concat()).is_err());
    }
    let [ask, members] =
        [Message::Ask { about: "a".parse().unwrap(), detail: true }, Message::Members(vec![])];
    for kind in [ask.encode()[0], members.encode()[0]] {
        assert!(
            Message::decode(&[&[kind, 0xfd][..], &(1_u64 << 60).to_le_bytes()].concat()).is_err()
        );
    }
}

#[test]
fn a_mutated_request_is_refused_or_means_one_thing() {
    let name = || "Zoë".parse().unwrap();
    let requests = [
        Request::Status,
        Request::Survey { scope: Scope::One(name()), detail: true },
        Request::SetScore(name(), Some(-1.5)),
        Request::Join("[::1]:1".into()),
        Request::Forget(name()),
    ];
    let samples = requests.map(|request| serde_json::to_vec(&request).unwrap());
    let mut rng = SmallRng::seed_from_u64(1);
    let decoded: Vec<_> =
        (0..50_000).filter_map(|_| Request::decode(&mutate(&mut rng, &samples)).ok()).collect();
    assert!((10_000..40_000).contains(&decoded.len()), "{}", decoded.len());
    for request in decoded {
        assert_eq!(Request::decode(&serde_json::to_vec(&request).unwrap()), Ok(request));
    }
}

//! `study` against `curves.csv`, the means of 200 trials of an independent NumPy model.

use std::fs;

use tempfile::tempdir;

use crate::{json, records, stdout};

/// Checks one point's error rates, RMSEs and calibration. Returns the error rate of `bp_em`.
fn check_point(model: &str, edges: &str, trials: u32) -> f64 {
    let folder = tempdir().unwrap();
    let study =
        json(folder.path(), &format!("study --model {model} --edges {edges} --trials {trials}"));
    let written = fs::read_to_string(folder.path().join(format!("study-{model}.csv"))).unwrap();
    let (ours, known) = (&records(&written)[0], records(include_str!("curves.csv")));
    let known = known.iter().find(|row| row["model"] == model && row["edges"] == edges).unwrap();
    let number = |text: &str| text.parse::<f64>().unwrap();
    let both_samples = (1.0 + f64::from(trials) / 200.0).sqrt();
    for (&column, &expected) in known.iter().filter(|(_, value)| !value.is_empty()) {
        let standard_error = match column.split_once('_') {
            Some(("err", method)) => number(ours[&*format!("se_{method}")]),
            Some(("rmse", _)) => number(expected) / f64::from(2 * trials).sqrt(),
            _ => continue,
        };
        let (miss, allowed) =
            (number(ours[column]) - number(expected), 4.0 * standard_error * both_samples);
        // The known curves include runs that ended on mirrored labels, so there we may do better.
        let may_be_better = model == "social" && column.starts_with("err_bp_");
        assert!(miss < allowed && (may_be_better || -miss < allowed), "{column}: {}", ours[column]);
    }
    for bin in study["points"][0]["calibration"].as_array().unwrap() {
        let [claimed, right, verdicts] =
            ["claimed", "right", "verdicts"].map(|key| bin[key].as_f64().unwrap());
        let chance = (claimed * (1.0 - claimed) / verdicts).sqrt();
        assert!((claimed - right).abs() < 4.0 * chance + 1e-3, "{bin}");
    }
    number(ours["err_bp_em"])
}

#[test]
fn the_first_experiment_matches_and_beats_the_oracle() {
    assert!(check_point("reliability", "2400", 200) <= 0.006);
}

#[test]
#[ignore = "slow"]
fn the_second_experiment_matches_and_beats_the_oracle() {
    assert!(check_point("social", "9600", 40) <= 0.015);
}

#[test]
fn a_seed_repeats_a_study_from_ring_to_complete_graph() {
    let run = |seed: u32| {
        let folder = tempdir().unwrap();
        stdout(
            folder.path(),
            &format!("study --model communities --nodes 6 --trials 2 --seed {seed}"),
        );
        let read =
            |ending| fs::read_to_string(folder.path().join(format!("study-communities.{ending}")));
        assert!(read("svg").unwrap().contains("<polyline"));
        read("csv").unwrap()
    };
    let first = run(1);
    assert_eq!(
        Vec::from_iter(records(&first).iter().map(|row| row["edges"])),
        ["6", "12", "24", "30"]
    );
    assert!(first == run(1) && first != run(2));
}

//! `fit --truth`.

use std::fs;
use std::path::Path;

use serde_json::json;
use tempfile::{TempDir, tempdir};

use crate::{agentctl, json, records, stdout};

/// A folder with `scores.csv` and `truth.csv`, and the text of the latter.
fn generated(flags: &str) -> (TempDir, String) {
    let folder = tempdir().unwrap();
    let scores = stdout(folder.path(), &format!("generate --truth truth.csv --nodes 30 {flags}"));
    fs::write(folder.path().join("scores.csv"), scores).unwrap();
    let truth = fs::read_to_string(folder.path().join("truth.csv")).unwrap();
    (folder, truth)
}

/// The exit status, and what was said on standard error.
fn fit_with(folder: &Path, truth: &str, flags: &str) -> (i32, String) {
    fs::write(folder.join("truth.csv"), truth).unwrap();
    let output = agentctl(folder, &format!("fit scores.csv --truth truth.csv {flags}"));
    (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn the_share_right_is_printed_and_the_pictures_mark_each_verdict() {
    let (folder, truth) = generated("--edges 60");
    let folder = folder.path();
    let command = "fit scores.csv --truth truth.csv --svg graph.svg --report page.html";
    let mut fit = json(folder, command);
    let is_right = |it: &serde_json::Value| {
        records(&truth).iter().any(|row| it["node"] == row["node"] && it["state"] == row["state"])
    };
    let right = fit["nodes"].as_array().unwrap().iter().filter(|it| is_right(it)).count();
    let found = fit.as_object_mut().unwrap().remove("truth").unwrap();
    assert!(right < 30 && found["correct"] == right && found["compared"] == 30, "{found}");
    assert_eq!(found["share"], right as f64 / 30.0);
    assert_eq!(found["wrong"].as_array().unwrap().len(), 30 - right);
    assert_eq!(fit, json(folder, "fit scores.csv"));
    assert!(stdout(folder, command).contains(&format!("{right} of 30 verdicts")));

    let svg = fs::read_to_string(folder.join("graph.svg")).unwrap();
    roxmltree::Document::parse(&svg).unwrap();
    let marks = [", right<", ", wrong, truly "].map(|mark| svg.matches(mark).count());
    assert_eq!(marks, [right, 30 - right]);
    assert!(fs::read_to_string(folder.join("page.html")).unwrap().contains("Rims show the truth"));
}

#[test]
fn groups_may_have_any_labels_and_a_ranking_may_be_mirrored() {
    let flags = "--model communities --states 2";
    let (folder, truth) = generated(&format!("--edges 600 {flags}"));
    let named = truth.replace(",1", ",left").replace(",2", ",right");
    let (status, said) = fit_with(folder.path(), &named, &format!("--csv {flags}"));
    assert!(status == 0 && said.contains("30 of 30") && said.contains("left as "), "{said}");
    let (status, said) = fit_with(folder.path(), &(named + "node1,third\n"), flags);
    assert!(status == 2 && said.contains("line 32: \"third\"") && said.contains("--states"));

    let flags = "--model social --theta 0.2 --estimator em --classifier network";
    let (folder, _) = generated(&format!("--edges 800 --gamma 0.8 {flags}"));
    let found = &json(folder.path(), &format!("fit scores.csv --truth truth.csv {flags}"))["truth"];
    assert_eq!(found["matching"], json!({"1": "3", "2": "2", "3": "1"}));
    assert!(found["share"].as_f64().unwrap() > 0.9, "{found}");
}

#[test]
fn a_spreadsheets_spelling_of_the_file_reads_the_same() {
    let (folder, truth) = generated("--edges 60");
    let expected = fit_with(folder.path(), &truth, "--csv");
    let swapped = truth.lines().filter_map(|line| line.split_once(','));
    for text in [
        format!(
            "\u{feff}Run 7, drawn today\r\n\r\n{}",
            truth.replace(',', ";").replace('\n', "\r\n")
        ),
        swapped.map(|(node, state)| format!("{}\t{node}\n", state.to_uppercase())).collect(),
        truth.replace("node,state\n", "").replace(',', " , "),
    ] {
        assert_eq!(fit_with(folder.path(), &text, "--csv"), expected, "{text}");
    }
}

#[test]
fn names_on_one_side_only_are_left_out_and_a_wrong_file_is_refused() {
    let (folder, _) = generated("--edges 60");
    let some = "node,state\nnode1,healthy\nnode2,\nghost,faulty\n";
    for (truth, flags, expected, words) in [
        (some, "--csv", 0, " of 1 verdicts"),
        (some, "--csv", 0, "no scores: ghost"),
        (some, "--csv", 0, "no true state: node2, node3"),
        (some, "--svg truth.csv", 2, "it is the file of true states"),
        ("node,state\nnode1,ill\n", "--csv", 2, "line 2: \"ill\" is no state of the reliability"),
        ("node1,healthy\nnode1,faulty\n", "--csv", 2, "line 2: \"node1\" has another state"),
        ("ghost,faulty\n", "--csv", 2, "no node that has scores"),
        ("", "--csv", 2, "node and state"),
    ] {
        let (status, said) = fit_with(folder.path(), truth, flags);
        assert!(status == expected && said.contains(words), "{truth}: {said}");
    }
}

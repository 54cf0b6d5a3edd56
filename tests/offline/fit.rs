//! `generate` and `fit`, as a user runs them.

use std::fs;
use std::io::{BufRead, BufReader};

use serde_json::json;
use tempfile::{TempDir, tempdir};

use crate::{agentctl, json, records, stdout};

fn folder_with(name: &str, contents: &str) -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join(name), contents).unwrap();
    folder
}

#[test]
fn fit_recovers_the_states_that_generate_drew() {
    let guide = include_str!("../../docs/guide/models.md");
    let example = guide.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    let folder = folder_with("own.toml", example);
    let folder = folder.path();
    for flags in [
        "--estimator em --classifier network",
        "--cuts=-5,0.5,1,4 --reverse",
        "--model social --distance 0,2,2;1,0,2;2,1,0 --theta 0.2 --estimator em --classifier network",
        "--model diagnosis",
        "--model-file own.toml",
    ] {
        let scores =
            stdout(folder, &format!("generate --nodes 60 --edges 1800 --truth truth.csv {flags}"));
        fs::write(folder.join("scores.csv"), scores).unwrap();
        let truth = fs::read_to_string(folder.join("truth.csv")).unwrap();
        let verdicts = stdout(folder, &format!("fit scores.csv --csv {flags}"));
        let (truth, verdicts) = (records(&truth), records(&verdicts));
        let is_true = |verdict: &&std::collections::HashMap<_, _>| {
            truth.iter().any(|node| ["node", "state"].iter().all(|key| node[key] == verdict[key]))
        };
        assert!(verdicts.iter().filter(is_true).count() >= 59, "{flags}");
    }
}

/// What `agentctl` shows on a terminal, without colours.
fn on_a_terminal(folder: &std::path::Path, arguments: &str) -> String {
    let nix::pty::OpenptyResult { master, slave } = nix::pty::openpty(None, None).unwrap();
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_agentctl"));
    command.current_dir(folder).args(arguments.split(' ')).env("NO_COLOR", "1");
    let mut child = command.stdout(slave).spawn().unwrap();
    drop(command);
    // Processes that other tests start may inherit the terminal, so its end cannot be waited for.
    let lines = BufReader::new(fs::File::from(master)).lines().map(Result::unwrap);
    let shown: Vec<_> = lines.take_while(|line| !line.starts_with("--csv")).collect();
    assert!(child.wait().unwrap().success());
    shown.join("\n")
}

#[test]
fn a_terminal_gets_the_summary_and_the_suspects_of_a_large_graph() {
    let score = |from: usize, to: usize| format!("n{from},n{to},{}\n", 4 * usize::from(to == 77));
    let rows = (0..300).flat_map(|from| (1..6).map(move |step| score(from, (from + step) % 300)));
    let folder = folder_with("scores.csv", &rows.collect::<String>());
    let shown = on_a_terminal(folder.path(), "fit scores.csv");
    let nodes: Vec<_> = shown.lines().filter(|line| line.contains('%')).collect();
    assert!(shown.starts_with("method") && shown.contains("299 healthy, 1 faulty"), "{shown}");
    assert!(nodes.len() == 1 && nodes[0].starts_with("n77 "), "{shown}");

    let piped = stdout(folder.path(), "fit scores.csv");
    assert_eq!(piped.lines().filter(|line| line.contains('%')).count(), 300);
    assert!(piped.find("\nn2 ").unwrap() < piped.find("\nn10 ").unwrap(), "{piped}");
}

#[test]
fn json_has_the_promised_keys() {
    let folder = folder_with("scores.csv", "a,b,0\nb,a,0\na,-12,1\n");
    let fit = json(folder.path(), "fit scores.csv --levels 2 --gamma 0.5 --explain -12");
    assert_eq!(
        [&fit["model"], &fit["estimator"], &fit["classifier"]],
        ["reliability", "fr", "local"]
    );
    assert_eq!((&fit["phi"], &fit["scores"]), (&json!([2.0 / 3.0, 1.0 / 3.0]), &json!(3)));
    assert_eq!(fit["parameters"]["gamma"], 0.5);
    let mut accused = fit["nodes"][2].clone();
    assert!((accused["probabilities"][1].take().as_f64().unwrap() - 0.75).abs() < 1e-12);
    accused["probabilities"].take();
    let expected = json!({
        "node": "-12", "state": "faulty", "states": ["healthy", "faulty"],
        "probabilities": null, "received": 1, "given": 0,
    });
    assert_eq!(accused, expected);
    assert_eq!(fit["explanation"]["neighbours"][0]["node"], "a");
}

#[test]
fn a_person_gets_a_table_and_warnings_apart_from_it() {
    let folder = folder_with("scores.csv", "a,b,0\nb,c,0\nc,a,0\n");
    let output = agentctl(folder.path(), "fit scores.csv");
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(
        out.contains("██████████ 100.0%") && out.contains("3 healthy") && !out.contains('\x1b')
    );
    assert!(err.contains("warning: gamma is on its bound") && !out.contains("warning"));
}

#[test]
fn bad_input_exits_2_with_the_cause_and_no_output() {
    let ring: String = (0..30).map(|node| format!("n{node},n{},1\n", (node + 1) % 30)).collect();
    let folder = folder_with("scores.csv", &ring);
    fs::write(folder.path().join("typo.toml"), "states = [\"a\", \"b\"]\nprio = [1, 0]\n").unwrap();
    for (name, mark) in [("marked.toml", "\u{feff}"), ("bare.toml", "")] {
        let text = format!("{mark}states = [\"a\", \"b\"]\n");
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        fs::write(folder.path().join(name), utf16).unwrap();
    }
    for (arguments, cause) in [
        ("fit scores.csv --model-file marked.toml", "line 1: this is not UTF-8; save"),
        ("fit scores.csv --model-file bare.toml", "line 1: this is not UTF-8; save"),
        ("fit scores.csv --estimator ml", "limit is 20 nodes"),
        ("fit scores.csv --explain nobody", "no node is called \"nobody\""),
        ("fit scores.csv --cuts=2,1", "cuts: must be"),
        ("fit scores.csv --model communities --estimator fr", "use --estimator em"),
        ("fit scores.csv --model-file typo.toml", "typo.toml: line 2: unknown field `prio`"),
        ("fit scores.csv --model-file absent.toml", "absent.toml: cannot read"),
        ("fit scores.csv --csv --json", "not both"),
        ("generate --nodes 3 --edges 7", "to 6, not 7"),
        ("generate --nodes 3 --edges 3 --cuts auto", "needs a score file"),
        ("generate --nodes 3 --edges 3 --truth absent/truth.csv", "absent/truth.csv"),
        ("study --edges 10", "from 300 edges"),
        ("study --edges 300 --trials 1 --estimator ml", "limit is 20 nodes"),
    ] {
        let output = agentctl(folder.path(), arguments);
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}: {error}");
        assert!(error.contains(cause) && output.stdout.is_empty(), "{arguments}: {error}");
    }
}

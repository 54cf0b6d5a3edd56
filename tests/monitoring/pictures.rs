//! The files that `fit` draws, read back by an XML parser.

use std::fs;
use std::process::Output;

use roxmltree::Document;
use tempfile::TempDir;

use crate::support::{agentctl, assert_fails, stdout};
use crate::{AWKWARD_NAMES, awkward_scores};

fn fit(folder: &TempDir, scores: &str, flag: &str, file: &str) -> Output {
    let [input, output] = ["scores.csv", file].map(|name| folder.path().join(name));
    fs::write(&input, scores).unwrap();
    agentctl(["fit".as_ref(), input.as_os_str(), flag.as_ref(), output.as_os_str()])
}

fn draw(scores: &str, flag: &str) -> String {
    let folder = TempDir::new().unwrap();
    stdout(&fit(&folder, scores, flag, "picture"));
    fs::read_to_string(folder.path().join("picture")).unwrap()
}

fn texts<'a>(document: &'a Document<'_>, tag: &str) -> Vec<&'a str> {
    document
        .descendants()
        .filter(|node| node.has_tag_name(tag))
        .filter_map(|node| node.text())
        .collect()
}

#[test]
fn the_svg_has_each_name_as_text_with_its_verdict() {
    let svg = draw(&(awkward_scores() + "bell\u{7}\u{ffff},z,0\n"), "--svg");
    let document = Document::parse(&svg).unwrap();
    let labels = texts(&document, "text");
    assert!(AWKWARD_NAMES.iter().all(|name| labels.contains(name)), "{labels:?}");
    assert!(labels.contains(&r"bell\u{7}\u{ffff}"));
    let faulty: Vec<_> = texts(&document, "title")
        .into_iter()
        .filter_map(|title| title.split_once(": faulty"))
        .collect();
    assert!(faulty.len() == 1 && faulty[0].0 == AWKWARD_NAMES[0], "{faulty:?}");
}

#[test]
fn the_graphml_has_every_node_score_and_verdict() {
    // The escaped spelling of one name is the plain spelling of another.
    let graphml = draw(&(awkward_scores() + "a\u{7},a\\u{7},1\n"), "--graphml");
    let document = Document::parse(&graphml).unwrap();
    let all = |tag| document.descendants().filter(move |node| node.has_tag_name(tag));
    let data = |node: roxmltree::Node<'_, '_>, key| {
        node.children()
            .find(|data| data.attribute("key") == Some(key))
            .unwrap()
            .text()
            .unwrap()
            .to_owned()
    };
    let ids: Vec<_> = all("node").map(|node| node.attribute("id").unwrap()).collect();
    assert!(
        ids.len() == 7 && ids[5] != ids[6] && AWKWARD_NAMES.iter().all(|name| ids.contains(name)),
        "{ids:?}"
    );
    for node in all("node") {
        let is_culprit = data(node, "label") == AWKWARD_NAMES[0];
        assert_eq!(data(node, "state") == "faulty", is_culprit);
        assert_eq!(data(node, "p1").parse::<f64>().unwrap() > 0.5, is_culprit);
    }
    assert_eq!(all("edge").count(), 21);
    for edge in all("edge") {
        assert!(ids.contains(&edge.attribute("source").unwrap()));
        assert_eq!(data(edge, "level") == "4", edge.attribute("target") == Some(AWKWARD_NAMES[0]));
    }
}

#[test]
fn the_heat_map_takes_over_from_a_hairball() {
    let views = |nodes: &str, edges: &str| {
        let scores =
            stdout(&agentctl(["generate", "--seed", "1", "--nodes", nodes, "--edges", edges]));
        let report = draw(&scores, "--report");
        let views = report.split("<figure data-view=\"").skip(1);
        views.map(|rest| rest.split('"').next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(views("20", "100"), ["graph", "heat-map"]);
    assert_eq!(views("100", "2000"), ["heat-map", "busiest", "graph"]);
    assert_eq!(views("1000", "5000"), ["heat-map", "busiest"]);
}

#[test]
fn a_picture_never_replaces_the_scores() {
    let (folder, scores) = (TempDir::new().unwrap(), awkward_scores());
    assert_fails(&fit(&folder, &scores, "--svg", "./scores.csv"), 2, &["it is the score file"]);
    assert_eq!(fs::read_to_string(folder.path().join("scores.csv")).unwrap(), scores);
    assert_fails(
        &fit(&folder, &scores, "--report", "absent/report.html"),
        2,
        &["folder does not exist"],
    );
}

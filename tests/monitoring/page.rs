//! The page and the report, in a browser.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::browser::{Browser, ENTER, ESCAPE, TAB};
use crate::support::{Cluster, agentctl, eventually, require, stdout};
use crate::{AWKWARD_NAMES, awkward_scores};

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_follows_a_node_that_dies_and_then_its_own_death() {
    let mut cluster = Cluster::init(&["--nodes", "5", "--probe", "ping", "--http"]).started();
    cluster.await_blame(&[]);
    let browser = Browser::open(cluster.nodes[0].http.as_ref().unwrap());
    browser.await_text("h1", "No findings among 5 hosts");
    browser.await_text("#phase", "converged");
    browser.evaluate("window.sameLoad = true");
    browser.click("#show-time");

    cluster.nodes[3].stop(Signal::SIGKILL);
    browser.await_text("#findings", "node4 is unreachable");
    browser.await_text("h1", "1 finding, affecting 1 of 5 hosts");
    // Updates keep both the chosen view and the keyboard's place.
    assert_eq!(browser.evaluate("document.activeElement.id"), "show-time");
    browser.await_text("figure[data-view=time] .blamed", "node4");

    browser.click("#room a.faulty");
    browser.await_text("#explanation h3", "node4");
    browser.await_text("#explanation .measured", "node2");
    assert_eq!(browser.evaluate("window.sameLoad"), true);
    assert_eq!(browser.console(), json!([]));

    assert!(browser.texts("#lost").is_empty());
    cluster.nodes[0].stop(Signal::SIGKILL);
    browser.await_text("#lost", "Stale");
    cluster.start(0);
    eventually(|| require(browser.texts("#lost").is_empty(), "still stale"));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn awkward_names_stay_text_on_the_page_and_in_the_report() {
    let cluster = Cluster::with_scores(&awkward_scores(), &["--http"]).started();
    eventually(|| cluster.converged(&cluster.everyone()));
    explore_by_keyboard(&Browser::open(cluster.nodes[0].http.as_ref().unwrap()));

    let [scores, report] = ["scores.csv", "report.html"].map(|name| cluster.scratch().join(name));
    stdout(&agentctl([
        "fit".as_ref(),
        scores.as_os_str(),
        "--report".as_ref(),
        report.as_os_str(),
    ]));
    let browser = Browser::open(&format!("file://{}", report.display()));
    explore_by_keyboard(&browser);
    assert_eq!(browser.evaluate("performance.getEntriesByType('resource').length"), 0);
    assert!(!fs::read_to_string(report).unwrap().contains(cluster.scratch().to_str().unwrap()));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn awkward_labels_and_errors_stay_text_on_the_page_and_in_its_replay() {
    let cluster = Cluster::init(&["--nodes", "5", "--probe", "ping", "--http"]);
    let (error, check) = (AWKWARD_NAMES[0], AWKWARD_NAMES[3]);
    let script = format!("[ $AGENTD_PEER_NAME != node2 ] || {{ echo '{error}' >&2; exit 2; }}");
    for (node, rack) in cluster.nodes.iter().zip(AWKWARD_NAMES) {
        node.configure("labels", &format!("rack = {rack:?}\n'<i>' = {rack:?}"));
        let keys = format!("name = {check:?}\nkind = 'command'\ninterval_ms = 500");
        node.configure("probe", &format!("[[checks]]\n{keys}\ncommand = ['sh', '-c', {script:?}]"));
    }
    let cluster = cluster.started();
    let explore = |url: &str| {
        let browser = Browser::open(url);
        browser.await_text("#findings .summary", error);
        browser.await_text("#timeline .incident", check);
        browser.click("#findings a");
        browser.await_text("#explanation .error", error);
        for rack in AWKWARD_NAMES {
            browser.await_text("#room text", &format!("rack={rack}"));
            browser.await_text("#nodes td", &format!("<i>={rack}"));
        }
        assert_eq!(browser.evaluate("document.querySelectorAll('#x, b, i').length"), 0);
        assert_eq!(browser.console(), json!([]));
    };
    explore(cluster.nodes[0].http.as_ref().unwrap());

    let [saved, report] = ["saved.json", "report.html"]
        .map(|name| cluster.scratch().join(name).to_str().unwrap().to_owned());
    stdout(&cluster.nodes[0].ctl(&["evidence", "save", &saved]));
    stdout(&agentctl(["evidence", "replay", &saved, "--report", &report]));
    explore(&format!("file://{report}"));
}

fn explore_by_keyboard(browser: &Browser) {
    browser.await_text(".card", AWKWARD_NAMES[0]);
    browser.press(TAB);
    browser.press(ENTER);
    browser.await_text("#explanation h3", AWKWARD_NAMES[0]);
    for name in &AWKWARD_NAMES[1..] {
        browser.await_text("#explanation .neighbours a", name);
        browser.await_text("#pictures text", name);
        browser.await_text("#nodes a", name);
    }
    assert_eq!(browser.evaluate("document.querySelectorAll('#x, b, i').length"), 0);
    browser.press(ESCAPE);
    browser.await_text("#hint", "Choose a node");

    browser.click("#filter");
    "slash".chars().for_each(|key| browser.press(key));
    assert_eq!(browser.texts("#nodes a"), [AWKWARD_NAMES[2]]);
    assert_eq!(browser.console(), json!([]));
}

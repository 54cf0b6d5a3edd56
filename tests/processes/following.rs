//! What users are shown while scores keep changing, or a member gives no answer.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{
    AGENTCTL, Cluster, Member, assert_fails, eventually, require, stderr, stdout,
};

const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

/// A cluster, not yet started, in which everyone thinks well of everyone.
fn content(flags: &[&str]) -> Cluster {
    let others = |from| NAMES.into_iter().filter(move |to| *to != from).map(move |to| (from, to));
    let rows = NAMES.into_iter().flat_map(others).map(|(from, to)| format!("{from},{to},0\n"));
    Cluster::with_scores(&rows.collect::<String>(), flags)
}

/// A running `watch --json`.
struct Watch {
    process: Child,
    output: PathBuf,
    remarks: PathBuf,
}

impl Watch {
    /// Returns once it has printed the first verdicts.
    fn on(node: &Member) -> Self {
        let [output, remarks] = ["watch.out", "watch.err"].map(|it| node.config.with_file_name(it));
        let mut watch = Command::new(AGENTCTL);
        watch.arg("--socket").arg(&node.socket).args(["watch", "--json"]);
        watch.stdout(File::create(&output).unwrap()).stderr(File::create(&remarks).unwrap());
        let watch = Self { process: watch.spawn().unwrap(), output, remarks };
        watch.await_state("f", "healthy");
        watch
    }

    #[track_caller]
    fn await_state(&self, node: &str, state: &str) {
        eventually(|| {
            let text = fs::read_to_string(&self.output).unwrap();
            let mut changes = text.lines().filter_map(|it| serde_json::from_str::<Value>(it).ok());
            let last = changes.rfind(|change| change["node"] == node);
            require(last.is_some_and(|change| change["state"] == state), &text)
        });
    }

    #[track_caller]
    fn await_remark(&self, words: &str) {
        eventually(|| {
            let text = fs::read_to_string(&self.remarks).unwrap();
            require(text.contains(words), text)
        });
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

#[track_caller]
fn await_on_page(node: &Member, words: &str) {
    eventually(|| {
        let address = node.http.as_ref().unwrap().trim_start_matches("http://");
        let (mut stream, mut page) = (TcpStream::connect(address).unwrap(), String::new());
        stream
            .write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            .unwrap();
        stream.read_to_string(&mut page).unwrap();
        require(page.contains(words), page)
    });
}

/// Runs `test` while `node` changes its score of `peer` about twenty times a second.
fn under_a_feed(node: &Member, peer: &str, test: impl FnOnce() + Send) {
    thread::scope(|threads| {
        let test = threads.spawn(test);
        for value in ["1", "0"].into_iter().cycle().take_while(|_| !test.is_finished()) {
            stdout(&node.ctl(&["score", "set", peer, value]));
            thread::sleep(Duration::from_millis(40));
        }
    });
}

#[test]
fn watch_the_hook_and_the_page_follow_a_verdict_while_scores_keep_changing() {
    let cluster = content(&["--http"]);
    let journal = cluster.scratch().join("journal");
    let script = format!("echo $AGENTD_SUBJECT $AGENTD_STATE >> {}", journal.display());
    cluster.nodes[5]
        .configure("hook", &format!("hold_seconds = 0.5\ncommand = ['sh', '-c', '{script}']"));
    let cluster = cluster.started();
    eventually(|| cluster.converged(&cluster.everyone()));
    let (asked, watch) = (&cluster.nodes[0], Watch::on(&cluster.nodes[0]));
    under_a_feed(&cluster.nodes[1], "c", || {
        eventually(|| {
            let text = stdout(&asked.ctl(&["status"]));
            require(text.contains("not exact"), text)
        });
        for rater in &cluster.nodes[..5] {
            stdout(&rater.ctl(&["score", "set", "f", "4"]));
        }
        watch.await_state("f", "faulty");
        await_on_page(asked, "1 of 6 nodes is suspect");
        eventually(|| {
            let told = fs::read_to_string(&journal).unwrap_or_default();
            require(told.ends_with("f faulty\n"), told)
        });
    });
    eventually(|| cluster.converged(&cluster.everyone()));
    assert!(!stdout(&asked.ctl(&["status"])).contains("not exact"));
    assert_eq!(asked.json(&["status"])["estimate"]["exact"], true);
}

#[test]
fn the_estimate_on_disk_follows_a_feed_that_changes_none_of_the_node_s_own_scores() {
    let cluster = content(&[]).started();
    let saved = cluster.nodes[0].path("state", "state").join("level-counts.json");
    eventually(|| require(cluster.nodes[0].status()?["phi"][0] == 1.0, "no estimate yet"));
    under_a_feed(&cluster.nodes[1], "c", || {
        for rater in &cluster.nodes[1..5] {
            stdout(&rater.ctl(&["score", "set", "f", "4"]));
        }
        eventually(|| {
            let file: Value =
                serde_json::from_slice(&fs::read(&saved).unwrap_or_default()).unwrap_or_default();
            require(file["content"][4].as_f64() > Some(3.0), file)
        });
    });
}

#[test]
fn a_paused_member_is_listed_wherever_its_verdict_would_be() {
    let cluster = content(&["--http", "--patience", "600"]).started();
    eventually(|| cluster.converged(&cluster.everyone()));
    let (asked, watch) = (&cluster.nodes[0], Watch::on(&cluster.nodes[0]));
    assert!(asked.ctl(&["check", "--all"]).status.success());
    cluster.nodes[5].signal(Signal::SIGSTOP);

    // Each of them waits seconds for the answer.
    let commands: [&[&str]; 6] = [
        &["classify", "--all"],
        &["classify", "--all", "--json"],
        &["check", "--all"],
        &["classify", "f"],
        &["explain", "f"],
        &["explain"],
    ];
    let [table, document, check, verdict, its_reasons, own_reasons] = thread::scope(|threads| {
        commands.map(|it| threads.spawn(|| asked.ctl(it))).map(|it| it.join().unwrap())
    });
    let table = stdout(&table);
    assert!(
        table.lines().any(|row| row.starts_with("f ") && row.ends_with("no answer")),
        "{table}"
    );
    let document = crate::support::json(&document);
    assert_eq!(document["unanswered"], json!(["f"]));
    assert_eq!(document["nodes"].as_array().unwrap().len(), 5);
    assert_eq!(check.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&check.stdout).contains("f does not answer"));
    assert!(stdout(&verdict).contains("no answer from f, so this verdict is by an audit"));
    assert_fails(&its_reasons, 1, &["no answer from \"f\""]);
    assert!(own_reasons.status.success() && stderr(&own_reasons).contains("no answer from f"));
    await_on_page(asked, "1 not answering");
    watch.await_remark("no answer from f");

    cluster.nodes[5].signal(Signal::SIGCONT);
    watch.await_remark("f answers again");
}

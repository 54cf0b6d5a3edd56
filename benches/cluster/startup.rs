//! From `cluster up --wait` to the answer.

use std::path::PathBuf;

use crate::gauges::Times;
use crate::support::{Cluster, agentctl, data, stdout};

const RUNS: usize = 3;

/// Takes a cluster down, whatever else has happened.
pub struct Down(pub PathBuf);

impl Drop for Down {
    fn drop(&mut self) {
        agentctl(["cluster", "down", self.0.to_str().unwrap()]);
    }
}

pub fn run() {
    let mut times = Times::default();
    let mut time = |what: &str, target, cluster: Cluster, tolerance: f64| {
        let folder = Down(cluster.folder());
        let up = ["cluster", "up", folder.0.to_str().unwrap(), "--wait", "--timeout", "120"];
        times.measure(what, target, || drop(stdout(&agentctl(up))));
        cluster.assert_matches_fit(tolerance, 10.0 * tolerance);
    };
    for _ in 0..RUNS {
        time("50 processes, 8 scores a node", 5.0, Cluster::generated(50, 400, &[]), 1e-4);
        time("40 processes, `nr`", 20.0, Cluster::generated(40, 320, &["--estimator", "nr"]), 1e-3);
        let em = ["--estimator", "em", "--classifier", "network"];
        time("40 processes, `em` with `network`", 20.0, Cluster::generated(40, 320, &em), 1e-3);
        if std::env::var_os("AGENTD_DATA").is_some() {
            let scores = std::fs::read_to_string(data("alpha-top100.csv")).unwrap();
            let cluster = Cluster::with_scores(&scores, &["--cuts=-5,-1,1,4", "--reverse"]);
            time("100 Bitcoin Alpha traders, 2,284 scores", 20.0, cluster, 1e-4);
        }
    }
    times.print();
}

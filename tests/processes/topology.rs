//! Clusters whose nodes talk to their neighbours alone.

use serde_json::json;

use crate::support::{Cluster, eventually, require, stdout};

/// Six nodes, each scoring those two and three places on, which are not its neighbours on a ring.
fn shaped(flags: &[&str]) -> Cluster {
    let row = |from: usize, to: usize| format!("n{from},n{},{}\n", to % 6, from * to % 5);
    let rows = (0..6).flat_map(|from| [row(from, from + 2), row(from, from + 3)]);
    Cluster::with_scores(&rows.collect::<String>(), flags).started()
}

#[test]
fn rings_and_lines_are_exact_and_carry_scores_and_questions() {
    // The first node has a link to each node that it lists, and one from each that lists it.
    for (shape, links) in [(&["ring"][..], 4), (&["ring", "--directed"], 2), (&["line"], 2)] {
        let cluster = shaped(&[&["--topology"], shape].concat());
        let (mut scores, everyone) = (cluster.scores(), cluster.everyone());
        cluster.await_exact(&everyone, &scores);

        let node = cluster.nodes.iter().find(|node| node.name == "n0").unwrap();
        stdout(&node.ctl(&["score", "set", "n3", "4"]));
        scores[1].2 = 4;
        cluster.await_exact(&everyone, &scores);
        assert_eq!(node.json(&["classify", "--all"])["unanswered"], json!([]), "{shape:?}");
        eventually(|| {
            let status = node.status()?;
            require(status["links"].as_u64() <= Some(links), status)
        });
    }
}

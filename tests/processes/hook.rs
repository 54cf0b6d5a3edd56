//! Hooks in a cluster in which every node has the same one.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Cluster, eventually, require};

#[test]
#[ignore = "slow"]
fn one_node_runs_the_hook_for_each_change_and_another_when_that_one_is_the_fault() {
    let cluster = Cluster::init(&["--nodes", "5", "--probe", "ping"]);
    let journal = cluster.scratch().join("journal");
    let script = format!(
        "echo \"$AGENTD_NODE $AGENTD_FINDING_CHANGE $AGENTD_FINDING_NODES $AGENTD_FINDING\" >> {}; \
         echo no mail server >&2; exit 4",
        journal.display()
    );
    let hook = format!("per = 'finding'\nrun_on = 'one'\ncommand = ['sh', '-c', '{script}']");
    cluster.nodes.iter().for_each(|node| node.configure("hook", &hook));
    let mut cluster = cluster.started();
    cluster.await_blame(&[]);
    let told = || fs::read_to_string(&journal).unwrap_or_default();
    // Who ran the hook for `change`, and with what finding.
    let await_run = |change: &str| {
        eventually(|| {
            let told = told();
            let run = told.lines().find_map(|line| line.split_once(&format!(" {change} ")));
            let (runner, finding) = run.ok_or(told.clone())?;
            Ok((runner.to_owned(), serde_json::from_str::<Value>(finding).unwrap()))
        })
    };

    cluster.nodes[4].stop(Signal::SIGKILL);
    let (runner, finding) = await_run("began node5");
    assert!(finding["summary"].as_str().unwrap().starts_with("node5 is unreachable"), "{finding}");
    let senior = cluster.nodes.iter().position(|node| node.name == runner).unwrap();
    eventually(|| {
        let warnings = cluster.nodes[senior].status()?["warnings"].to_string();
        require(warnings.contains("failed: exit status: 4: no mail server"), warnings)
    });
    cluster.start(4);
    assert_eq!(await_run("ended node5").0, runner);
    assert_eq!(told().lines().count(), 2, "{}", told());

    cluster.nodes[senior].stop(Signal::SIGKILL);
    let (successor, _) = await_run(&format!("began {runner}"));
    // The others cannot tell whether it lived to run the hook, so they do.
    assert_eq!(told().matches(&format!("{successor} ended node5")).count(), 1, "{}", told());
    assert_eq!(told().lines().count(), 4, "{}", told());
}

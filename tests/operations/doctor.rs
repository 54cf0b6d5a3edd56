//! `doctor`.

use std::process::{Command, Output};

use serde_json::Value;

use crate::support::{AGENTCTL, Cluster, Member, Namespace, agentctl, eventually, stdout};
use crate::{make_foreign, reissue, text};

/// The status of each seed. The exit status must agree with them.
fn statuses(output: &Output) -> Vec<String> {
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let seeds = report["seeds"].as_array().unwrap().iter();
    let statuses: Vec<String> = seeds.map(|seed| seed["status"].as_str().unwrap().into()).collect();
    assert_eq!(output.status.code(), Some(statuses.iter().any(|it| it != "ok").into()), "{report}");
    statuses
}

fn examine(mut agentctl: Command, node: &Member) -> Vec<String> {
    statuses(&agentctl.args(["doctor", "--json", "--config", text(&node.config)]).output().unwrap())
}

fn doctor(node: &Member) -> Vec<String> {
    examine(Command::new(AGENTCTL), node)
}

fn set_seeds(node: &Member, seeds: impl IntoIterator<Item = impl Into<toml::Value>>) {
    let seeds: Vec<toml::Value> = seeds.into_iter().map(Into::into).collect();
    node.edit_config(|config| config["seeds"] = seeds.into());
}

#[test]
fn each_seeds_trouble_is_told_apart() {
    let mut cluster = Cluster::init(&["--nodes", "7"]);
    set_seeds(&cluster.nodes[0], cluster.nodes[1..].iter().map(|node| node.address.as_str()));
    make_foreign(&cluster, 2);
    reissue(&cluster, 3, -1);
    stdout(&agentctl(["cert", "revoke", "node5", "--ca", text(&cluster.folder())]));
    cluster.nodes[5].edit_config(|config| config.extend(toml::toml!(model = { model = "social" })));
    (1..6).for_each(|index| cluster.start(index));
    let expected = ["ok", "wrong_ca", "expired", "revoked", "other_model", "no_answer"];
    assert_eq!(doctor(&cluster.nodes[0]), expected);

    // The same faults, when they are the examined node's own.
    for (index, status) in expected.into_iter().enumerate().take(5).skip(1) {
        set_seeds(&cluster.nodes[index + 1], [cluster.nodes[1].address.as_str()]);
        assert_eq!(doctor(&cluster.nodes[index + 1]), [status]);
    }
}

#[test]
fn a_namesake_is_a_duplicate_unless_it_is_the_nodes_own_daemon() {
    let cluster = Cluster::init(&["--nodes", "2"]).started();
    eventually(|| cluster.converged(&[0, 1]));
    let node = &cluster.nodes[1];
    assert_eq!(statuses(&node.ctl(&["doctor", "--json"])), ["ok"]);
    node.edit_config(|config| config.extend(toml::toml!(socket = "copy.sock")));
    assert_eq!(doctor(node), ["duplicate_name"]);
}

#[test]
#[ignore = "needs root, for a network namespace in which no name resolves"]
fn a_name_that_does_not_resolve_is_blamed_on_dns() {
    let (cluster, namespace) = (Cluster::init(&["--nodes", "2"]), Namespace::create());
    set_seeds(&cluster.nodes[0], ["seed.invalid"]);
    assert_eq!(examine(namespace.command(AGENTCTL), &cluster.nodes[0]), ["dns"]);
}

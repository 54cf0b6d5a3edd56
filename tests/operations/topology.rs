//! `cluster init --topology` and `--patience`.

use std::fs;

use daemon::config::Config;
use tempfile::TempDir;

use crate::support::{Cluster, agentctl, assert_fails, stdout};
use crate::text;

fn neighbours(cluster: &Cluster, index: usize) -> Vec<String> {
    let config = Config::load(&cluster.nodes[index].config).unwrap();
    assert!(config.seeds.is_empty());
    config.gossip.neighbours.iter().map(ToString::to_string).collect()
}

#[test]
fn each_kind_of_cluster_gets_its_own_addresses_as_neighbours() {
    let local = Cluster::init(&["--nodes", "10", "--topology", "ring"]);
    assert_eq!(neighbours(&local, 0), [1, 9].map(|it| local.nodes[it].address.clone()));

    let compose = Cluster::init(&["--nodes", "3", "--compose", "--topology", "ring", "--directed"]);
    assert_eq!(neighbours(&compose, 2), ["node1:7947"]);

    let hosts = "n10 192.0.2.10\nn1 192.0.2.1\nn2 n2.example:9000\n";
    let lab = Cluster::on_hosts(hosts, &["--topology", "line"]);
    assert_eq!(neighbours(&lab, 0), ["n2.example:9000"]);
    assert_eq!(neighbours(&lab, 2), ["192.0.2.10:7947", "192.0.2.1:7947"]);
}

#[test]
fn a_pair_in_a_file_is_listed_once_and_at_both_ends_unless_it_is_directed() {
    let scratch = TempDir::new().unwrap();
    let file = scratch.path().join("links");
    fs::write(&file, "node1 node3\nnode3,node2\nnode2\tnode1\nnode1 node3\n").unwrap();
    for (flags, expected) in [(&[][..], &[1, 2][..]), (&["--directed"], &[2])] {
        let cluster =
            Cluster::init(&[&["--nodes", "3", "--topology", text(&file)], flags].concat());
        let expected: Vec<_> = expected.iter().map(|it| &*cluster.nodes[*it].address).collect();
        assert_eq!(neighbours(&cluster, 0), expected);
    }
}

#[test]
fn patience_needs_no_topology_and_neither_key_is_written_unasked() {
    let patient = Cluster::init(&["--nodes", "2", "--patience", "7.5"]);
    let config = Config::load(&patient.nodes[0].config).unwrap();
    assert_eq!((config.gossip.patience_seconds, config.seeds.len()), (Some(7.5), 1));

    let empty = Cluster::init(&["--empty", "--patience", "60"]);
    let settings = fs::read_to_string(empty.folder().join("settings.toml")).unwrap();
    assert!(settings.contains("patience_seconds = 60"), "{settings}");

    let plain = Cluster::init(&["--nodes", "2"]);
    assert!(!fs::read_to_string(&plain.nodes[0].config).unwrap().contains("gossip"));
}

#[test]
fn a_bad_graph_is_refused_and_leaves_nothing_behind() {
    let (inputs, scratch) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let [chain, typo] = ["chain", "typo"].map(|name| inputs.path().join(name));
    fs::write(&chain, "node1 node2\nnode2 node3\n").unwrap();
    fs::write(&typo, "node1 node2\nnode2 node4\n").unwrap();
    let cases: [(&[&str], &str); 8] = [
        (&["--topology", text(&chain), "--directed"], "\"node2\" cannot reach \"node1\""),
        (&["--topology", text(&typo)], "typo: line 2: no node is named \"node4\""),
        (&["--topology", "star"], "ring, line or a file"),
        (&["--topology", "line", "--directed"], "nothing reaches the first"),
        (&["--directed"], "--topology"),
        (&["--topology", "ring", "--probe", "ping"], "must reach the members"),
        (&["--patience", "2"], "from 3 to 86400"),
        (&["--patience", "-5"], "from 3 to 86400"),
    ];
    let folder = scratch.path().join("cluster");
    for (flags, reason) in cases {
        let init = ["cluster", "init", text(&folder), "--nodes", "3"];
        assert_fails(&agentctl([&init, flags].concat()), 2, &[reason]);
        assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
    }
}

#[test]
fn doctor_tries_the_neighbours_and_not_the_seeds() {
    let mut cluster = Cluster::init(&["--nodes", "3", "--topology", "line"]);
    let absent = vec![cluster.nodes[2].address.clone()];
    cluster.nodes[0].edit_config(|config| config["seeds"] = absent.into());
    cluster.start(1);
    let said = stdout(&agentctl(["doctor", "--config", text(&cluster.nodes[0].config)]));
    assert!(said.contains(&format!("neighbour {}", cluster.nodes[1].address)), "{said}");
}

//! `cert`, and whom running nodes admit.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use nix::sys::signal::Signal;

use crate::support::{
    AGENTD, Cluster, Member, agentctl, assert_fails, eventually, json, require, stdout,
};
use crate::{folder_of, make_foreign, reissue, text};

fn cert(arguments: &[&str]) -> Output {
    agentctl([&["cert", "--json"], arguments].concat())
}

fn await_refusal(node: &Member, words: &str) {
    eventually(|| {
        let status = node.status()?;
        require(status["refusals"].to_string().contains(words), status)
    });
}

/// Starts the cluster, whose last node both sides must keep out, and say why.
fn assert_shut_out(cluster: Cluster, words: &str) {
    let cluster = cluster.started();
    await_refusal(&cluster.nodes[0], words);
    await_refusal(&cluster.nodes[2], words);
    eventually(|| cluster.converged(&[0, 1]));
    assert_eq!(cluster.nodes[2].status().unwrap()["phase"], "joining");
}

#[test]
fn a_foreign_certificate_is_shut_out() {
    let cluster = Cluster::init(&["--nodes", "3"]);
    make_foreign(&cluster, 2);
    assert_shut_out(cluster, "another CA");
}

#[test]
fn an_expired_certificate_is_shut_out() {
    let cluster = Cluster::init(&["--nodes", "3"]);
    reissue(&cluster, 2, -1);
    assert_shut_out(cluster, "expired");
}

#[test]
fn a_borrowed_name_is_refused_with_or_without_its_certificate() {
    let cluster = Cluster::init(&["--nodes", "2"]);
    let [lender, borrower] = [&cluster.nodes[0], &cluster.nodes[1]];
    let start = || Command::new(AGENTD).arg("--config").arg(&borrower.config).output().unwrap();
    borrower.edit_config(|config| config["name"] = "node1".into());
    assert_fails(&start(), 2, &["is for \"node2\""]);
    fs::copy(folder_of(lender).join("node.pem"), folder_of(borrower).join("node.pem")).unwrap();
    assert_fails(&start(), 2, &["not the key of"]);
}

#[test]
fn revoking_drops_open_connections_and_keeps_the_node_out() {
    let mut cluster = Cluster::init(&["--nodes", "3"]).started();
    eventually(|| cluster.converged(&[0, 1, 2]));
    let revoked = json(&cert(&["revoke", "node3", "--ca", text(&cluster.folder())]));
    assert_eq!(revoked["certificates"][0]["revoked"], true);
    stdout(&cluster.nodes[0].ctl(&["reload"]));
    cluster.nodes[1].signal(Signal::SIGHUP);
    eventually(|| cluster.converged(&[0, 1]).and(cluster.converged(&[2])));

    cluster.nodes[2].stop(Signal::SIGKILL);
    cluster.start(2);
    await_refusal(&cluster.nodes[2], "revoked");
    eventually(|| cluster.converged(&[0, 1]));
}

#[test]
fn after_a_renewal_no_connection_rests_on_the_old_certificate() {
    let cluster = Cluster::init(&["--nodes", "2"]).started();
    eventually(|| cluster.converged(&[0, 1]));
    let (ca, host) = (cluster.folder(), folder_of(&cluster.nodes[1]));
    let old =
        json(&cert(&["show", text(&host.join("node.pem"))]))["certificates"][0]["serial"].take();
    stdout(&cert(&["issue", "node2", "--renew", "--ca", text(&ca), "--out", text(host)]));
    stdout(&cluster.nodes[1].ctl(&["reload"]));
    eventually(|| cluster.converged(&[0, 1]));

    stdout(&cert(&["revoke", "--serial", old.as_str().unwrap(), "--ca", text(&ca)]));
    stdout(&cluster.nodes[0].ctl(&["reload"]));
    assert_eq!(eventually(|| cluster.converged(&[0, 1]))[0]["refusals_total"], 0);
}

#[test]
fn a_ca_is_replaced_with_no_node_down() {
    let mut cluster = Cluster::generated(4, 10, &[]).started();
    eventually(|| cluster.converged(&cluster.everyone()));
    let (old, new) = (cluster.folder().join("ca"), cluster.scratch().join("new"));
    stdout(&cert(&["ca", text(&new)]));
    let trust = |folder: &Path, cas: &[&Path]| {
        for file in ["ca.pem", "crl.pem"] {
            let all: String =
                cas.iter().map(|ca| fs::read_to_string(ca.join(file)).unwrap()).collect();
            fs::write(folder.join(file), all).unwrap();
        }
    };
    let on_each = |step: &dyn Fn(&Member)| {
        for node in &cluster.nodes {
            step(node);
            stdout(&node.ctl(&["reload"]));
            for status in eventually(|| cluster.converged(&cluster.everyone())) {
                assert_eq!(status["members"]["down"], 0, "{status}");
            }
        }
    };
    on_each(&|node| trust(folder_of(node), &[&old, &new]));
    on_each(&|node| {
        let folder = text(folder_of(node));
        stdout(&cert(&["issue", &node.name, "--renew", "--ca", text(&new), "--out", folder]));
    });
    on_each(&|node| trust(folder_of(node), &[&new]));

    // New connections work too.
    cluster.nodes[0].stop(Signal::SIGTERM);
    cluster.start(0);
    cluster.assert_matches_fit(1e-4, 1e-3);
}

#[test]
fn a_key_that_never_left_its_host_joins_a_running_cluster() {
    let mut cluster = Cluster::init(&["--nodes", "2"]);
    let (ca, host) = (cluster.folder(), folder_of(&cluster.nodes[1]).to_owned());
    let [key, request, certificate] = ["node.key", "node.csr", "node.pem"].map(|it| host.join(it));
    cluster.start(0);
    fs::remove_file(&key).unwrap();
    stdout(&cert(&["request", "node2", "--out", text(&host)]));
    let sign = |name, out: &Path| {
        let to = ["--ca", text(&ca), "--out", text(out), "--days", "3"];
        cert(&[&["sign", text(&request), "--name", name], &to[..]].concat())
    };
    assert_fails(&sign("node1", &certificate), 2, &["asks for \"node2\""]);
    assert_fails(&sign("node2", &key), 2, &["is kept"]);
    stdout(&sign("node2", &certificate));

    cluster.start(1);
    eventually(|| cluster.converged(&[0, 1]));
    assert!(stdout(&cluster.nodes[1].ctl(&["status"])).contains("expires on"));
    let issued = json(&cert(&["show", text(&ca)]));
    let names = issued["certificates"].as_array().unwrap().iter().map(|it| &it["name"]);
    assert_eq!(names.filter(|name| *name == "node2").count(), 2);
}

#[test]
fn keys_are_never_overwritten() {
    let cluster = Cluster::init(&["--nodes", "1"]);
    let (ca, host) = (cluster.folder().join("ca"), folder_of(&cluster.nodes[0]));
    let keys = || [ca.join("ca.key"), host.join("node.key")].map(|key| fs::read(key).unwrap());
    let before = keys();
    assert_fails(&cert(&["ca", text(&ca)]), 2, &["already exists"]);
    assert_fails(
        &cert(&["issue", "node1", "--ca", text(&ca), "--out", text(host)]),
        2,
        &["--renew"],
    );
    assert_fails(&cert(&["request", "node1", "--out", text(host)]), 2, &["--renew"]);
    assert_fails(&cert(&["revoke", "nobody", "--ca", text(&ca)]), 2, &["no such certificate"]);
    assert_eq!(keys(), before);
}

#[test]
#[ignore = "slow"]
fn a_list_given_to_one_node_reaches_all_and_outlasts_their_restart() {
    let mut cluster = Cluster::init(&["--nodes", "5"]).started();
    eventually(|| cluster.converged(&cluster.everyone()));
    cluster.nodes[3].stop(Signal::SIGTERM);
    let list = |index: usize| folder_of(&cluster.nodes[index]).join("crl.pem");
    let (lists, old) = ([0, 1, 2, 3, 4].map(list), fs::read(list(0)).unwrap());
    stdout(&cert(&["revoke", "node5", "--ca", text(&cluster.folder())]));
    lists[1..].iter().for_each(|list| fs::write(list, &old).unwrap());
    stdout(&cluster.nodes[0].ctl(&["reload"]));
    eventually(|| cluster.converged(&[0, 1, 2]).and(cluster.converged(&[4])));

    // One that was away gets it on its return, and an older file takes nothing back.
    cluster.start(3);
    eventually(|| require(cluster.nodes[3].log().contains("newer revocation list"), "no list"));
    stdout(&cluster.nodes[3].ctl(&["reload"]));
    (0..5).for_each(|index| _ = cluster.nodes[index].stop(Signal::SIGTERM));
    [3, 4].into_iter().for_each(|index| cluster.start(index));
    await_refusal(&cluster.nodes[3], "revoked");
}

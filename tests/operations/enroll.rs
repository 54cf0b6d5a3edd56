//! `cluster invite` and `enroll`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use daemon::config::Config;

use crate::support::{
    AGENTCTL, Cluster, agentctl, assert_fails, eventually, json, require, stdout,
};
use crate::{folder_of, reissue, text};

/// A running `cluster invite`.
struct Invitation {
    process: Child,
    token: String,
}

impl Invitation {
    fn at(listen: &str, cluster: &Cluster, flags: &[&str]) -> Self {
        let mut invite = Command::new(AGENTCTL);
        invite.args(["cluster", "invite", text(&cluster.folder()), "--json", "--listen", listen]);
        let mut process =
            invite.args(flags).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let document: serde_json::Value = serde_json::from_str(&line).unwrap();
        Self { process, token: document["token"].as_str().unwrap().into() }
    }

    fn new(cluster: &Cluster, flags: &[&str]) -> Self {
        Self::at("127.0.0.1:0", cluster, flags)
    }

    fn succeeds(&mut self) -> bool {
        self.process.wait().unwrap().success()
    }
}

impl Drop for Invitation {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

fn enroll(token: &str, out: &Path, flags: &[&str]) -> Output {
    let mut enroll = Command::new(AGENTCTL);
    enroll.args(["enroll", "--json", "--out", text(out)]).args(flags);
    let mut process =
        enroll.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let _ = writeln!(process.stdin.take().unwrap(), "{token}");
    process.wait_with_output().unwrap()
}

#[track_caller]
fn assert_refused(token: &str, flags: &[&str], status: i32, words: &str) {
    let scratch = tempfile::tempdir().unwrap();
    assert_fails(&enroll(token, &scratch.path().join("node"), flags), status, &[words]);
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
}

#[test]
fn one_token_adds_one_node_with_the_clusters_settings_and_its_own_labels() {
    let mut cluster = Cluster::init(&["--nodes", "2", "--probe", "ping", "--http"]).started();
    let (mut invitation, out) =
        (Invitation::new(&cluster, &["fir"]), cluster.scratch().join("fir"));
    assert_refused(&invitation.token, &["--name", "elm"], 2, "is for \"fir\"");
    assert_eq!(json(&enroll(&invitation.token, &out, &["--label", "rack=r2"]))["name"], "fir");
    assert!(invitation.succeeds());
    assert_refused(&invitation.token, &[], 1, "already used");

    assert_eq!(Config::load(&out.join("agentd.toml")).unwrap().labels["rack"], "r2");
    assert_eq!(out.join("node.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!out.join("ca.key").exists());
    let fir = cluster.adopt(&out);
    cluster.start(fir);
    eventually(|| cluster.converged(&[0, 1, fir]));
    stdout(&agentctl(["cert", "revoke", "fir", "--ca", text(&cluster.folder())]));
}

#[test]
fn hosts_that_enrol_at_once_in_an_empty_cluster_find_each_other_and_none_gets_in_extra() {
    let mut cluster = Cluster::init(&["--empty", "--probe", "ping"]);
    let mut invitation = Invitation::new(&cluster, &["--count", "4"]);
    let folders = ["a", "b", "c", "d", "e", "f"].map(|name| (name, cluster.scratch().join(name)));
    std::thread::scope(|threads| {
        for (name, out) in &folders {
            threads.spawn(|| enroll(&invitation.token, out, &["--name", name]));
        }
    });
    assert!(invitation.succeeds());
    folders.iter().filter(|(_, out)| out.exists()).for_each(|(_, out)| _ = cluster.adopt(out));
    let cluster = cluster.started();
    assert_eq!(eventually(|| cluster.converged(&cluster.everyone())).len(), 4);
    assert_eq!(cluster.nodes[0].status().unwrap()["probing"], true);
}

#[test]
fn a_wrong_or_expired_token_writes_nothing_and_a_silent_caller_holds_nobody_up() {
    let (cluster, other) = (Cluster::init(&["--nodes", "1"]), Cluster::init(&["--nodes", "1"]));
    let listen = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let mut brief = Invitation::at(&listen, &cluster, &["--minutes", "0.001"]);
    assert!(!brief.succeeds());
    assert_refused(&brief.token, &[], 1, "expired");

    let foreign = Invitation::at(&listen, &other, &[]).token.clone();
    let mut invitation = Invitation::at(&listen, &cluster, &[]);
    let _silent = TcpStream::connect(&listen).unwrap();
    assert_refused(&brief.token, &[], 2, "not the token");
    assert_refused(&foreign, &[], 1, "not the signer");
    assert_refused(&invitation.token[..50], &[], 2, "cut short");
    assert_refused("", &[], 2, "no token");
    assert_refused(&invitation.token, &["--name", "node1"], 2, "in use");
    stdout(&enroll(&invitation.token, &cluster.scratch().join("new"), &[]));
    assert!(invitation.succeeds());
}

#[test]
fn a_node_renews_with_its_own_key_unless_that_is_revoked_or_of_another_cluster() {
    let cluster = Cluster::init(&["--nodes", "2"]);
    reissue(&cluster, 0, 3);
    let cluster = cluster.started();
    let (node, invitation) = (&cluster.nodes[0], Invitation::new(&cluster, &["--count", "9"]));
    let kept = || ["node.key", "agentd.toml"].map(|it| fs::read(folder_of(node).join(it)).unwrap());
    let (before, warns) = (kept(), || stdout(&node.ctl(&["status"])).contains("renew"));
    assert!(warns());
    assert_eq!(json(&enroll(&invitation.token, folder_of(node), &[]))["renewed"], true);
    eventually(|| require(!warns(), "the node has not reloaded"));
    assert_eq!(kept(), before);

    let other = Cluster::init(&["--nodes", "1"]);
    assert_fails(
        &enroll(&invitation.token, folder_of(&other.nodes[0]), &[]),
        2,
        &["another cluster"],
    );
    stdout(&agentctl(["cert", "revoke", "node1", "--ca", text(&cluster.folder())]));
    assert_fails(&enroll(&invitation.token, folder_of(node), &[]), 2, &["revoked"]);
    stdout(&enroll(&invitation.token, &cluster.scratch().join("anew"), &["--name", "node1"]));
}

#[test]
fn a_released_folder_gives_a_new_host_its_settings_and_seeds() {
    let cluster = Cluster::init(&["--empty"]);
    let released = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/processes/released/0.2/cluster");
    for file in fs::read_dir(released).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), cluster.folder().join(file.file_name())).unwrap();
    }
    // Only a host that has a certificate is a seed.
    let (ca, [birch, yew]) =
        (cluster.folder(), ["birch", "yew"].map(|it| cluster.scratch().join(it)));
    stdout(&agentctl(["cert", "issue", "birch", "--ca", text(&ca), "--out", text(&birch)]));
    let enrolled = json(&enroll(&Invitation::new(&cluster, &["yew"]).token, &yew, &[]));
    assert_eq!(enrolled["seeds"], serde_json::json!(["127.0.0.1:2"]));
    let probe = Config::load(&yew.join("agentd.toml")).unwrap().probe.unwrap();
    assert_eq!(probe.checks[0].name, "disk");
}

#[test]
fn a_cluster_with_a_topology_renews_certificates_and_takes_no_new_host() {
    let cluster = Cluster::init(&["--nodes", "3", "--topology", "ring"]);
    let invitation = Invitation::new(&cluster, &[]);
    assert_refused(&invitation.token, &["--name", "fir"], 2, "fixed neighbours");
    let renewed = json(&enroll(&invitation.token, folder_of(&cluster.nodes[1]), &[]));
    assert_eq!(renewed["renewed"], true);
}

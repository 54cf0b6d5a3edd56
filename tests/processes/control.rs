//! The control socket keeps strangers out, and no client gets in another's way.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use proto::limits::{CONTROL_CLIENTS, REQUEST_BYTES};

use crate::support::{Cluster, agentctl, eventually, require, stderr};

fn alone() -> Cluster {
    Cluster::init(&["--nodes", "1"]).started()
}

#[test]
fn only_owner_and_group_may_open_it() {
    let cluster = alone();
    assert_eq!(cluster.nodes[0].socket.metadata().unwrap().permissions().mode() & 0o777, 0o660);
}

#[test]
fn a_usage_error_is_not_critical_to_nagios() {
    assert_eq!(agentctl(["check", "--bogus"]).status.code(), Some(3));
    assert_eq!(agentctl(["classify", "check", "--bogus"]).status.code(), Some(2));
}

#[test]
fn a_bad_request_is_refused_with_its_cause() {
    let cluster = alone();
    for (request, cause) in [
        (b"\xff\x00\n".to_vec(), "does not understand"),
        (vec![b' '; REQUEST_BYTES + 1], "at most"),
    ] {
        let mut client = UnixStream::connect(&cluster.nodes[0].socket).unwrap();
        client.write_all(&request).unwrap();
        let mut reply = String::new();
        client.read_to_string(&mut reply).unwrap();
        assert!(reply.contains("refused") && reply.contains(cause), "{reply}");
    }
}

#[test]
fn silent_clients_block_nobody_until_there_are_too_many() {
    let cluster = alone();
    let node = &cluster.nodes[0];
    let connect =
        |count| (0..count).map(|_| UnixStream::connect(&node.socket).unwrap()).collect::<Vec<_>>();
    let _few = connect(CONTROL_CLIENTS / 2);
    assert_eq!(node.json(&["status"])["node"], "node1");
    eventually(|| {
        let _many = connect(CONTROL_CLIENTS);
        let said = stderr(&node.ctl(&["status"]));
        require(said.contains("limit"), said)
    });
    eventually(|| require(node.ctl(&["status"]).status.success(), "still refused"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_check_that_cannot_print_is_unknown() {
    let cluster = Cluster::with_scores("a,b,0\nb,a,0\n", &[]).started();
    crate::support::eventually(|| cluster.converged(&[0, 1]));
    let (_, broken_pipe) = std::io::pipe().unwrap();
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    for output in [std::process::Stdio::from(broken_pipe), full.into()] {
        let mut check = std::process::Command::new(crate::support::AGENTCTL);
        check.arg("check").env("AGENTD_SOCKET", &cluster.nodes[0].socket).stdout(output);
        assert_eq!(check.output().unwrap().status.code(), Some(3));
    }
}

//! The control socket keeps strangers out, and no client gets in another's way.

use std::io::{BufRead, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;

use daemon::api::{BODY_BYTES, CLIENTS};
use serde_json::json;

use crate::support::{Api, Cluster, agentctl, assert_fails, eventually, json, require};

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
fn a_bad_request_gets_its_cause_and_changes_nothing() {
    let cluster = alone();
    let mut api = cluster.nodes[0].api();
    let batch = |key, last| format!(r#"{{"{key}": [{{"to": "a", "value": 1}}, {last}]}}"#);
    let (set, observe) = ("POST /v1/scores", "POST /v1/observations");
    for (line, body, status, cause) in [
        (set, "{".into(), 400, "not JSON"),
        (set, "[".repeat(100_000), 400, "not JSON"),
        (set, batch("observations", "{}"), 400, "without \"observations\""),
        (set, batch("scores", r#"{"to": "b"}"#), 400, "scores[1]"),
        (set, batch("scores", r#"{"to": "b", "value": 5}"#), 400, "from 0 to 4"),
        (set, batch("scores", r#"{"to": " ", "value": 1}"#), 404, "empty"),
        (set, batch("scores", r#"{"to": "node1", "value": 1}"#), 409, "itself"),
        (observe, batch("observations", r#"{"to": "b", "value": -1}"#), 400, "out of range"),
        (observe, batch("observations", r#"{"to": "b", "value": null}"#), 400, "null"),
        (observe, " ".repeat(8 * BODY_BYTES), 413, "at most 1048576 bytes"),
        ("POST /v1/join", r#"{"address": "a b"}"#.into(), 400, "a b"),
        ("GET /v1/classify?node=nobody", String::new(), 404, "no member"),
        ("GET /v1/classify?nod=a", String::new(), 400, "no parameter"),
        ("GET /v2/status", String::new(), 404, "openapi.json"),
        ("DELETE /v1/scores", String::new(), 405, "GET, POST"),
        ("GET /v1/leave", String::new(), 405, "POST"),
    ] {
        let (found, reply) = api.ask(line, &body).unwrap();
        assert!(
            found == status && reply["error"].as_str().unwrap().contains(cause),
            "{line}: {found} {reply}"
        );
    }
    assert_eq!(api.ok("GET /v1/scores", "").unwrap(), json!({"scores": []}));
}

#[test]
fn what_is_not_http_or_has_too_long_a_head_is_refused() {
    let cluster = alone();
    let long = format!("GET /v1/status HTTP/1.1\r\nX: {}", "x".repeat(16 << 10));
    for (request, status) in
        [(&b"\xff\x00\n"[..], 400), (b"\"status\"\n", 400), (long.as_bytes(), 431)]
    {
        let (mut api, mut line) = (cluster.nodes[0].api(), String::new());
        api.0.get_mut().write_all(request).unwrap();
        api.0.read_line(&mut line).unwrap();
        assert!(line.starts_with(&format!("HTTP/1.1 {status} ")), "{line}");
    }
}

#[test]
fn a_body_that_is_too_long_or_never_ends_is_not_waited_for() {
    let cluster = alone();
    let chunk = format!("{BODY_BYTES:x}\r\n{}\r\n", " ".repeat(BODY_BYTES));
    for (rest, status) in [
        ("Content-Length: 99999999999\r\n\r\n".into(), 413),
        (format!("Transfer-Encoding: chunked\r\n\r\n{chunk}{chunk}"), 413),
        ("Content-Length: 99\r\n\r\n{".into(), 408),
    ] {
        let mut api = cluster.nodes[0].api();
        api.send(&format!("POST /v1/scores HTTP/1.1\r\n{rest}")).unwrap();
        assert_eq!(api.reply().unwrap().0, status);
    }
}

#[test]
fn a_client_may_close_its_half_before_the_reply() {
    let cluster = alone();
    let mut api = cluster.nodes[0].api();
    api.send("GET /v1/audit HTTP/1.1\r\n\r\n").unwrap();
    api.0.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!(api.reply().unwrap().0, 200);
}

#[test]
fn silent_clients_keep_nobody_out_and_displace_no_stream() {
    let cluster = alone();
    let node = &cluster.nodes[0];
    let mut rounds = node.api().lines("/v1/trace").unwrap();
    let mut silent: Vec<_> = (0..CLIENTS + 9).map(|_| node.api()).collect();
    assert_eq!(node.json(&["status"])["node"], "node1");
    node.api().ok("POST /v1/recount", "").unwrap();
    assert!(rounds.next().is_some());
    assert_eq!(silent[0].0.read(&mut [0]).unwrap(), 0);
    silent[CLIENTS].ok("GET /v1/status", "").unwrap();
}

#[test]
fn streams_are_limited_and_one_whose_client_has_gone_makes_room() {
    let cluster = alone();
    let watch = || cluster.nodes[0].api().lines("/v1/watch").map_err(|it| it.to_string());
    let mut streams: Vec<_> = (0..CLIENTS / 2).map(|_| watch().unwrap()).collect();
    streams.iter_mut().for_each(|it| assert_eq!(it.next().unwrap()["node"], "node1"));
    assert_fails(&cluster.nodes[0].ctl(&["watch"]), 1, &["limit of 128 streams"]);
    streams.pop();
    drop(eventually(watch));
}

#[test]
fn a_client_that_never_reads_delays_nobody_and_is_cut_off() {
    let cluster = alone();
    let mut deaf = cluster.nodes[0].api();
    let ask = |api: &mut Api| api.send("GET /v1/openapi.json HTTP/1.1\r\n\r\n");
    (0..100).for_each(|_| ask(&mut deaf).unwrap());
    deaf.0.get_ref().set_nonblocking(true).unwrap();
    eventually(|| {
        cluster.nodes[0].status().unwrap();
        require(
            ask(&mut deaf).is_err_and(|it| it.kind() != ErrorKind::WouldBlock),
            "still connected",
        )
    });
}

#[test]
fn agentctl_reads_from_the_listener_and_can_change_nothing_there() {
    let cluster = Cluster::with_scores("a,b,0\nb,a,1\n", &["--http"]).started();
    eventually(|| cluster.converged(&[0, 1]));
    let node = &cluster.nodes[0];
    let ctl = |words: &[&str]| {
        agentctl([&["--json", "--url", node.http.as_ref().unwrap()], words].concat())
    };
    for (words, path) in [
        (&["members"][..], "members"),
        (&["findings"], "findings"),
        (&["audit"], "audit"),
        (&["score", "list"], "scores"),
        (&["score", "list", "--all"], "scores?all=true"),
        (&["classify"], "classify"),
        (&["classify", "b"], "classify?node=b"),
        (&["classify", "--all"], "classify?all=true"),
        (&["explain", "b"], "explain?node=b"),
        (&["check", "--all"], "check?all=true"),
    ] {
        assert_eq!(json(&ctl(words)), node.api().ok(&format!("GET /v1/{path}"), "").unwrap());
    }
    for words in
        [&["score", "set", "b", "4"][..], &["score", "observe", "b", "4"], &["leave"], &["reload"]]
    {
        assert_fails(&ctl(words), 2, &["read-only"]);
    }
    assert_eq!(node.json(&["score", "list"])["scores"][0]["value"], 0.0);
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

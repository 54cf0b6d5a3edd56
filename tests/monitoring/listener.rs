//! The routes, and what the listener refuses.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;

use crate::client::{exchange, get};
use crate::support::{AGENTD, Cluster, assert_fails, eventually, require};
use crate::{AWKWARD_NAMES, awkward_scores};

fn lone_node() -> Cluster {
    Cluster::init(&["--nodes", "1", "--http"])
}

#[test]
fn every_route_shows_the_same_cluster() {
    let cluster = Cluster::with_scores(&awkward_scores(), &["--http"]).started();
    eventually(|| cluster.converged(&cluster.everyone()));
    let node = cluster.nodes.iter().find(|node| node.name == AWKWARD_NAMES[0]).unwrap();
    let get = |path| get(node.http.as_ref().unwrap(), path).unwrap();

    assert_eq!(get("/healthz").body, "ok\n");
    assert_eq!(get("/api/members").json()["members"].as_array().unwrap().len(), 5);
    assert!(get("/api/history").json()["samples"][0]["parameters"]["gamma"].is_number());
    let survey = get("/api/cluster").json();
    let reports = survey["reports"].as_array().unwrap();
    assert!(
        reports.len() == 5
            && reports.iter().all(|report| report["scores"].as_array().unwrap().len() == 4)
    );

    eventually(|| {
        let faulty =
            get("/api/status").json()["classification"]["probabilities"][1].as_f64().unwrap();
        let series = format!(
            r#"agentd_state_probability{{node="<b id=\"x\">a</b>",state="faulty"}} {faulty:?}"#
        );
        let metrics = get("/metrics").body;
        require(faulty > 0.5 && metrics.lines().any(|line| line == series), metrics)
    });
    let page = get("/");
    assert!(page.headers.contains("content-security-policy: default-src 'none'"));
    assert!(page.body.contains("1 of 5 nodes is suspect") && !page.body.contains("<b id"));
}

#[test]
fn a_node_is_ready_once_it_is_in_its_cluster() {
    let mut cluster = Cluster::init(&["--nodes", "2", "--http"]);
    cluster.start(1);
    let readiness =
        |cluster: &Cluster| get(cluster.nodes[1].http.as_ref().unwrap(), "/readyz").unwrap();
    assert_eq!(readiness(&cluster).status, 503);
    cluster.start(0);
    eventually(|| require(readiness(&cluster).status == 200, readiness(&cluster).body));
}

#[test]
fn series_do_not_grow_with_the_cluster() {
    let series = |nodes| {
        let cluster = Cluster::generated(nodes, 2 * nodes, &[]);
        let listen = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let http = toml::Table::from_iter([("listen".to_owned(), listen.as_str().into())]);
        cluster.nodes[0].edit_config(|config| _ = config.insert("http".into(), http.into()));
        let cluster = cluster.started();
        eventually(|| cluster.converged(&cluster.everyone()));
        get(&listen, "/metrics").unwrap().body.lines().count()
    };
    assert_eq!(series(3), series(9));
}

#[test]
fn other_hosts_methods_and_paths_are_refused() {
    let cluster = lone_node().started();
    let status = |request: &str| {
        exchange(cluster.nodes[0].http.as_ref().unwrap(), &format!("{request}\r\n\r\n"))
            .unwrap()
            .status
    };
    assert_eq!(status("HEAD / HTTP/1.1\r\nHost: localhost:8080"), 200);
    assert_eq!(status("GET /metrics HTTP/1.1\r\nHost: other.example"), 403);
    assert_eq!(status("GET http://other.example/ HTTP/1.1\r\nHost: localhost"), 403);
    assert_eq!(status("GET /v1/status HTTP/1.1\r\nHost: other.example"), 403);
    assert_eq!(status("GET / HTTP/1.1"), 400);
    assert_eq!(status("POST / HTTP/1.1\r\nHost: localhost"), 405);
    assert_eq!(status("GET /agentd.toml HTTP/1.1\r\nHost: localhost"), 404);
}

#[test]
fn idle_clients_are_dropped_and_keep_nobody_out() {
    let cluster = lone_node().started();
    let address = cluster.nodes[0].http.as_ref().unwrap().trim_start_matches("http://");
    let idle: Vec<_> = (0..300).map(|_| TcpStream::connect(address).unwrap()).collect();
    assert_eq!(get(address, "/healthz").unwrap().status, 200);

    let is_open = |mut stream: &TcpStream| {
        stream.set_read_timeout(Some(Duration::from_micros(1))).unwrap();
        stream.read(&mut [0]).is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
    };
    assert!(!idle[..300 - 128].iter().any(is_open));
    eventually(|| require(!is_open(&idle[299]), "an idle client is still connected"));
}

#[test]
fn a_busy_port_says_what_to_do() {
    let cluster = lone_node();
    let node = &cluster.nodes[0];
    let _taken =
        TcpListener::bind(node.http.as_ref().unwrap().trim_start_matches("http://")).unwrap();
    let output = Command::new(AGENTD).arg("--config").arg(&node.config).output().unwrap();
    assert_fails(&output, 1, &["cannot listen on TCP", "[http]"]);
    assert!(!node.socket.exists());
}

//! The metrics and `deploy/prometheus`, against Prometheus itself.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::awkward_scores;
use crate::client::{Server, get};
use crate::support::{Cluster, eventually, require, stdout};

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/prometheus");

fn promtool(arguments: &[&str], input: impl Into<Stdio>) {
    let output = Command::new("promtool").current_dir(DEPLOY).args(arguments).stdin(input).output();
    stdout(&output.expect("promtool is not installed"));
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_configuration_the_rules_and_the_metrics() {
    promtool(&["check", "config", "prometheus.yml"], Stdio::null());
    promtool(&["test", "rules", "alerts.test.yml"], Stdio::null());
    let cluster = Cluster::with_scores(&awkward_scores(), &["--http"]).started();
    eventually(|| cluster.converged(&cluster.everyone()));
    for node in &cluster.nodes {
        let metrics = cluster.scratch().join("metrics");
        fs::write(&metrics, get(node.http.as_ref().unwrap(), "/metrics").unwrap().body).unwrap();
        promtool(&["check", "metrics"], File::open(metrics).unwrap());
    }
}

struct Prometheus {
    address: String,
    _server: Server,
}

impl Prometheus {
    /// Runs the shipped configuration and rules, with the nodes of `cluster` as its targets.
    fn scraping(cluster: &Cluster) -> Self {
        let folder = cluster.scratch();
        let targets: Vec<_> = cluster
            .nodes
            .iter()
            .map(|node| node.http.as_ref().unwrap().replace("http://", ""))
            .collect();
        let config = fs::read_to_string(Path::new(DEPLOY).join("prometheus.yml")).unwrap();
        assert!(config.contains("127.0.0.1:7948"));
        fs::write(
            folder.join("prometheus.yml"),
            config.replace("127.0.0.1:7948", &targets.join("\n          - ")),
        )
        .unwrap();
        fs::copy(Path::new(DEPLOY).join("alerts.yml"), folder.join("alerts.yml")).unwrap();
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let server = Command::new("prometheus")
            .current_dir(folder)
            .args([
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=metrics",
                "--log.level=error",
            ])
            .args(["--web.listen-address", &address])
            .spawn();
        Self { address, _server: Server(server.expect("prometheus is not installed")) }
    }

    /// The labels of each series that `query`, already encoded for a URL, selects.
    fn series(&self, query: &str) -> Result<Vec<Value>, String> {
        let reply = get(&self.address, &format!("/api/v1/query?query={query}"))
            .map_err(|error| error.to_string())?;
        require(reply.status == 200, &reply.body)?;
        Ok(reply.json()["data"]["result"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["metric"].clone())
            .collect())
    }
}

fn one_killed_node_is_one_alert(mut cluster: Cluster) {
    eventually(|| cluster.converged(&cluster.everyone()));
    let prometheus = Prometheus::scraping(&cluster);
    eventually(|| require(prometheus.series("agentd_info")?.len() == 5, "not all are scraped"));
    cluster.nodes[2].stop(Signal::SIGKILL);

    let mut fired = BTreeSet::new();
    eventually(|| {
        let alerts = prometheus.series("ALERTS%7Balertstate=%22firing%22%7D")?;
        fired.extend(
            alerts.iter().map(|alert| json!([alert["alertname"], alert["node"]]).to_string()),
        );
        // By then every survivor reports it, and any other alert that it causes is at least pending.
        require(
            !alerts.is_empty() && prometheus.series("agentd_member_down")?.len() == 4,
            "no alert yet",
        )?;
        let all = prometheus.series("ALERTS")?;
        require(all.len() == 1, format_args!("{all:?}"))
    });
    assert_eq!(
        Vec::from_iter(fired),
        [json!(["AgentdNodeBroken", cluster.nodes[2].name]).to_string()]
    );
}

#[test]
#[ignore = "needs prometheus"]
fn one_killed_node_is_one_alert_in_a_probing_cluster() {
    one_killed_node_is_one_alert(
        Cluster::init(&["--nodes", "5", "--probe", "ping", "--http"]).started(),
    );
}

#[test]
#[ignore = "needs prometheus"]
fn one_killed_node_is_one_alert_without_probes() {
    one_killed_node_is_one_alert(
        Cluster::with_scores("a,b,0\nb,c,0\nc,d,0\nd,e,0\ne,a,0\n", &["--http"]).started(),
    );
}

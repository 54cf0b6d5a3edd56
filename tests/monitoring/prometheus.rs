//! The metrics and `deploy/prometheus`, against Prometheus itself.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::awkward_scores;
use crate::client::{Server, get};
use crate::support::{Cluster, eventually, require, stdout};

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/prometheus");
/// Holds the rules of the last release, which users may still have.
const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/monitoring/released");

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
    check_metrics(&cluster);
}

fn check_metrics(cluster: &Cluster) {
    for node in cluster.nodes.iter().filter(|node| node.is_running()) {
        let metrics = cluster.scratch().join("scraped");
        fs::write(&metrics, get(node.http.as_ref().unwrap(), "/metrics").unwrap().body).unwrap();
        promtool(&["check", "metrics"], File::open(metrics).unwrap());
    }
}

pub struct Prometheus {
    address: String,
    _server: Server,
}

impl Prometheus {
    /// Runs the shipped configuration and rules, and waits until it has scraped all of `cluster`.
    pub fn scraping(cluster: &Cluster) -> Self {
        Self::with_rules(cluster, DEPLOY)
    }

    fn with_rules(cluster: &Cluster, rules: &str) -> Self {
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
        fs::copy(Path::new(rules).join("alerts.yml"), folder.join("alerts.yml")).unwrap();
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
        let it = Self { address, _server: Server(server.expect("prometheus is not installed")) };
        eventually(|| {
            require(it.series("agentd_info")?.len() == targets.len(), "not all are scraped")
        });
        it
    }

    /// The labels of each series that `query`, already encoded for a URL, selects.
    pub fn series(&self, query: &str) -> Result<Vec<Value>, String> {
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

    /// Waits until an alert fires, `is_settled` holds, and no other alert is even pending. Returns
    /// the name and the subject of every alert that has fired meanwhile.
    pub fn await_one_alert(&self, is_settled: impl Fn() -> Result<bool, String>) -> Vec<String> {
        let mut fired = BTreeSet::new();
        eventually(|| {
            let alerts = self.series("ALERTS%7Balertstate=%22firing%22%7D")?;
            fired.extend(alerts.iter().map(|alert| {
                let words = ["alertname", "name", "node"].map(|label| alert[label].as_str());
                words.into_iter().flatten().collect::<Vec<_>>().join(" ")
            }));
            require(!alerts.is_empty() && is_settled()?, "no alert yet")?;
            let all = self.series("ALERTS")?;
            require(all.len() == 1, format_args!("{all:?}"))
        });
        fired.into_iter().collect()
    }
}

fn one_killed_node_is_one_alert(mut cluster: Cluster, rules: &str, alert: &str) {
    eventually(|| cluster.converged(&cluster.everyone()));
    let prometheus = Prometheus::with_rules(&cluster, rules);
    cluster.nodes[2].stop(Signal::SIGKILL);
    // By then every survivor reports it, and any other alert that it causes is at least pending.
    let fired =
        prometheus.await_one_alert(|| Ok(prometheus.series("agentd_member_down")?.len() == 4));
    assert_eq!(fired, [format!("{alert} {}", cluster.nodes[2].name)]);
    check_metrics(&cluster);
}

#[test]
#[ignore = "needs prometheus"]
fn one_killed_node_is_one_alert_in_a_probing_cluster_by_the_released_rules() {
    let cluster = Cluster::init(&["--nodes", "5", "--probe", "ping", "--http"]).started();
    one_killed_node_is_one_alert(cluster, RELEASED, "AgentdNodeBroken");
}

#[test]
#[ignore = "needs prometheus"]
fn one_killed_node_is_one_alert_without_probes() {
    let cluster = Cluster::with_scores("a,b,0\nb,c,0\nc,d,0\nd,e,0\ne,a,0\n", &["--http"]);
    one_killed_node_is_one_alert(cluster.started(), DEPLOY, "AgentdNodeBroken");
}

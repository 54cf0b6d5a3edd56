//! A rack that is cut off, as the page and Prometheus see it.

use serde_json::json;

use crate::browser::Browser;
use crate::prometheus::Prometheus;
use crate::support::{Cluster, eventually, require};

#[test]
#[ignore = "needs root, nftables, chromium, chromedriver and prometheus"]
fn a_cut_off_rack_is_one_finding_one_alert_and_then_one_incident() {
    let cluster = Cluster::init(&["--nodes", "9", "--probe", "ping", "--http"]).isolated();
    for (index, node) in cluster.nodes.iter().enumerate() {
        node.configure("labels", &format!("rack = 'r{}'", index / 3));
    }
    let cluster = cluster.started();
    cluster.await_blame(&[]);
    // Only UDP is cut, so Prometheus also hears the rack's own side of the story.
    cluster.namespace.as_ref().unwrap().enter(|| {
        let prometheus = Prometheus::scraping(&cluster);
        let browser = Browser::open(cluster.nodes[0].http.as_ref().unwrap());
        browser.await_text("h1", "No findings among 9 hosts");
        assert!(browser.texts(".uplink.broken, .incident").is_empty());
        browser.evaluate("window.sameLoad = true");
        for metric in ["agentd_peer_loss_ratio", "agentd_peer_round_trip_seconds"] {
            eventually(|| require(prometheus.series(metric)?.len() == 9 * 8, metric));
        }

        cluster.partition(&[(0..6).collect(), (6..9).collect()]);
        browser.await_text("#findings", "rack=r2 (3 hosts) is unreachable");
        browser.await_text("h1", "1 finding, affecting 3 of 9 hosts");
        browser.await_text("#room g:has(> .uplink.broken)", "rack=r2");
        browser.await_text(".incident:not(.ended)", "rack=r2");
        let fired = prometheus.await_one_alert(|| {
            Ok(prometheus.series("agentd_member_down")?.len() == 2 * 6 * 3
                && prometheus.series("agentd_minority==1")?.len() == 3)
        });
        assert_eq!(fired, ["AgentdFinding rack=r2"]);

        cluster.heal();
        browser.await_text("h1", "No findings among 9 hosts");
        browser.await_text(".incident.ended", "rack=r2 (3 hosts) is unreachable");
        assert!(browser.texts(".uplink.broken").is_empty());
        assert_eq!(browser.evaluate("window.sameLoad"), true);
        assert_eq!(browser.console(), json!([]));
        eventually(|| require(prometheus.series("ALERTS")?.is_empty(), "still alerting"));
        let ever = prometheus.series("last_over_time(ALERTS%7Balertstate=%22firing%22%7D%5B1h%5D)");
        assert_eq!(ever.unwrap().len(), 1);
    });
    let incidents = cluster.nodes[8].json(&["history", "node1"])["incidents"].take();
    assert_eq!(incidents[0]["minority"], true, "{incidents}");
}

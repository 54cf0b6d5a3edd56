//! What programs get from the API: the pace of observations, the time to a verdict, and an audit.

use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::gauges::{median, seconds};
use crate::startup::Down;
use crate::support::{AGENTCTL, Cluster, stdout};

const SPAN: Duration = Duration::from_secs(10);
const BATCH: usize = 100;
const READ_GAP: Duration = Duration::from_millis(2);
const AUDITED_NODES: usize = 300;
/// Longer than the links of a start stay open unused.
const SETTLING: Duration = Duration::from_secs(40);

/// One connection observes a node's 23 peers, while another reads its verdict. Every mean is at a
/// cut, which is the hardest case for the cluster.
pub fn run() {
    let cluster = Cluster::generated(24, 240, &[]).started();
    cluster.await_exact(&cluster.everyone(), &cluster.scores());
    let (node, peers) = (&cluster.nodes[0], &cluster.nodes[1..]);
    println!("| feed | observations a second | verdict: median, ms | 99%, ms |\n|---|---|---|---|");
    for (feed, gap) in [("paced", Duration::from_millis(10)), ("unpaced", Duration::ZERO)] {
        let (began, mut rng, mut batches) = (Instant::now(), SmallRng::seed_from_u64(1), 0);
        let mut reads = scope(|threads| {
            let reads = threads.spawn(|| {
                let mut api = node.api();
                let read = || {
                    sleep(READ_GAP);
                    1000.0 * seconds(|| drop(api.ok("GET /v1/classify", "").unwrap()))
                };
                Vec::from_iter(std::iter::repeat_with(read).take_while(|_| began.elapsed() < SPAN))
            });
            let mut api = node.api();
            while began.elapsed() < SPAN {
                sleep(began + gap * batches - Instant::now());
                let draw = |_| {
                    (peers.choose(&mut rng).unwrap().name.as_str(), rng.random_range(0..2).into())
                };
                api.post("observations", &Vec::from_iter((0..BATCH).map(draw))).unwrap();
                batches += 1;
            }
            reads.join().unwrap()
        });
        let rate = f64::from(batches) * BATCH as f64 / began.elapsed().as_secs_f64();
        reads.sort_by(f64::total_cmp);
        let [half, most] = [50, 99].map(|percent| reads[reads.len() * percent / 100]);
        println!("| {feed} | {rate:.0} | {half:.2} | {most:.2} |");
    }
}

/// Audits a cluster from five of its nodes, and counts the links that each has before and after.
pub fn audit() {
    let cluster = Cluster::generated(AUDITED_NODES, 8 * AUDITED_NODES, &[]).isolated();
    let (namespace, folder) = (cluster.namespace.as_ref().unwrap(), Down(cluster.folder()));
    let mut up = namespace.command(AGENTCTL);
    stdout(
        &up.args(["cluster", "up", "--wait", "--timeout", "300"]).arg(&folder.0).output().unwrap(),
    );
    sleep(SETTLING);
    let (mut times, mut new_links) = (Vec::new(), 0);
    for node in cluster.nodes.iter().step_by(AUDITED_NODES / 5) {
        let links = || node.status().unwrap()["links"].as_u64().unwrap();
        let before = links();
        times.push(seconds(|| {
            let audit = node.json(&["audit"]);
            assert!(audit["unanswered"][0].is_null() && audit["disputed"][0].is_null(), "{audit}");
        }));
        // A link that was dialled stays open for ten seconds at least.
        new_links += links().saturating_sub(before);
    }
    let worst = times.iter().copied().fold(0.0, f64::max);
    println!("| processes | audits | median, s | worst, s | new links |\n|---|---|---|---|---|");
    println!(
        "| {AUDITED_NODES} | {} | {:.2} | {worst:.2} | {new_links} |",
        times.len(),
        median(times.clone())
    );
}

//! What every node serves, five times a second.

use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::control::{self, TIMEOUT};
use super::report;
use crate::support::room::Worker;
use crate::support::{Cluster, Member};

const GAP: Duration = Duration::from_millis(200);
/// A node's first answer is its least informed, so one that has just started is asked at once.
const GAP_WHILE_STARTING: Duration = Duration::from_millis(10);

pub struct Sample {
    pub at: Instant,
    pub node: usize,
    pub gamma: Option<f64>,
    pub state: String,
    pub contributors: u64,
    pub down: u64,
    pub uptime_seconds: u64,
}

impl Sample {
    fn new(node: usize, status: &Value) -> Self {
        Self {
            at: Instant::now(),
            node,
            gamma: status["parameters"]["gamma"].as_f64(),
            state: status["classification"]["state"].as_str().unwrap().into(),
            contributors: status["contributors"].as_u64().unwrap(),
            down: status["members"]["down"].as_u64().unwrap(),
            uptime_seconds: status["process"]["uptime_seconds"].as_u64().unwrap(),
        }
    }
}

pub struct Sampler {
    workers: Vec<Worker>,
    samples: Receiver<Sample>,
}

impl Sampler {
    pub fn new(cluster: &Cluster) -> Self {
        let (sender, samples) = mpsc::channel();
        let spawn = |(node, member): (usize, &Member)| {
            let (socket, sender) = (member.socket.clone(), sender.clone());
            // The nodes take turns, so that the questions do not come in bursts.
            let mut next = Instant::now() + GAP * node as u32 / cluster.nodes.len() as u32;
            Worker::spawn(move |orders| {
                while orders.go_on_after(GAP_WHILE_STARTING.max(next - Instant::now())) {
                    let Some(status) = control::status(&socket) else { continue };
                    sender.send(Sample::new(node, &status)).unwrap();
                    next = Instant::now() + GAP;
                }
            })
        };
        Self { workers: cluster.nodes.iter().enumerate().map(spawn).collect(), samples }
    }

    pub fn finish(self) -> Vec<Sample> {
        drop(self.workers);
        self.samples.try_iter().collect()
    }
}

/// The first answer of a node that is starting, which a [`Sampler`] may sleep through.
pub fn first_answer(cluster: &Cluster, node: usize) -> JoinHandle<Option<Sample>> {
    let (socket, deadline) = (cluster.nodes[node].socket.clone(), Instant::now() + TIMEOUT);
    thread::spawn(move || {
        while Instant::now() < deadline {
            match control::status(&socket) {
                Some(status) => return Some(Sample::new(node, &status)),
                None => thread::sleep(GAP_WHILE_STARTING),
            }
        }
        None
    })
}

pub fn report_contributors(cluster: &Cluster, samples: &[Sample]) {
    let (most, nodes) = (samples.iter().map(|it| it.contributors).max(), cluster.nodes.len());
    let most = most.unwrap_or(0);
    report(most <= nodes as u64, format!("most contributors: {most} (target {nodes})"));
}

/// For a cluster in which nobody was stopped. The logs have what fell between two samples.
pub fn report_downs(cluster: &Cluster, samples: &[Sample]) {
    let is_failure = |line: &str| line.ends_with(" failed") || line.contains(" members failed: ");
    let has_listed = |(node, member): &(usize, &Member)| {
        samples.iter().any(|it| it.node == *node && it.down > 0)
            || member.log().lines().any(is_failure)
    };
    let listers = cluster.nodes.iter().enumerate().filter(has_listed);
    let names: Vec<_> = listers.map(|(_, member)| member.name.as_str()).collect();
    let who = if names.is_empty() { "nobody".into() } else { names.join(" ") };
    report(names.is_empty(), format!("a running member was listed down by: {who} (target nobody)"));
}

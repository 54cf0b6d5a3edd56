//! agentd beside Serf: fifty of each, at the same time, each cluster in a namespace of its own.

use std::process::{Child, Command, Stdio};
use std::thread::{scope, sleep};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::gauges::{cluster_cost, cost, median, seconds};
use crate::support::{AGENTCTL, Cluster, Namespace, eventually, require, stdout};

const NODES: usize = 50;
const WARM_UP: Duration = Duration::from_secs(120);
const SPAN: Duration = Duration::from_secs(60);
const QUERIES: usize = 200;
const KILLS: usize = 5;

struct Serf {
    agents: Vec<Child>,
    namespace: Namespace,
}

fn rpc(agent: usize) -> String {
    format!("-rpc-addr=127.0.0.1:{}", 9000 + agent)
}

impl Serf {
    fn start() -> Self {
        let key =
            stdout(&Command::new("serf").arg("keygen").output().expect("serf is not installed"));
        let mut serf = Self { agents: Vec::new(), namespace: Namespace::create() };
        for index in 0..NODES {
            let mut agent = serf.namespace.command("serf");
            agent.args([
                "agent",
                "-log-level=err",
                "-retry-join=127.0.0.1:8000",
                "-retry-interval=1s",
                &rpc(index),
            ]);
            agent.args([
                format!("-node=node{index}"),
                format!("-bind=127.0.0.1:{}", 8000 + index),
                format!("-encrypt={}", key.trim()),
            ]);
            serf.agents.push(agent.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        }
        (0..NODES).for_each(|agent| serf.await_count(agent, "alive", NODES));
        serf
    }

    fn await_count(&self, agent: usize, status: &str, count: usize) {
        eventually(|| {
            let listing = self
                .namespace
                .command("serf")
                .args(["members", &rpc(agent), "-status", status])
                .output();
            require(
                String::from_utf8_lossy(&listing.unwrap().stdout).lines().count() == count,
                status,
            )
        });
    }

    /// Kills the last agent, and returns the seconds until every other shows it as failed. The
    /// time to ask each agent once is left out, since that takes a process for each.
    fn time_kill(&mut self) -> f64 {
        let mut victim = self.agents.pop().unwrap();
        let ask_all = || {
            (0..self.agents.len())
                .for_each(|agent| self.await_count(agent, "failed", NODES - self.agents.len()))
        };
        let noticed = seconds(|| {
            victim.kill().and_then(|()| victim.wait()).unwrap();
            ask_all();
        });
        noticed - seconds(ask_all)
    }
}

impl Drop for Serf {
    fn drop(&mut self) {
        self.agents.iter_mut().for_each(|agent| _ = (agent.kill(), agent.wait()));
    }
}

fn time_kill(cluster: &mut Cluster, killed: usize) -> f64 {
    let (survivors, victims) = cluster.nodes.split_at_mut(NODES - killed);
    seconds(|| {
        victims[0].stop(Signal::SIGKILL);
        for node in survivors {
            eventually(|| require(node.status()?["members"]["down"] == killed, "not down"));
        }
    })
}

/// The milliseconds that a command takes, with the cost of entering the namespace spread thin.
fn time_query(namespace: &Namespace, command: &[&str]) -> f64 {
    let script = format!("for _ in $(seq {QUERIES}); do \"$@\" >/dev/null || exit; done");
    let mut shell = namespace.command("sh");
    1000.0
        * seconds(|| {
            drop(stdout(&shell.args(["-c", &script, "sh"]).args(command).output().unwrap()))
        })
        / QUERIES as f64
}

pub fn compare() {
    let mut cluster = Cluster::generated(NODES, 8 * NODES, &[]).isolated().started();
    cluster.await_exact(&cluster.everyone(), &cluster.scores());
    let mut serf = Serf::start();
    sleep(WARM_UP);
    let pids: Vec<u32> = serf.agents.iter().map(Child::id).collect();
    let (ours, theirs) = scope(|threads| {
        let theirs = threads.spawn(|| cost(&serf.namespace, &pids, SPAN));
        (cluster_cost(&cluster, SPAN), theirs.join().unwrap())
    });
    let classify = [AGENTCTL, "--socket", cluster.nodes[0].socket.to_str().unwrap(), "classify"];
    let queries = (
        time_query(&serf.namespace, &classify),
        time_query(&serf.namespace, &["serf", "members", &rpc(0)]),
    );
    let (our_kills, their_kills) =
        (1..=KILLS).map(|killed| (time_kill(&mut cluster, killed), serf.time_kill())).unzip();

    println!("| for each node | agentd | Serf | ratio | target |\n|---|---|---|---|---|");
    for (what, (ours, theirs), target) in [
        ("memory (PSS), MiB", (ours.memory_mib, theirs.memory_mib), 0.25),
        ("CPU, ms/s", (ours.cpu_ms_per_second, theirs.cpu_ms_per_second), 0.4),
        ("bytes sent, B/s", (ours.bytes_per_second, theirs.bytes_per_second), 0.7),
        ("`agentctl classify`, `serf members`, ms", queries, 0.5),
        ("a killed node down everywhere, s", (median(our_kills), median(their_kills)), 0.5),
    ] {
        println!("| {what} | {ours:.2} | {theirs:.2} | {:.2} | {target} |", ours / theirs);
    }
}

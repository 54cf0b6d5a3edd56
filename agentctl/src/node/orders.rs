//! `reload`, `join`, `leave` and `forget`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use infer::{Name, printable};
use proto::control::Standing;
use serde_json::{Value, json};

use crate::client::Client;
use crate::terminal::{BadInput, Printer, warn};

const EXIT_TIMEOUT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(20);

pub(super) fn reload(client: &Client, output: Printer) -> anyhow::Result<()> {
    output.print(&client.order("reload")?, "reloaded the scores and certificates")
}

pub(super) fn join(client: &Client, output: Printer, address: String) -> anyhow::Result<()> {
    let reply: Value = client.post("join", &json!({ "address": address }))?;
    let member = printable(reply["joined"].as_str().unwrap_or_default());
    output.print(&reply, &format!("joined through {member}"))
}

/// Returns once the node has gone, so that it can be started again at once.
pub(super) fn leave(client: &Client, output: Printer) -> anyhow::Result<()> {
    let (node, asked) = (client.status()?.node, Instant::now());
    let reply = client.order("leave")?;
    while client.status().is_ok() {
        ensure!(asked.elapsed() < EXIT_TIMEOUT, "{node} was told to leave, but is still running");
        sleep(POLL);
    }
    output.print(&reply, &format!("{node} has left the cluster and stopped"))
}

pub(super) fn forget(client: &Client, output: Printer, nodes: &[Name]) -> anyhow::Result<()> {
    if let [node] = nodes {
        return output.print(&forget_one(client, node)?, &format!("forgot {node}"));
    }
    for (done, node) in nodes.iter().enumerate() {
        let forgotten = forget_one(client, node);
        forgotten.with_context(|| format!("{}, then stopped", forgot(&nodes[..done])))?;
    }
    output.print(&json!({ "forgotten": nodes }), &forgot(nodes))
}

pub(super) fn forget_down(client: &Client, output: Printer) -> anyhow::Result<()> {
    let mut forgotten = Vec::new();
    for member in client.members()?.into_iter().filter(|it| it.status == Standing::Down) {
        match forget_one(client, &member.name) {
            Ok(_) => forgotten.push(member.name),
            // It has come back meanwhile.
            Err(refusal) if refusal.is::<BadInput>() => warn(refusal),
            Err(error) => return Err(error),
        }
    }
    output.print(&json!({ "forgotten": forgotten }), &forgot(&forgotten))
}

fn forget_one(client: &Client, node: &Name) -> anyhow::Result<Value> {
    client.post("forget", &json!({ "node": node }))
}

fn forgot(nodes: &[Name]) -> String {
    let names: Vec<_> = nodes.iter().map(Name::to_string).collect();
    format!("forgot {}", if names.is_empty() { "nobody".into() } else { names.join(", ") })
}

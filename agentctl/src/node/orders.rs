//! `reload`, `join`, `leave` and `forget`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use infer::Name;
use proto::control::{Request, Response, Standing};
use serde_json::json;

use crate::client::{Client, unexpected};
use crate::terminal::{BadInput, Printer, warn};

const EXIT_TIMEOUT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(20);

pub(super) fn reload(client: &Client, output: Printer) -> anyhow::Result<()> {
    client.request(&Request::Reload)?;
    output.print(&json!({ "reloaded": true }), "reloaded the scores and certificates")
}

pub(super) fn join(client: &Client, output: Printer, address: String) -> anyhow::Result<()> {
    let Response::Joined(member) = client.request(&Request::Join(address))? else {
        return Err(unexpected());
    };
    output.print(&json!({ "joined": member }), &format!("joined through {member}"))
}

/// Returns once the node has gone, so that it can be started again at once.
pub(super) fn leave(client: &Client, output: Printer) -> anyhow::Result<()> {
    let (node, asked) = (client.status()?.node, Instant::now());
    client.request(&Request::Leave)?;
    while client.status().is_ok() {
        ensure!(asked.elapsed() < EXIT_TIMEOUT, "{node} was told to leave, but is still running");
        sleep(POLL);
    }
    output.print(&json!({ "left": node }), &format!("{node} has left the cluster and stopped"))
}

pub(super) fn forget(client: &Client, output: Printer, nodes: &[Name]) -> anyhow::Result<()> {
    if let [node] = nodes {
        client.request(&Request::Forget(node.clone()))?;
        return output.print(&json!({ "forgotten": node }), &format!("forgot {node}"));
    }
    for (done, node) in nodes.iter().enumerate() {
        let forgotten = client.request(&Request::Forget(node.clone()));
        forgotten.with_context(|| format!("{}, then stopped", forgot(&nodes[..done])))?;
    }
    output.print(&json!({ "forgotten": nodes }), &forgot(nodes))
}

pub(super) fn forget_down(client: &Client, output: Printer) -> anyhow::Result<()> {
    let mut forgotten = Vec::new();
    for member in client.members()?.into_iter().filter(|it| it.status == Standing::Down) {
        match client.request(&Request::Forget(member.name.clone())) {
            Ok(_) => forgotten.push(member.name),
            // It has come back meanwhile.
            Err(refusal) if refusal.is::<BadInput>() => warn(refusal),
            Err(error) => return Err(error),
        }
    }
    output.print(&json!({ "forgotten": forgotten }), &forgot(&forgotten))
}

fn forgot(nodes: &[Name]) -> String {
    let names: Vec<_> = nodes.iter().map(Name::to_string).collect();
    format!("forgot {}", if names.is_empty() { "nobody".into() } else { names.join(", ") })
}

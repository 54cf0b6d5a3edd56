//! `reload`, `join`, `leave` and `forget`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::ensure;
use infer::Name;
use proto::control::{Request, Response};
use serde_json::json;

use crate::client::{Client, unexpected};
use crate::output::Output;

const EXIT_TIMEOUT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(20);

pub(super) fn reload(client: &Client, output: Output) -> anyhow::Result<()> {
    client.request(&Request::Reload)?;
    output.print(&json!({ "reloaded": true }), |_| "reloaded the scores and certificates".into())
}

pub(super) fn join(client: &Client, output: Output, address: String) -> anyhow::Result<()> {
    let Response::Joined(member) = client.request(&Request::Join(address))? else {
        return Err(unexpected());
    };
    output.print(&json!({ "joined": member }), |_| format!("joined through {member}"))
}

/// Returns once the node has gone, so that it can be started again at once.
pub(super) fn leave(client: &Client, output: Output) -> anyhow::Result<()> {
    let (node, asked) = (client.status()?.node, Instant::now());
    client.request(&Request::Leave)?;
    while client.status().is_ok() {
        ensure!(asked.elapsed() < EXIT_TIMEOUT, "{node} was told to leave, but is still running");
        sleep(POLL);
    }
    output.print(&json!({ "left": node }), |_| format!("{node} has left the cluster and stopped"))
}

pub(super) fn forget(client: &Client, output: Output, node: Name) -> anyhow::Result<()> {
    client.request(&Request::Forget(node.clone()))?;
    output.print(&json!({ "forgotten": node }), |_| format!("forgot {node}"))
}

//! `score`.

use std::collections::BTreeMap;

use clap::Subcommand;
use infer::Name;
use proto::control::{HeldScore, Request, Response};
use serde_json::json;
use views::Natural;

use crate::client::{Client, unexpected};
use crate::terminal::{Printer, table, warn};

#[derive(Debug, Subcommand)]
pub(crate) enum Action {
    /// State this node's score of PEER; it overrides the score file, and is on disk when this returns
    #[command(allow_negative_numbers = true)]
    Set {
        peer: Name,
        /// A raw value, banded like those of the score file
        #[arg(value_parser = finite)]
        value: f64,
    },
    /// Withdraw this node's score of PEER, whatever the score file says
    #[command(allow_negative_numbers = true)]
    Unset { peer: Name },
    /// List the scores that this node gave and received
    List,
}

fn finite(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or("not a number")
}

pub(super) fn run(client: &Client, output: Printer, action: Action) -> anyhow::Result<()> {
    let (peer, value) = match action {
        Action::List => return list(client, output),
        Action::Set { peer, value } => (peer, Some(value)),
        Action::Unset { peer } => (peer, None),
    };
    client.request(&Request::SetScore(peer.clone(), value))?;
    let is_stranger =
        client.members().is_ok_and(|members| members.iter().all(|member| member.name != peer));
    if is_stranger {
        warn(format_args!("no member is named \"{peer}\"; it is told of this if it joins"));
    }
    let text = match value {
        Some(value) => format!("scored {peer} {value}"),
        None => format!("withdrew the score of {peer}"),
    };
    output.print(&json!({ "peer": peer, "value": value }), &text)
}

fn list(client: &Client, output: Printer) -> anyhow::Result<()> {
    let Response::Scores(scores) = client.request(&Request::Scores)? else {
        return Err(unexpected());
    };
    let row = |HeldScore { from, to, value, level, source, pending }: &HeldScore| {
        let value = value.map_or("-".into(), |value| ((value * 1e6).round() / 1e6).to_string());
        let remark = if *pending { ", not yet delivered" } else { "" };
        let source = format!("{source:?}").to_lowercase() + remark;
        vec![from.to_string(), to.to_string(), value, level.to_string(), source]
    };
    let mut sorted = Vec::from_iter(&scores);
    sorted.sort_by_key(|it| (Natural(it.from.as_str()), Natural(it.to.as_str())));
    let text = table(&["from", "to", "value", "level", "source"], sorted.into_iter().map(row))
        + "\nlevel: the band that the value falls in, counted from 0";
    output.print(&BTreeMap::from([("scores", scores)]), &text)
}

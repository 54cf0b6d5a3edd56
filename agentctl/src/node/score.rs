//! `score`.

use std::io;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use daemon::api::documents::{AllScores, Receipt, Scores, no_answer};
use infer::{Level, Name};
use proto::SignedScore;
use proto::control::HeldScore;
use serde_json::json;
use views::Natural;

use super::rows;
use crate::client::{Client, PATIENT};
use crate::terminal::{Printer, table, warn, warn_of};

#[derive(Debug, Subcommand)]
pub(crate) enum Action {
    /// State this node's score of PEER; it overrides the score file, and is on disk when this returns
    #[command(allow_negative_numbers = true)]
    Set(Batch),
    /// Add an observation of PEER, whose score is then the mean of them all, weighted by age
    #[command(allow_negative_numbers = true)]
    Observe(Batch),
    /// Withdraw this node's score of PEER, whatever the score file says
    #[command(allow_negative_numbers = true)]
    Unset { peer: Name },
    /// List the scores that this node gave and received
    List {
        /// Instead, the scores that every running member gave
        #[arg(long)]
        all: bool,
        /// Print CSV, which `fit` reads
        #[arg(long, requires = "all", conflicts_with = "json")]
        csv: bool,
    },
}

#[derive(Debug, Args)]
pub(crate) struct Batch {
    #[arg(required_unless_present = "from")]
    peer: Option<Name>,
    /// A raw value, banded like those of the score file
    #[arg(value_parser = rows::finite, required_unless_present = "from")]
    value: Option<f64>,
    /// Read rows of peer and value instead, and take all or none; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "peer")]
    from: Option<PathBuf>,
}

pub(super) fn run(client: &Client, output: Printer, action: Action) -> anyhow::Result<()> {
    let (route, verb, Batch { peer, value, from }) = match action {
        Action::List { all: true, csv } => return list_all(client, output, csv),
        Action::List { .. } => return list(client, output),
        Action::Set(batch) => ("scores", "scored", batch),
        Action::Observe(batch) => ("observations", "observed", batch),
        Action::Unset { peer } => {
            ("scores", "withdrew the score of", Batch { peer: Some(peer), value: None, from: None })
        }
    };
    let mut rows = from.as_deref().map_or(Ok(Vec::new()), rows::read)?;
    rows.extend(peer.clone().map(|peer| (peer, value)));
    let rows: Vec<_> = rows.iter().map(|(to, value)| json!({ "to": to, "value": value })).collect();
    let receipt: Receipt = client.post(route, &json!({ route: rows }))?;
    warn_of(&receipt.warnings);
    let Some(peer) = peer else {
        return output.print(&receipt, &format!("{route} taken: {}", receipt.accepted));
    };
    let text = format!("{verb} {peer} {}", value.map(|it| it.to_string()).unwrap_or_default());
    output.print(&json!({ "peer": peer, "value": value }), &text)
}

fn list(client: &Client, output: Printer) -> anyhow::Result<()> {
    let document: Scores = client.get("scores", PATIENT)?;
    let rows =
        document.scores.iter().map(|HeldScore { from, to, value, level, source, pending }| {
            let remark = if *pending { ", not yet delivered" } else { "" };
            (from, to, *value, *level, format!("{source:?}").to_lowercase() + remark)
        });
    output.print(&document, &listing(rows.collect(), "source"))
}

fn list_all(client: &Client, output: Printer, csv: bool) -> anyhow::Result<()> {
    let document: AllScores = client.get("scores?all=true", PATIENT)?;
    if csv {
        // As in an audit, so that `fit` gives its verdicts.
        let (counted, others): (Vec<_>, Vec<_>) = document.scores.iter().partition(|it| it.counted);
        scores::write_csv(
            io::stdout().lock(),
            counted.iter().map(|it| (&it.from, &it.to, it.value)),
        )?;
        if let Some(SignedScore { to, .. }) = others.first() {
            warn(format_args!(
                "left out the scores of names that are no member, such as \"{to}\": {}",
                others.len()
            ));
        }
    } else {
        let rows = document.scores.iter().map(|SignedScore { from, to, value, level, counted }| {
            (from, to, Some(*value), *level, if *counted { "" } else { "no such member" }.into())
        });
        output.print(&document, &listing(rows.collect(), ""))?;
    }
    warn_of(no_answer(&document.unanswered));
    Ok(())
}

/// A table of scorers, the scored, values and levels, and a last column with this `title`.
fn listing(mut rows: Vec<(&Name, &Name, Option<f64>, Level, String)>, title: &str) -> String {
    rows.sort_by_key(|&(from, to, ..)| (Natural(from.as_str()), Natural(to.as_str())));
    let rows = rows.into_iter().map(|(from, to, value, level, last)| {
        let value = value.map_or("-".into(), |value| ((value * 1e6).round() / 1e6).to_string());
        vec![from.to_string(), to.to_string(), value, level.to_string(), last]
    });
    table(&["from", "to", "value", "level", title], rows)
        + "\nlevel: the band that the value falls in, counted from 0"
}

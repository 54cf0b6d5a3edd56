//! `check`: a Nagios plugin.

use std::process::ExitCode;

use clap::Args;
use daemon::api::documents::{Ruling, Severity};
use infer::{Name, printable};

use crate::client::{Client, PATIENT, about};
use crate::terminal::{Printer, warn};

#[derive(Debug, Args)]
pub(crate) struct Arguments {
    /// The node to check [default: every finding of a probing cluster, or else this node]
    #[arg(allow_negative_numbers = true)]
    node: Option<Name>,
    /// Check every member, with or without probes
    #[arg(long, conflicts_with = "node")]
    all: bool,
}

pub(super) fn run(client: &Client, output: Printer, arguments: Arguments) -> ExitCode {
    // A paused daemon is found out by the short wait for its status, well before Nagios gives up.
    let route = about("check", arguments.node.as_ref(), arguments.all);
    let answer = client.status().and_then(|_| client.get(&route, PATIENT));
    let answer = answer.unwrap_or_else(Ruling::unknown);
    let status = format!("{:?}", answer.status).to_uppercase();
    // A bar would begin the performance data.
    let summary = printable(&answer.summary).replace('|', "/");
    let text = format!("AGENTD {status} - {summary} | suspects={}", answer.suspects.len());
    let printed = output.print(&answer, &text);
    let printed =
        printed.inspect_err(|error| warn(format_args!("cannot print the result: {error}")));
    ExitCode::from(printed.map_or(Severity::Unknown, |()| answer.status) as u8)
}

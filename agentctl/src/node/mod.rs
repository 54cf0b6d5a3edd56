//! The commands that talk to a running node.

mod audit;
mod check;
mod classify;
mod evidence;
mod findings;
mod history;
mod orders;
mod rows;
mod score;
mod status;
mod wait;
mod watch;

use std::process::ExitCode;

use clap::Subcommand;
use infer::Name;

use crate::client::Client;
use crate::terminal::Printer;

#[derive(Debug, Subcommand)]
pub(crate) enum NodeCommand {
    /// Show a node's phase, its estimate and anything wrong with it
    Status,
    /// Name what is broken: one line for each cause
    Findings,
    /// List past and present incidents, newest first
    History(history::Arguments),
    /// Save what a node knows of its cluster as a file, or replay such a file
    #[command(subcommand)]
    Evidence(evidence::Action),
    /// Show the verdict on this node, on a named one, or on all
    Classify(classify::Arguments),
    /// Show whose scores or measurements led to a verdict
    Explain {
        /// Whose verdict [default: this node's]
        #[arg(allow_negative_numbers = true)]
        node: Option<Name>,
    },
    /// Judge every member by the scores that the members signed, and show whose own verdict differs
    Audit,
    /// List the members and whether each is running
    Members,
    /// Wait until the node has converged
    Wait(wait::Arguments),
    /// Print each change of verdict as it happens
    Watch,
    /// Report as a Nagios plugin does: exit 0 (OK), 1 (warning), 2 (critical) or 3 (unknown)
    Check(check::Arguments),
    /// State, observe, withdraw or list scores
    #[command(subcommand)]
    Score(score::Action),
    /// Have the node reread its score file and certificates
    Reload,
    /// Have the node dial a member of a cluster
    Join {
        /// HOST or HOST:PORT
        address: String,
    },
    /// Have the node say goodbye for good, and exit
    Leave,
    /// Remove stopped members from every node's list
    Forget {
        #[arg(
            value_name = "NODE",
            allow_negative_numbers = true,
            required_unless_present = "down"
        )]
        nodes: Vec<Name>,
        /// Every member that is down
        #[arg(long, conflicts_with = "nodes")]
        down: bool,
    },
}

impl NodeCommand {
    pub(crate) fn run(self, client: &Client, output: Printer) -> anyhow::Result<ExitCode> {
        match self {
            Self::Check(arguments) => return Ok(check::run(client, output, arguments)),
            Self::Status => status::show(&client.status()?, output),
            Self::Findings => findings::run(client, output),
            Self::History(arguments) => history::run(client, output, &arguments),
            Self::Evidence(action) => evidence::run(client, output, action),
            Self::Classify(arguments) => classify::run(client, output, arguments),
            Self::Explain { node } => classify::explain(client, output, node),
            Self::Audit => audit::run(client, output),
            Self::Members => status::members(client, output),
            Self::Wait(arguments) => wait::run(client, output, &arguments),
            Self::Watch => watch::run(client, output),
            Self::Score(action) => score::run(client, output, action),
            Self::Reload => orders::reload(client, output),
            Self::Join { address } => orders::join(client, output, address),
            Self::Leave => orders::leave(client, output),
            Self::Forget { down: true, .. } => orders::forget_down(client, output),
            Self::Forget { nodes, .. } => orders::forget(client, output, &nodes),
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

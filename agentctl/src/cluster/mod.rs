//! `agentctl cluster`: a folder with every node's configuration and keys, and running it locally.

mod compose;
mod folder;
mod hosts;
mod init;
mod invite;
mod plan;
mod process;
mod roll;
mod slug;
mod topology;
mod trace;
mod up;
pub(crate) mod wait;

use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde_json::json;

use self::folder::Kind;
pub(crate) use self::folder::{ClusterDir, Instance};
pub(crate) use self::init::numbered;
pub(crate) use self::plan::Plan;
pub(crate) use self::process::{Lifetime, Started};
pub(crate) use self::up::start;
use crate::terminal::{Printer, bad_input};

#[derive(Debug, Subcommand)]
pub(crate) enum ClusterCommand {
    /// Write a folder with a CA, and each node's configuration, key and scores
    Init(Box<init::InitArgs>),
    /// Print a token with which hosts can enrol, and serve it until it is used up or expires
    Invite(invite::InviteArgs),
    /// Start in the background those of a local cluster's nodes that are not running
    Up(up::UpArgs),
    /// Have a running local cluster count from the start, and record each node's estimate by round
    Trace(trace::TraceArgs),
    /// Stop a local cluster's nodes
    Down {
        /// The cluster's folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

pub(crate) fn run(command: ClusterCommand, output: Printer) -> anyhow::Result<()> {
    match command {
        ClusterCommand::Init(args) => init::run(&args, output),
        ClusterCommand::Invite(args) => invite::run(&args, output),
        ClusterCommand::Up(args) => up::run(&args, output),
        ClusterCommand::Trace(args) => trace::run(&args, output),
        ClusterCommand::Down { folder } => down(&folder, output),
    }
}

fn down(folder: &Path, output: Printer) -> anyhow::Result<()> {
    let cluster = open_local(folder)?;
    let _lock = cluster.lock()?;
    let stopped = process::stop(&cluster.sockets())?;
    let text = match stopped.len() {
        0 => "No node was running.".into(),
        1 => "Stopped 1 node.".into(),
        count => format!("Stopped {count} nodes."),
    };
    output.print(&json!({"stopped": stopped}), &text)
}

fn open_local(folder: &Path) -> anyhow::Result<ClusterDir> {
    let cluster = ClusterDir::open(folder)?;
    let instead = match cluster.kind {
        Kind::Local => return Ok(cluster),
        Kind::Compose => "containers; use `docker compose up -d` and `docker compose down` there",
        Kind::Hosts => "other machines; use `systemctl start agentd` and `stop agentd` on each",
    };
    Err(bad_input(format!("{} is for {instead}", folder.display())))
}

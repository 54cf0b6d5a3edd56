//! The command line of agentd.

mod args;
mod cert;
mod client;
mod cluster;
mod demo;
mod disk;
mod doctor;
mod enroll;
mod machine;
#[cfg(test)]
mod man;
mod node;
mod offline;
mod terminal;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use console::style;
use daemon::config::DEFAULT_SOCKET;

use crate::client::{Client, Url};
use crate::offline::{fit, generate, study};
use crate::terminal::{BadInput, Printer};

/// Work out, with no central server, what state each member of a network is in.
#[derive(Debug, Parser)]
#[command(name = "agentctl", version)]
struct Cli {
    /// The control socket of the node to ask
    #[arg(long, global = true, env = "AGENTD_SOCKET", value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Ask a node's read-only [http] listener instead, such as http://birch:7948
    #[arg(long, global = true)]
    url: Option<Url>,
    /// Print one JSON document instead of text
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: AnyCommand,
}

#[derive(Debug, Subcommand)]
enum AnyCommand {
    /// Start a local cluster, show its verdicts, and stop it
    Demo(demo::DemoArgs),
    #[command(flatten)]
    Node(node::NodeCommand),
    /// Classify the nodes of a score file on this machine, with no daemon
    Fit(Box<fit::FitArgs>),
    /// Draw scores from a model, onto standard output
    Generate(generate::GenerateArgs),
    /// Measure the estimators and classifiers on generated graphs, as CSV and SVG
    Study(study::StudyArgs),
    /// Make, start and stop a cluster, and invite hosts to it
    #[command(subcommand)]
    Cluster(cluster::ClusterCommand),
    /// Make this host's node from the token of `cluster invite`, or renew its certificate
    Enroll(enroll::EnrollArgs),
    /// Make, sign, show and revoke certificates
    #[command(subcommand)]
    Cert(cert::CertCommand),
    /// Try each of a node's seeds, and say what keeps it from joining
    Doctor(doctor::DoctorArgs),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
}

/// Whether the arguments, though wrong, are those of `check`.
fn is_check() -> bool {
    let matches = Cli::command().ignore_errors(true).try_get_matches();
    matches.is_ok_and(|matches| matches.subcommand_name() == Some("check"))
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator panics if it cannot write, as when a pipe closes.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "agentctl", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

fn run(cli: Cli) -> anyhow::Result<ExitCode> {
    let output = Printer { json: cli.json };
    let socket = cli.socket.clone().unwrap_or(DEFAULT_SOCKET.into());
    let client = cli.url.map_or(Client::new(socket), Client::at);
    match cli.command {
        AnyCommand::Node(command) => return command.run(&client, output),
        AnyCommand::Fit(args) => fit::run(&args, output)?,
        AnyCommand::Generate(args) => generate::run(&args, output)?,
        AnyCommand::Study(args) => study::run(&args, output)?,
        AnyCommand::Cluster(command) => cluster::run(command, output)?,
        AnyCommand::Enroll(args) => enroll::run(&args, output)?,
        AnyCommand::Cert(command) => cert::run(command, output)?,
        AnyCommand::Demo(args) => demo::run(&args, output)?,
        AnyCommand::Doctor(args) => return doctor::run(&args, cli.socket.as_deref(), output),
        AnyCommand::Completions { shell } => print_completions(shell)?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Runs the `agentctl` program.
pub fn main() -> ExitCode {
    // This program stands in for the daemon where `cargo run` has built no other.
    if std::env::args_os().next().is_some_and(|program| program == "agentd") {
        return daemon::main();
    }
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        // Nagios would take the usual status, 2, for a broken machine.
        Err(error) if error.use_stderr() && is_check() => {
            let _ = error.print();
            return ExitCode::from(3);
        }
        Err(error) => error.exit(),
    };
    run(cli).unwrap_or_else(|error| {
        // A reader such as `head` has seen enough.
        let kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
        if kind == Some(io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        eprintln!("{} {error:#}", style("error:").red().for_stderr());
        ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
    })
}

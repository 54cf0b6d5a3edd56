//! `agentctl cluster init`: from the flags to a [`Plan`].

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args, ValueEnum, value_parser};
use daemon::config::{DEFAULT_PORT, PATIENCE_SECONDS, ProbeConfig};
use infer::{ModelName, Name};

use super::folder::{self, Kind};
use super::hosts::{self, Host};
use super::plan::{Plan, Row};
use super::topology;
use crate::args::model::{ModelArgs, resolve};
use crate::args::score_file::{ScoreArgs, ScoreFile};
use crate::disk::files::NewFolder;
use crate::machine::interrupt;
use crate::terminal::{Printer, bad_file, bad_input, note, warn};

const MOST_NODES: u16 = proto::limits::MEMBERS as u16;

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("members").args(["scores", "nodes", "hosts", "empty"]).multiple(true).required(true))]
pub(crate) struct InitArgs {
    /// The folder to make
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// One node for each name in this score file, each given only its own rows
    #[arg(long, value_name = "FILE")]
    scores: Option<PathBuf>,
    /// This many nodes, node1 onwards, with no scores yet
    #[arg(long, value_name = "N", conflicts_with = "scores")]
    #[arg(value_parser = value_parser!(u16).range(1..=i64::from(MOST_NODES)))]
    nodes: Option<u16>,
    /// Have the nodes score each other by probing; implies --model diagnosis
    #[arg(long, value_name = "KIND")]
    probe: Option<Probe>,
    /// The first of the nodes' ports, or with --hosts the port of each [default: free ones; 7947]
    #[arg(long, value_name = "P", value_parser = value_parser!(u16).range(1..))]
    base_port: Option<u16>,
    /// Have each node serve its page and metrics, on loopback
    #[arg(long)]
    http: bool,
    /// For containers: also write DIR/docker-compose.yml
    #[arg(long, conflicts_with = "hosts")]
    compose: bool,
    /// For real machines: lines of NAME ADDRESS [KEY=VALUE…], or an Ansible, MPI or Slurm list
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,
    /// For real machines that will enrol, through `cluster invite`
    #[arg(long, conflicts_with_all = ["scores", "nodes", "hosts", "compose"])]
    empty: bool,
    /// Who talks to whom: ring, line, or a file with a pair of names on each line [default: anyone]
    #[arg(long, value_name = "ring|line|FILE", conflicts_with = "empty")]
    topology: Option<PathBuf>,
    /// With --topology: only the first of each pair pushes to the second
    #[arg(long, requires = "topology")]
    directed: bool,
    /// How long a member may be out of everyone's touch and still count [default: 3; 30 with --topology]
    #[arg(long, value_name = "SECONDS", value_parser = patience, allow_negative_numbers = true)]
    patience: Option<f64>,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    read: ScoreArgs,
}

/// The probes that need no further setting.
#[derive(Clone, Copy, Debug, ValueEnum)]
enum Probe {
    /// Count lost datagrams
    Ping,
}

fn patience(text: &str) -> Result<f64, String> {
    let (least, most) = PATIENCE_SECONDS.into_inner();
    let seconds = text.trim().parse().ok().filter(|it| PATIENCE_SECONDS.contains(it));
    seconds.ok_or(format!("not a number of seconds from {least} to {most}"))
}

pub(super) fn run(args: &InitArgs, output: Printer) -> anyhow::Result<()> {
    // An existing folder should not wait for a large file.
    NewFolder::vacant(&args.folder)?;
    let plan = args.plan()?;
    interrupt::catch()?;
    let nodes = plan.write(&args.folder)?;
    let folder = args.folder.display();
    let text = match args.empty {
        true => format!("{folder} holds the CA, which can admit anyone: keep it off the hosts."),
        false => folder::listing(&nodes),
    };
    output.print(&BTreeMap::from([("nodes", nodes)]), &text)?;
    note(match plan.kind {
        _ if args.empty => {
            format!("Add hosts with: agentctl cluster invite {folder} --listen HOST:PORT --count N")
        }
        Kind::Local => format!("Start it with: agentctl cluster up {folder} --wait"),
        Kind::Compose => format!("Start it in {folder} with: docker compose up -d"),
        Kind::Hosts => {
            format!("Install each host's folder as its /etc/agentd. Keep {folder}/ca to yourself.")
        }
    });
    Ok(())
}

impl InitArgs {
    fn plan(&self) -> anyhow::Result<Plan> {
        if self.topology.is_some() && self.probe.is_some() {
            return Err(bad_input(
                "--topology cannot go with --probe, since a prober must reach the members that it tests",
            ));
        }
        let mut plan = Plan {
            probe: self.probe.map(|Probe::Ping| ProbeConfig::default()),
            http: self.http,
            kind: match self.empty || self.hosts.is_some() {
                true => Kind::Hosts,
                false if self.compose => Kind::Compose,
                false => Kind::Local,
            },
            base_port: self.base_port,
            patience_seconds: self.patience,
            ..self.read_scores()?
        };
        resolve(&plan.model)?.check_live().map_err(bad_input)?;
        if let Some(path) = &self.hosts {
            let hosts = hosts::read(path, self.base_port.unwrap_or(DEFAULT_PORT))?;
            if let Some(nodes) = self.nodes.filter(|&nodes| usize::from(nodes) != hosts.len()) {
                let cause = format!("{} lists {} hosts, not {nodes}", path.display(), hosts.len());
                return Err(bad_input(format!("{cause}; with --hosts, --nodes can be left out")));
            }
            move_to_hosts(&mut plan, hosts, path)?;
        }
        if plan.names.len() > MOST_NODES.into() {
            let count = plan.names.len();
            return Err(bad_input(format!(
                "a cluster has up to {MOST_NODES} nodes, not {count}; use `agentctl fit`"
            )));
        }
        if let Some(shape) = &self.topology {
            plan.neighbours = topology::neighbours(shape, self.directed, &plan.names)?;
        }
        Ok(plan)
    }

    /// The model, the names and the rows of a plan.
    fn read_scores(&self) -> anyhow::Result<Plan> {
        let mut model = self.model.clone();
        if self.probe.is_some() {
            model.default_to(ModelName::Diagnosis);
        }
        let Some(path) = &self.scores else {
            if self.read != ScoreArgs::default() {
                warn("the flags for reading a score file have no effect without --scores");
            }
            let names = numbered(self.nodes.unwrap_or(0))?;
            return Ok(Plan { model: model.settings()?, names, ..Plan::default() });
        };
        let ScoreFile { settings, method, table, doubts } = self.read.read(path, &model)?;
        doubts.iter().for_each(warn);
        // A failed test is written as one, so that it stays the worst if the cuts change.
        let row = |(read, raw): (Row, Row)| if read.2.is_finite() { raw } else { read };
        let rows = table.rows().zip(table.rows_for(&method)).map(row).collect();
        let names = table.names().to_vec();
        // The nodes get raw values, but one that is out of range must be refused now.
        table.into_graph(&method).map_err(bad_input)?;
        Ok(Plan { model: settings, names, rows, ..Plan::default() })
    }
}

/// `node1` to `nodeN`.
pub(crate) fn numbered(count: u16) -> anyhow::Result<Vec<Name>> {
    (1..=count).map(|number| Ok(Name::new(&format!("node{number}"))?)).collect()
}

/// Makes the hosts the plan's nodes. Every node that a score names must be among them.
fn move_to_hosts(plan: &mut Plan, hosts: Vec<Host>, path: &Path) -> anyhow::Result<()> {
    let places: HashMap<_, _> = hosts.iter().map(|host| &host.name).zip(0..).collect();
    let place = |node: u32| {
        let name = &plan.names[node as usize];
        let absent = || bad_file(path, format!("\"{name}\" has scores, but no line here"));
        places.get(name).copied().ok_or_else(absent)
    };
    for (scorer, scored, _) in &mut plan.rows {
        (*scorer, *scored) = (place(*scorer)?, place(*scored)?);
    }
    plan.names = hosts.iter().map(|host| host.name.clone()).collect();
    plan.labels = hosts.iter().map(|host| host.labels.clone()).collect();
    plan.addresses = hosts.into_iter().map(|host| host.address).collect();
    Ok(())
}

//! `agentctl demo`: a throwaway local cluster.

mod live;
mod relay;

use std::env;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use clap::{Args, value_parser};
use infer::{Classification, ModelName, Settings, printable};
use serde::Serialize;
use serde_json::json;
use tempfile::TempDir;

use crate::args::model::{ModelArgs, resolve};
use crate::cluster::{self, Instance, Lifetime, Plan, Started, wait};
use crate::machine::interrupt;
use crate::terminal::{Printer, bad_input, bar, note, render, table, warn};

const STEP_TIMEOUT: Duration = Duration::from_secs(120);
const SCORES_PER_NODE: usize = 6;
/// Leaves room under the limit on a socket's path.
const LONGEST_TEMPORARY_FOLDER: usize = 56;

#[derive(Debug, Args)]
pub(crate) struct DemoArgs {
    /// Have the nodes probe each other; then see them name a paused node, a slow one and a lossy rack
    #[arg(long)]
    live: bool,
    /// Serve each node's page, and keep the cluster up until Ctrl-C
    #[arg(long)]
    http: bool,
    /// How many nodes to start
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = value_parser!(u16).range(5..=300))]
    nodes: u16,
    /// The same seed gives the same scores
    #[arg(long, value_name = "S", default_value_t = 1, conflicts_with = "live")]
    seed: u64,
    #[command(flatten)]
    model: ModelArgs,
}

pub(crate) fn run(args: &DemoArgs, output: Printer) -> anyhow::Result<()> {
    let model = args.model.settings()?;
    if args.live && model != Settings::default() {
        return Err(bad_input("--live always uses the diagnosis model; leave out the model flags"));
    }
    interrupt::catch()?;
    let shown = if args.live { live::run(args, output) } else { scored(args, model, output) };
    // Ctrl-C reaches the nodes too, and their going is no news.
    let demo = shown.map_err(|it| if interrupt::came() { anyhow!("interrupted") } else { it })?;
    if let Some(page) = &demo.nodes[0].http {
        note(format_args!("\nThe cluster stays up until Ctrl-C. Its page is at {page}"));
        interrupt::wait();
    }
    Ok(())
}

#[derive(Serialize)]
struct Judged<'a> {
    #[serde(flatten)]
    verdict: &'a Classification,
    truth: &'a str,
}

/// Shows the verdicts on generated scores beside the truth.
fn scored(args: &DemoArgs, model: Settings, output: Printer) -> anyhow::Result<Demo> {
    let (count, method) = (usize::from(args.nodes), resolve(&model)?);
    method.check_live().map_err(bad_input)?;
    let scores = count * SCORES_PER_NODE.min(count - 1);
    let sample = infer::generate(&method, count, scores, args.seed)?;
    let rows =
        sample.graph.scores().map(|it| (it.scorer, it.scored, method.scale().value(it.level)));
    let (habit, chance) = match method.model_name() {
        ModelName::Reliability => (
            "Healthy nodes mostly tell the truth; faulty ones\nanswer at random.".into(),
            "P(faulty)",
        ),
        name => (format!("They are drawn from the {name}\nmodel."), "probability"),
    };
    note(format_args!(
        "Starting {count} nodes on {scores} generated scores. {habit} Each node knows only the scores that it gave and received.\n"
    ));
    let demo = Demo::start(&Plan { rows: rows.collect(), model, ..plan(args)? })?;
    let snapshots = wait::converged(&demo.nodes, Instant::now() + STEP_TIMEOUT)?;

    snapshots[0].warnings.iter().map(|it| printable(it)).for_each(warn);
    let verdicts = snapshots.iter().map(|snapshot| &snapshot.classification);
    let pairs = sample.states.iter().zip(verdicts.clone());
    let expected =
        method.match_states(pairs.filter_map(|(&truth, it)| Some((truth, it.state_index()?))));
    let truths = sample.states.iter().map(|&state| method.state_names()[expected[state]].as_str());
    let nodes: Vec<_> =
        verdicts.zip(truths).map(|(verdict, truth)| Judged { verdict, truth }).collect();
    let correct = nodes.iter().filter(|node| node.verdict.state == node.truth).count();
    let parameters = &snapshots[0].parameters;
    let http = &demo.nodes[0].http;
    let document =
        json!({"nodes": nodes, "correct": correct, "parameters": parameters, "http": http});
    let text = format!(
        "{}\n{correct} of {count} verdicts are right. The nodes estimate {}.",
        table(
            &["node", "verdict", chance, "truth"],
            nodes.iter().map(|it| it.row(method.model_name()))
        ),
        render::parameters(parameters, method.state_names())
    );
    output.print(&document, &text)?;
    Ok(demo)
}

impl Judged<'_> {
    fn row(&self, model: ModelName) -> Vec<String> {
        let Classification { node, state, states, probabilities, .. } = self.verdict;
        let chance = match model {
            ModelName::Reliability => probabilities.last().copied().unwrap_or_default(),
            _ => probabilities.iter().copied().fold(0.0, f64::max),
        };
        let remark = if state == self.truth { "" } else { "wrong" };
        let [state, truth] = [state, self.truth].map(|state| render::state(state, states));
        vec![node.to_string(), state, bar(chance), truth, remark.into()]
    }
}

fn plan(args: &DemoArgs) -> anyhow::Result<Plan> {
    Ok(Plan { names: cluster::numbered(args.nodes)?, http: args.http, ..Plan::default() })
}

/// A running cluster. Its fields drop in order: the processes end, and then their folder goes.
struct Demo {
    nodes: Vec<Instance>,
    processes: Vec<Started>,
    _folder: TempDir,
}

impl Demo {
    fn start(plan: &Plan) -> anyhow::Result<Self> {
        let usual = env::temp_dir().canonicalize().ok();
        let parent = usual.filter(|path| path.as_os_str().len() <= LONGEST_TEMPORARY_FOLDER);
        let folder = TempDir::with_prefix_in("agentd-demo-", parent.unwrap_or("/tmp".into()))
            .context("cannot make a temporary folder")?;
        let mut nodes = plan.write(folder.path())?;
        let processes = cluster::start(&mut nodes, Lifetime::Owned, Instant::now() + STEP_TIMEOUT)?;
        Ok(Self { nodes, processes, _folder: folder })
    }
}

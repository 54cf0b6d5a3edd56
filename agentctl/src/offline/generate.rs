//! `agentctl generate`: scores drawn from a model.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::Args;
use infer::{Method, Name, Parameters, Sample};
use serde::{Serialize, Serializer};

use crate::args::model::{ModelArgs, resolve};
use crate::disk::files::write_output;
use crate::terminal::{Printer, bad_input};

#[derive(Debug, Args)]
pub(crate) struct GenerateArgs {
    /// Number of nodes, called node1 onwards
    #[arg(long, value_name = "N")]
    nodes: usize,
    /// Number of scores: a directed ring, and the rest at random
    #[arg(long, value_name = "E")]
    edges: usize,
    /// The same seed gives the same scores
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Write each node's true state here, as CSV
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    parameters: &'a Parameters,
    nodes: Vec<Truth<'a>>,
    scores: Rows<'a>,
}

#[derive(Serialize)]
struct Truth<'a> {
    node: &'a Name,
    state: &'a str,
}

struct Rows<'a>(&'a Method, &'a Sample);

impl<'a> Rows<'a> {
    fn iter(&self) -> impl Iterator<Item = (&'a Name, &'a Name, f64)> + use<'a> {
        let Self(method, Sample { graph, .. }) = *self;
        let name = |node: u32| &graph.names()[node as usize];
        let value = |level| method.scale().value(level);
        graph
            .scores()
            .map(move |score| (name(score.scorer), name(score.scored), value(score.level)))
    }
}

impl Serialize for Rows<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Row<'a> {
            from: &'a Name,
            to: &'a Name,
            score: f64,
        }
        serializer.collect_seq(self.iter().map(|(from, to, score)| Row { from, to, score }))
    }
}

pub(crate) fn run(args: &GenerateArgs, output: Printer) -> anyhow::Result<()> {
    let method = resolve(&args.model.settings()?)?;
    crate::machine::memory::check_sample(args.nodes, args.edges)?;
    let sample = infer::generate(&method, args.nodes, args.edges, args.seed).map_err(bad_input)?;
    let truth = || {
        let nodes = sample.graph.names().iter().zip(&sample.states);
        nodes.map(|(node, &state)| Truth { node, state: &method.state_names()[state] })
    };
    if let Some(path) = &args.truth {
        let mut writer = csv::Writer::from_writer(Vec::new());
        truth().try_for_each(|truth| writer.serialize(truth))?;
        write_output(path, &writer.into_inner()?)?;
    }
    let scores = Rows(&method, &sample);
    if output.json {
        let document =
            Document { parameters: &sample.parameters, nodes: truth().collect(), scores };
        return output.print(&document, "");
    }
    // Generated names need no quotes.
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "from,to,score")?;
    for (from, to, score) in scores.iter() {
        writeln!(out, "{},{},{score}", from.as_str(), to.as_str())?;
    }
    Ok(out.flush()?)
}

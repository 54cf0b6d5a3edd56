//! `agentctl generate`: scores drawn from a model.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::Args;
use infer::{Method, Name, Parameters, Sample, Score};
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
    #[serde(serialize_with = "each_score")]
    scores: (&'a Method, &'a Sample),
}

#[derive(Serialize)]
struct Truth<'a> {
    node: &'a Name,
    state: &'a str,
}

#[derive(Serialize)]
struct Drawn<'a> {
    from: &'a Name,
    to: &'a Name,
    score: f64,
}

fn drawn<'a>(method: &'a Method, sample: &'a Sample) -> impl Iterator<Item = Drawn<'a>> {
    let name = |node: u32| &sample.graph.names()[node as usize];
    sample.graph.scores().map(move |Score { scorer, scored, level }| Drawn {
        from: name(scorer),
        to: name(scored),
        score: method.scale().value(level),
    })
}

/// Streams the scores, of which there may be millions.
fn each_score<S: Serializer>(scores: &(&Method, &Sample), to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(drawn(scores.0, scores.1))
}

pub(crate) fn run(args: &GenerateArgs, output: Printer) -> anyhow::Result<()> {
    let method = resolve(&args.model.settings()?)?;
    super::check_sample(args.nodes, args.edges)?;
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
    if output.json {
        let scores = (&method, &sample);
        let document =
            Document { parameters: &sample.parameters, nodes: truth().collect(), scores };
        return output.print(&document, "");
    }
    // Generated names need no quotes.
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "from,to,score")?;
    for Drawn { from, to, score } in drawn(&method, &sample) {
        writeln!(out, "{},{},{score}", from.as_str(), to.as_str())?;
    }
    Ok(out.flush()?)
}

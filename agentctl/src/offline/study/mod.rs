//! `agentctl study`: Monte Carlo curves of error against the number of scores.

mod plot;
mod trial;

use std::fs;
use std::path::PathBuf;

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use infer::{ModelName, Sample};
use serde::Serialize;

use self::trial::{Bin, Experiment, StudyPoint};
use crate::args::model::ModelArgs;
use crate::disk::files::write_and_tell;
use crate::terminal::{Printer, bad_input, table};

/// Without `--trials`, dense points get fewer trials, so that none draws more scores than this.
const SCORES_PER_POINT: usize = 10_000_000;
const USUAL_TRIALS: usize = 1000;

#[derive(Debug, Args)]
pub(crate) struct StudyArgs {
    /// Number of nodes
    #[arg(long, value_name = "N", default_value_t = 300)]
    nodes: usize,
    /// Numbers of scores to try [default: doubling from a ring to the complete graph]
    #[arg(long, value_name = "E,…", value_delimiter = ',')]
    edges: Vec<usize>,
    /// Trials at each point [default: 1000, and fewer above 10,000 edges]
    #[arg(long, value_name = "T", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    trials: Option<u32>,
    /// The same seed gives the same curves, on any number of cores
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// The folder for study-MODEL.csv, study-MODEL.svg and study-MODEL-calibration.csv
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    #[command(flatten)]
    model: ModelArgs,
}

#[derive(Serialize)]
struct Study {
    model: ModelName,
    nodes: usize,
    seed: u64,
    points: Vec<StudyPoint>,
    files: Vec<PathBuf>,
}

impl StudyArgs {
    /// The edges and trials of each point.
    fn plan(&self) -> anyhow::Result<Vec<(usize, usize)>> {
        Sample::check_size(self.nodes, self.nodes).map_err(bad_input)?;
        let mut edges = self.edges.clone();
        if edges.is_empty() {
            let complete = self.nodes * (self.nodes - 1);
            let doubled = |&edges: &usize| (edges < complete).then(|| complete.min(2 * edges));
            edges.extend(std::iter::successors(Some(self.nodes), doubled));
        }
        edges.sort_unstable();
        edges.dedup();
        let point = |edges| {
            super::check_sample(self.nodes, edges)?;
            let affordable = (SCORES_PER_POINT / edges).clamp(10, USUAL_TRIALS);
            Ok((edges, self.trials.map_or(affordable, |trials| trials as usize)))
        };
        edges.into_iter().map(point).collect()
    }
}

pub(crate) fn run(args: &StudyArgs, output: Printer) -> anyhow::Result<()> {
    let experiment = Experiment::new(&args.model.settings()?, args.nodes, args.seed)?;
    let plan = args.plan()?;
    // Find out now, not after the trials, whether the results can be kept.
    fs::create_dir_all(&args.out)
        .and_then(|()| tempfile::tempfile_in(&args.out))
        .map_err(|error| bad_input(format!("cannot write in {}: {error}", args.out.display())))?;

    let scores = plan.iter().map(|&(edges, trials)| (edges * trials) as u64).sum();
    let style = ProgressStyle::with_template("{msg:>14} {wide_bar} {percent:>3}% {elapsed}")?;
    let progress = ProgressBar::new(scores).with_style(style);
    let measure = |(edges, trials)| {
        progress.set_message(format!("{edges} edges"));
        experiment.point(edges, trials, || progress.inc(edges as u64))
    };
    let points: anyhow::Result<Vec<StudyPoint>> = plan.into_iter().map(measure).collect();
    progress.finish_and_clear();

    let (model, points) = (experiment.truth.model_name(), points?);
    let mut files = Vec::new();
    for (ending, contents) in [
        (".csv", curves_csv(model, &points)),
        (".svg", plot::draw(&format!("{model}, {} nodes", args.nodes), &points)?),
        ("-calibration.csv", calibration_csv(model, &points)),
    ] {
        let path = args.out.join(format!("study-{model}{ending}"));
        write_and_tell(&path, contents.as_bytes())?;
        files.push(path);
    }
    let text = for_person(&points);
    output.print(&Study { model, nodes: args.nodes, seed: args.seed, points, files }, &text)
}

/// A row for each point, with the misclassification rates, the RMSEs and the rates' standard errors.
fn curves_csv(model: ModelName, points: &[StudyPoint]) -> String {
    let columns = |point: &StudyPoint| -> Vec<(String, f64)> {
        let errors = point.errors.iter().map(|error| (format!("err_{}", error.method), error.rate));
        let rmses = (point.rmse.iter())
            .map(|rmse| (format!("rmse_{}_{}", rmse.parameter, rmse.estimator), rmse.value));
        let noise =
            point.errors.iter().map(|error| (format!("se_{}", error.method), error.standard_error));
        errors.chain(rmses).chain(noise).collect()
    };
    let mut text = "model,edges,trials".to_owned();
    text.extend(points.iter().take(1).flat_map(columns).map(|(name, _)| format!(",{name}")));
    for point in points {
        text += &format!("\n{model},{},{}", point.edges, point.trials);
        text.extend(columns(point).into_iter().map(|(_, value)| format!(",{value:.6}")));
    }
    text + "\n"
}

fn calibration_csv(model: ModelName, points: &[StudyPoint]) -> String {
    let mut text = "model,edges,method,up_to,verdicts,claimed,right\n".to_owned();
    for StudyPoint { edges, calibration, .. } in points {
        for Bin { method, up_to, verdicts, claimed, right } in calibration {
            text += &format!("{model},{edges},{method},{up_to},{verdicts},");
            text += &format!("{claimed:.6},{right:.6}\n");
        }
    }
    text
}

fn for_person(points: &[StudyPoint]) -> String {
    let Some(first) = points.first() else { return String::new() };
    let section = |title: &str, names: Vec<String>, cells: &dyn Fn(&StudyPoint) -> Vec<String>| {
        let header: Vec<&str> =
            ["edges", "trials"].into_iter().chain(names.iter().map(String::as_str)).collect();
        let row = |point: &StudyPoint| {
            [vec![point.edges.to_string(), point.trials.to_string()], cells(point)].concat()
        };
        format!("{title}\n{}\n", table(&header, points.iter().map(row)))
    };
    let mut text = section(
        "Nodes misclassified (bp_: the network classifier; oracle: the true parameters)",
        first.errors.iter().map(|error| error.method.clone()).collect(),
        &|point| point.errors.iter().map(|error| format!("{:.2}%", 100.0 * error.rate)).collect(),
    );
    if !first.rmse.is_empty() {
        let names = first.rmse.iter().map(|it| format!("{} {}", it.parameter, it.estimator));
        text += &section("Root-mean-square error of the estimates", names.collect(), &|point| {
            point.rmse.iter().map(|rmse| format!("{:.4}", rmse.value)).collect()
        });
    }
    text
}

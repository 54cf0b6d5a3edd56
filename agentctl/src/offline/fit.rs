//! `agentctl fit`: the mathematics on one machine, with no daemon.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::Args;
use infer::{Classifier, Estimator, Explanation, Fit, ModelName, Name, Parameters, Settings};
use serde::{Serialize, Serializer};
use views::Natural;

use super::pictures::PictureArgs;
use super::truth::{Comparison, Truth};
use crate::args::model::ModelArgs;
use crate::args::score_file::{ScoreArgs, ScoreFile};
use crate::terminal::{Printer, bad_input, note, render, table, warn};

/// A person gets no more rows than this; `--csv` and `--json` have them all.
const MOST_ROWS: usize = 10_000;
/// With more nodes than this, a terminal gets the summary and only the [`LEADING_ROWS`].
const MOST_TERMINAL_ROWS: usize = 200;
const LEADING_ROWS: usize = 25;

#[derive(Debug, Args)]
pub(crate) struct FitArgs {
    /// The score file, or - for standard input
    file: PathBuf,
    /// Show why this node got its verdict
    #[arg(long, value_name = "NODE", allow_negative_numbers = true)]
    explain: Option<Name>,
    /// Print the verdicts as CSV
    #[arg(long, conflicts_with = "explain")]
    csv: bool,
    /// The true states, as from `generate --truth`: print the share right, and mark the pictures
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten, next_help_heading = "Reading")]
    reading: ScoreArgs,
    #[command(flatten)]
    pictures: PictureArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    model: ModelName,
    estimator: Estimator,
    classifier: Classifier,
    #[serde(skip_serializing_if = "<[f64]>::is_empty")]
    cuts: &'a [f64],
    phi: Option<Vec<f64>>,
    parameters: Parameters,
    #[serde(skip_serializing_if = "Option::is_none")]
    log_likelihood: Option<f64>,
    scores: usize,
    warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    explanation: Option<Explanation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    truth: Option<Comparison>,
    #[serde(serialize_with = "each_verdict")]
    nodes: &'a Fit<'a>,
}

/// Streams the verdicts, of which there may be millions.
fn each_verdict<S: Serializer>(fit: &&Fit<'_>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(fit.classifications())
}

pub(crate) fn run(args: &FitArgs, output: Printer) -> anyhow::Result<()> {
    if args.csv && output.json {
        return Err(bad_input("give either --csv or --json, not both"));
    }
    args.pictures.check(&args.file, args.truth.as_deref())?;
    let ScoreFile { settings, method, table, doubts } =
        args.reading.read(&args.file, &args.model)?;
    let graph = table.into_graph(&method).map_err(bad_input)?;
    let find = |name| {
        let absent =
            || bad_input(format!("no node is called \"{name}\" in {}", args.file.display()));
        graph.index_of(name).ok_or_else(absent)
    };
    let explained = args.explain.as_ref().map(find).transpose()?;
    let truth = args.truth.as_ref().map(|path| Truth::read(path, &method, &graph)).transpose()?;
    let mut fit = infer::fit(&method, &graph).map_err(bad_input)?;
    let truth = truth.map(|truth| truth.compare(&fit)).transpose()?;
    // No other method would mend scores that do not mean what they were taken to.
    let remarks = if doubts.is_empty() { Vec::from_iter(advice(&settings, &fit)) } else { doubts };
    remarks.into_iter().for_each(|text| fit.remark(text));
    let warnings: Vec<String> = fit.warnings().iter().map(ToString::to_string).collect();
    warnings.iter().for_each(warn);
    args.pictures.write(&fit, &args.file, truth.as_ref().map_or(&[], |it| &it.expected))?;
    // These two print no summary.
    if let Some(truth) = truth.as_ref().filter(|_| args.csv || explained.is_some()) {
        note(format_args!("right: {}", truth.in_words()));
    }
    if args.csv {
        let out = io::stdout().lock();
        return Ok(render::write_csv(out, method.state_names(), fit.classifications())?);
    }
    let document = Document {
        model: method.model_name(),
        estimator: method.estimator(),
        classifier: method.classifier(),
        cuts: method.scale().cuts(),
        phi: fit.phi(),
        parameters: fit.parameters(),
        log_likelihood: fit.log_likelihood(),
        scores: graph.score_count(),
        warnings,
        explanation: explained.map(|node| fit.explain(node)),
        truth,
        nodes: &fit,
    };
    let is_long = graph.names().len() > MOST_TERMINAL_ROWS && io::stdout().is_terminal();
    let text = match &document.explanation {
        // Sorting millions of nodes for a table that is not shown would take seconds.
        _ if output.json => String::new(),
        Some(explanation) => render::explanation(explanation),
        None if is_long => format!("{}\n{}", summary(&document), notable(&fit)),
        None => format!("{}\n{}", verdicts(&fit), summary(&document)),
    };
    output.print(&document, &text)
}

/// What might do better, if the fit is in doubt.
fn advice(settings: &Settings, fit: &Fit<'_>) -> Option<String> {
    let is_constant = fit.phi()?.contains(&1.0);
    if fit.warnings().is_empty() {
        None
    } else if is_constant && fit.method().model_name() == ModelName::Communities {
        let text = "all scores are at one level, so only who links to whom could show groups; \
                    that counts only with --count-absent";
        (!settings.count_absent).then(|| text.into())
    } else {
        infer::better_method(settings, fit.graph()).map(|better| better.to_string())
    }
}

/// The table of nodes, with the likeliest culprits last, where a terminal leaves them in view.
fn verdicts(fit: &Fit<'_>) -> String {
    let mut nodes = in_natural_order(fit);
    let sureness = |node| sureness(fit, node);
    let chance = |node, state: usize| fit.probabilities(node)[state];
    nodes.sort_by(|&a, &b| match fit.method().healthy_state() {
        Some(healthy) => chance(b, healthy).total_cmp(&chance(a, healthy)),
        None => fit.state(a).cmp(&fit.state(b)).then(sureness(b).total_cmp(&sureness(a))),
    });
    let hidden = nodes.len().saturating_sub(MOST_ROWS);
    let text = rows(fit, &nodes[hidden..]);
    match hidden {
        0 => text,
        _ => format!("{text}and {hidden} more nodes; --csv and --json list them all\n"),
    }
}

/// The likeliest culprits or, in a model that blames nobody, the least certain verdicts.
fn notable(fit: &Fit<'_>) -> String {
    let (mut nodes, healthy) = (in_natural_order(fit), fit.method().healthy_state());
    let all = nodes.len();
    nodes.retain(|&node| fit.state(node).is_some_and(|state| Some(state) != healthy));
    let comfort = |node| healthy.map_or(sureness(fit, node), |at| fit.probabilities(node)[at]);
    nodes.sort_by(|&left, &right| comfort(left).total_cmp(&comfort(right)));
    let (found, shown) = (nodes.len(), &nodes[..nodes.len().min(LEADING_ROWS)]);
    let title = match healthy {
        Some(_) if found == 0 => "No node is suspect.".into(),
        Some(_) if found == shown.len() => "The suspects, likeliest first:".into(),
        Some(_) => format!("The likeliest {} of {found} suspects:", shown.len()),
        None => format!("The {} least certain verdicts:", shown.len()),
    };
    let rows = if shown.is_empty() { String::new() } else { rows(fit, shown) };
    format!("{title}\n{rows}\n--csv and --json list all {all} nodes; --explain NODE says why.")
}

fn rows(fit: &Fit<'_>, nodes: &[usize]) -> String {
    let verdicts: Vec<_> = nodes.iter().map(|&node| fit.classification(node)).collect();
    render::classifications(&Vec::from_iter(&verdicts))
}

fn in_natural_order(fit: &Fit<'_>) -> Vec<usize> {
    let names = fit.graph().names();
    let mut nodes: Vec<usize> = (0..names.len()).collect();
    nodes.sort_by_key(|&node| Natural(names[node].as_str()));
    nodes
}

fn sureness(fit: &Fit<'_>, node: usize) -> f64 {
    fit.state(node).map_or(0.0, |state| fit.probabilities(node)[state])
}

fn summary(document: &Document<'_>) -> String {
    let Document { model, estimator, classifier, nodes: fit, .. } = document;
    let names = fit.method().state_names();
    let mut counts = vec![0_usize; names.len() + 1];
    for node in 0..fit.graph().names().len() {
        counts[fit.state(node).unwrap_or(names.len())] += 1;
    }
    let labels = names.iter().map(String::as_str).chain([infer::Classification::UNKNOWN]);
    let tally = labels.zip(counts).filter(|&(_, count)| count > 0).map(|(label, count)| {
        let within = if label.parse::<usize>().is_ok() { "in state " } else { "" };
        format!("{count} {within}{}", render::state(label, names))
    });
    let scale = fit.method().scale();
    let levels =
        (0..=infer::Level::MAX).take(scale.levels()).map(|it| format!("{:6}", scale.label(it)));
    let levels = levels.collect::<Vec<_>>().join(" ");
    let direction = if scale.higher_is_better() { "better" } else { "worse" };
    let meaning = format!("the values in each; higher is {direction}");
    let rows = [
        ("method", format!("{model} model, {estimator} estimator, {classifier} classifier")),
        ("scores", document.scores.to_string()),
        ("levels", render::explained(levels, &meaning)),
        ("phi", render::phi(document.phi.as_deref())),
        ("parameters", render::parameters(&document.parameters, names)),
        ("verdicts", tally.collect::<Vec<_>>().join(", ")),
    ];
    let right = document.truth.as_ref().map(|truth| ("right", truth.in_words()));
    table(&[], rows.into_iter().chain(right).map(|(label, value)| vec![label.to_owned(), value]))
}

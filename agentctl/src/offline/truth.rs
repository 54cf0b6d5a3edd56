//! `fit --truth`: a file of true states, and how many verdicts agree with it.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

use infer::{Classification, Fit, Graph, Method, Name, printable};
use serde::Serialize;
use views::Natural;

use crate::terminal::{bad_file, note, warn};

const MOST_NAMED: usize = 10;

/// The true states of a graph's nodes.
pub(super) struct Truth {
    path: PathBuf,
    /// The model's states or, where those are arbitrary, the file's own labels.
    labels: Vec<String>,
    /// For each node, an index into `labels`.
    states: Vec<Option<usize>>,
    /// The names in the file that the graph lacks.
    strangers: Vec<Name>,
}

/// A fit beside the truth.
#[derive(Serialize)]
pub(super) struct Comparison {
    /// The nodes that have both a verdict and a true state.
    compared: usize,
    correct: usize,
    share: f64,
    wrong: Vec<Name>,
    /// For each true state, the verdict that counts as right.
    matching: BTreeMap<String, String>,
    /// For each node, the verdict that would be right.
    #[serde(skip)]
    pub(super) expected: Vec<Option<usize>>,
}

impl Truth {
    pub(super) fn read(path: &Path, method: &Method, graph: &Graph) -> anyhow::Result<Self> {
        let bytes = fs::read(path).map_err(|error| bad_file(path, error))?;
        let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
        if is_malformed {
            return Err(bad_file(path, "this is not text in UTF-8; save it as CSV in UTF-8"));
        }
        let mut truth = Self {
            path: path.into(),
            labels: method.state_names().to_vec(),
            states: vec![None; graph.names().len()],
            strangers: Vec::new(),
        };
        if method.has_arbitrary_labels() {
            truth.labels.clear();
        }
        let nodes: HashMap<&Name, usize> = graph.names().iter().zip(0..).collect();
        for (line, name, label) in rows(&text) {
            let refuse = |cause| bad_file(path, format!("line {line}: {cause}"));
            let name = Name::new(&name).map_err(|error| refuse(error.to_string()))?;
            let Some(&node) = nodes.get(&name) else {
                truth.strangers.push(name);
                continue;
            };
            let state = truth.state(method, &label).map_err(refuse)?;
            if truth.states[node].replace(state).is_some_and(|earlier| earlier != state) {
                return Err(refuse(format!("\"{name}\" has another state on an earlier line")));
            }
        }
        Ok(truth)
    }

    fn state(&mut self, method: &Method, label: &str) -> Result<usize, String> {
        let (labels, most) = (&mut self.labels, method.state_names().len());
        let exact = labels.iter().position(|it| it == label);
        if let Some(state) = exact.or(labels.iter().position(|it| it.eq_ignore_ascii_case(label))) {
            return Ok(state);
        }
        if labels.len() < most {
            labels.push(label.into());
            return Ok(labels.len() - 1);
        }
        let (label, known) = (printable(label), printable(&labels.join(", ")));
        Err(match method.has_arbitrary_labels() {
            true => format!("\"{label}\" is a group beyond {known}; raise --states from {most}"),
            false => {
                format!("\"{label}\" is no state of the {} model: {known}", method.model_name())
            }
        })
    }

    /// Says on standard error which nodes are left out, and which labels were matched.
    pub(super) fn compare(&self, fit: &Fit<'_>) -> anyhow::Result<Comparison> {
        let (names, states) = (fit.graph().names(), fit.method().state_names());
        let both = |node: usize| self.states[node].zip(fit.state(node));
        let compared = (0..names.len()).filter_map(both).count();
        if compared == 0 {
            let cause = "it gives the state of no node that has scores; it needs the columns \
                         node and state, as from `agentctl generate --truth`";
            return Err(bad_file(&self.path, cause));
        }
        let those = |holds: &dyn Fn(usize) -> bool| -> Vec<Name> {
            (0..names.len()).filter(|&node| holds(node)).map(|it| names[it].clone()).collect()
        };
        let unscored = those(&|node| self.states[node].is_some() && fit.state(node).is_none());
        let unscored = [unscored, self.strangers.clone()].concat();
        let unstated = those(&|node| self.states[node].is_none());
        for (names, lack) in [(unscored, "scores"), (unstated, "true state")] {
            if !names.is_empty() {
                let path = self.path.display();
                warn(format_args!("{path}: not counted, having no {lack}: {}", listed(&names)));
            }
        }

        let verdicts = fit.method().match_states((0..names.len()).filter_map(both));
        let pairs = self.labels.iter().zip(&verdicts);
        let matching: BTreeMap<_, _> =
            pairs.map(|(label, &verdict)| (label.clone(), states[verdict].clone())).collect();
        if matching.iter().any(|(label, verdict)| label != verdict) {
            let pairs = matching.iter().map(|(label, verdict)| format!("{label} as {verdict}"));
            let pairs = printable(&Vec::from_iter(pairs).join(", "));
            note(format_args!("the model cannot tell labellings apart, so it takes true {pairs}"));
        }
        let wrong = those(&|node| both(node).is_some_and(|(truth, it)| verdicts[truth] != it));
        let correct = compared - wrong.len();
        let expected = self.states.iter().map(|truth| truth.map(|it| verdicts[it])).collect();
        let share = correct as f64 / compared as f64;
        Ok(Comparison { compared, correct, share, wrong, matching, expected })
    }
}

impl Comparison {
    /// Such as `9 of 10 verdicts (90.0%); wrong: node7`.
    pub(super) fn in_words(&self) -> String {
        let Self { correct, compared, share, wrong, .. } = self;
        let text = format!("{correct} of {compared} verdicts ({:.1}%)", 100.0 * share);
        if wrong.is_empty() { text } else { format!("{text}; wrong: {}", listed(wrong)) }
    }
}

fn listed(names: &[Name]) -> String {
    let mut names = Vec::from_iter(names);
    names.sort_by_key(|name| Natural(name.as_str()));
    let text = Vec::from_iter(names.iter().take(MOST_NAMED).map(ToString::to_string)).join(", ");
    match names.len().saturating_sub(MOST_NAMED) {
        0 => text,
        more => format!("{text} and {more} more"),
    }
}

/// The line, the name and the state of each row that gives a state. They are the columns `node` and
/// `state` or, without such a header, the first two.
fn rows(text: &str) -> Vec<(u64, String, String)> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let read = |delimiter| {
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
        // Valid text in rows of any length cannot fail.
        let records: Vec<_> =
            reader.from_reader(text.as_bytes()).into_records().flatten().collect();
        let header = records.iter().find_map(columns);
        let (node, state) = header.unwrap_or((0, 1));
        let body = records.iter().skip_while(|it| header.is_some() && columns(it).is_none());
        let row = |record: &csv::StringRecord| {
            let is_state = |it: &&str| !it.is_empty() && *it != Classification::UNKNOWN;
            let state = record.get(state).filter(is_state)?;
            Some((record.position()?.line(), record.get(node)?.into(), state.into()))
        };
        let rows: Vec<_> = body.filter(|it| columns(it).is_none()).filter_map(row).collect();
        (header.is_some(), rows)
    };
    // Names hold commas more often than the others, so a tie goes to the later.
    let readings = [b',', b';', b'\t'].into_iter().map(read);
    readings.max_by_key(|(has_header, rows)| (*has_header, rows.len())).unwrap_or_default().1
}

/// Where the names and the states are, if `record` is the header.
fn columns(record: &csv::StringRecord) -> Option<(usize, usize)> {
    let column = |title| record.iter().position(|cell| cell.eq_ignore_ascii_case(title));
    column("node").zip(column("state"))
}

//! Verdicts and explanations, for a person or a spreadsheet.

use std::fmt::Display;
use std::io::{self, Write};

use console::style;
use infer::{Classification, Explanation, Influence, Level, Name, Parameters, printable};
use views::by_name;

use super::{bar, table};

/// With more states than this, a table has room only for the likeliest one's bar.
const MOST_BARS: usize = 4;

/// A state's name, coloured if it is good or bad news.
pub(crate) fn state(name: &str, states: &[String]) -> String {
    let text = style(printable(name));
    match name {
        Classification::HEALTHY => text.green(),
        Classification::UNKNOWN => text.dim(),
        _ if states.iter().any(|state| state == Classification::HEALTHY) => text.red().bold(),
        _ => text,
    }
    .to_string()
}

/// One row for each node.
pub(crate) fn classifications(nodes: &[&Classification]) -> String {
    remarked(nodes.iter().map(|it| (*it, None)).collect(), &[])
}

/// One row for each verdict, which may end in a remark, then one for each node that has none.
pub(crate) fn remarked(
    nodes: Vec<(&Classification, Option<String>)>,
    unanswered: &[Name],
) -> String {
    let states = nodes.first().map_or(&[][..], |(first, _)| &first.states);
    let all_bars = states.len() <= MOST_BARS;
    let names: Vec<String> = states.iter().map(|name| format!("P({})", printable(name))).collect();
    let mut header = vec!["node", "state"];
    if all_bars {
        header.extend(names.iter().map(String::as_str));
    } else {
        header.push("probability");
    }
    header.extend(["received", "given"]);
    let row = |(verdict, remark): (&Classification, Option<String>)| {
        let Classification { node, probabilities, received, given, .. } = verdict;
        let mut row = vec![node.to_string(), state(&verdict.state, states)];
        if all_bars {
            row.extend(probabilities.iter().copied().map(bar));
        } else {
            row.push(bar(probabilities.iter().copied().fold(0.0, f64::max)));
        }
        row.extend([received.to_string(), given.to_string()].into_iter().chain(remark));
        row
    };
    let silent = |name: &Name| vec![name.to_string(), style("no answer").yellow().to_string()];
    let silent = by_name(unanswered, |it| it).into_iter().map(silent);
    table(&header, nodes.into_iter().map(row).chain(silent))
}

/// One node's verdict, with a bar for each state.
pub(crate) fn classification(verdict: &Classification) -> String {
    let Classification { node, states, probabilities, received, given, .. } = verdict;
    let row =
        |(name, &chance): (&String, &f64)| vec![format!("  {}", printable(name)), bar(chance)];
    format!(
        "{}: {} (scores: {received} received, {given} given)\n{}",
        style(node).bold(),
        state(&verdict.state, states),
        table(&[], states.iter().zip(probabilities).map(row))
    )
}

/// The parameters in one line, each with its meaning in a model that has these `states`.
pub(crate) fn parameters(parameters: &Parameters, states: &[String]) -> String {
    let named = |name, value: f64, meaning| explained(format_args!("{name} {value:.6}"), meaning);
    match (parameters.gamma, parameters.theta) {
        (Some(gamma), None) => named("gamma", gamma, "the chance that a node is faulty"),
        (Some(gamma), Some(theta)) => format!(
            "{}, {}",
            named("gamma", gamma, "the chance of each step up in rank"),
            named("theta", theta, "the spread of the scores")
        ),
        (None, _) => explained(
            format_args!("prior {}", shares(&parameters.prior)),
            &format!("the share of nodes in each state: {}", printable(&states.join(", "))),
        ),
    }
}

/// `phi` with its meaning.
pub(crate) fn phi(phi: Option<&[f64]>) -> String {
    let meaning = "the share of the scores at each level, or band of values";
    phi.map_or("no scores".into(), |phi| explained(shares(phi), meaning))
}

/// A figure, and in brackets what it is.
pub(crate) fn explained(figure: impl Display, meaning: &str) -> String {
    format!("{figure} {}", style(format_args!("({meaning})")).dim())
}

fn shares(shares: &[f64]) -> String {
    shares.iter().map(|share| format!("{share:.4}")).collect::<Vec<_>>().join(" ")
}

/// The prior beside the verdict, then the neighbours that made the difference.
pub(crate) fn explanation(explanation: &Explanation) -> String {
    let Explanation { node, states, prior, probabilities, levels, neighbours, omitted, .. } =
        explanation;
    let verdict = state(&explanation.state, states);
    let row = |((name, &before), &after): ((&String, &f64), &f64)| {
        vec![printable(name), bar(before), bar(after)]
    };
    let rows = states.iter().zip(prior).zip(probabilities).map(row);
    let mut text = format!("{}: {verdict}\n\n", style(node).bold());
    text += &table(&["state", "prior", "after the scores"], rows);
    if neighbours.is_empty() {
        return text + "\nNo score touches this node.\n";
    }

    let label = |level: Option<Level>| levels.get(usize::from(level?));
    let score = |level| label(level).map_or("-".into(), |label| printable(label));
    let row = |influence: &Influence| {
        vec![
            influence.node.to_string(),
            score(influence.received),
            score(influence.given),
            format!("{:+.2}", influence.shift),
            format!("{:.1}%", 100.0 * influence.without),
            state(&influence.state, states),
            bar(influence.trust),
        ]
    };
    let blames = states.iter().any(|name| name == Classification::HEALTHY);
    let trust = if blames { "trusted" } else { "how surely" };
    let header = ["neighbour", "received", "given", "shift", "without it", "its state", trust];
    text += &format!("\n{}", table(&header, neighbours.iter().map(row)));
    if *omitted > 0 {
        text += &format!("and {omitted} more that moved it less\n");
    }
    let verdict = printable(&explanation.state);
    text + &format!(
        "\nprior: the probability before any score is seen\n\
         received, given: {node}'s scores from and of the neighbour\n\
         shift: what those added to the log-odds of {verdict}\n\
         without it: the probability of {verdict} had they been left out\n"
    )
}

/// One row for each node: its name, state, a probability for each of `states`, and its degrees.
pub(crate) fn write_csv(
    out: impl Write,
    states: &[String],
    nodes: impl IntoIterator<Item = Classification>,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    let mut write = |node: &str, state: &str, rest: Vec<String>| {
        let cells = [as_text(node), as_text(state)].into_iter().chain(rest);
        writer.write_record(cells).map_err(|error| match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => io::Error::other(format!("{other:?}")),
        })
    };
    let columns = states.iter().map(|state| format!("p_{state}"));
    write("node", "state", columns.chain(["received".into(), "given".into()]).collect())?;
    for verdict in nodes {
        let Classification { node, state, probabilities, received, given, .. } = verdict;
        // `Debug` writes a tiny number with an exponent instead of a hundred zeros.
        let numbers = probabilities.iter().map(|chance| format!("{chance:?}"));
        let degrees = [received.to_string(), given.to_string()];
        write(&node.to_string(), &state, numbers.chain(degrees).collect())?;
    }
    writer.flush()
}

/// Puts an apostrophe before what a spreadsheet would run as a formula. Numbers are harmless.
pub(crate) fn as_text(cell: &str) -> String {
    let is_number = || cell.parse::<f64>().is_ok_and(f64::is_finite);
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && !is_number() {
        return format!("'{cell}");
    }
    cell.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn csv_keeps_formulas_as_text_and_numbers_as_they_are() {
        let method = infer::Settings::default().resolve().unwrap();
        let verdict = |name: &str| {
            Classification::new(&method, name.parse().unwrap(), vec![1e-30, 1.0], 2, 1)
        };
        let mut out = Vec::new();
        write_csv(&mut out, method.state_names(), ["=1+1", "-12", "a,b\u{1b}"].map(verdict))
            .unwrap();
        let expected = "node,state,p_healthy,p_faulty,received,given\n\
                        '=1+1,faulty,1e-30,1.0,2,1\n\
                        -12,faulty,1e-30,1.0,2,1\n\
                        \"a,b\\u{1b}\",faulty,1e-30,1.0,2,1\n";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}

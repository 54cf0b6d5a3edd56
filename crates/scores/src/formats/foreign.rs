//! Knows by their first lines the formats that are not read, some of which would pass for rows.

use crate::error::{Reason, Result};

/// How many lines a format has in which to show itself.
const LINES: usize = 16;

/// Whether a line, trimmed and in lower case, gives a format away.
type Marker = fn(&str) -> bool;

macro_rules! through_networkx {
    ($reader:literal) => {
        concat!(
            "convert it in Python with networkx: nx.to_pandas_edgelist(nx.",
            $reader,
            "(FILE)).to_csv(\"scores.csv\", index=False)"
        )
    };
}
const THROUGH_GEPHI: &str = "open it in Gephi, and export the table of edges as CSV";

/// Each format's name, its marker, and how to convert it.
const FORMATS: [(&str, Marker, &str); 11] = [
    ("a Pajek network", is_pajek, through_networkx!("read_pajek")),
    ("a GML graph", is_gml, through_networkx!("read_gml")),
    ("a Graphviz DOT graph", is_dot, through_networkx!("nx_pydot.read_dot")),
    ("a UCINET DL file", is_dl, THROUGH_GEPHI),
    ("a GDF graph", |line| line.starts_with("nodedef>"), THROUGH_GEPHI),
    ("a GraphML graph", |line| has_tag(line, "<graphml"), through_networkx!("read_graphml")),
    ("a GEXF graph", |line| has_tag(line, "<gexf"), through_networkx!("read_gexf")),
    ("a networkx edge list with attributes", has_attributes, through_networkx!("read_edgelist")),
    ("a DIMACS graph", is_dimacs, "keep the lines of its arcs, and give --columns 2,3,4"),
    (
        "an HTML page",
        |line| has_tag(line, "<html") || has_tag(line, "<table"),
        "paste its table into a spreadsheet, and save that as CSV or xlsx",
    ),
    ("an XML document", |line| line.starts_with("<?xml "), "save the scores as CSV, xlsx or JSON"),
];

/// Refuses a text in one of these formats. `has_columns` says that the user has picked columns, and
/// so may be passing over one of attributes.
pub(crate) fn refuse(opening: &str, has_columns: bool) -> Result<()> {
    let is_comment = |line: &str| line.is_empty() || line.starts_with(['#', '%', '/']);
    let lines = opening.split(['\n', '\r']).map(str::trim).filter(|line| !is_comment(line));
    let mut lines: Vec<_> = lines.take(LINES).map(str::to_lowercase).collect();
    // What stands under a header of ours is names, whatever it looks like.
    if lines.first().is_some_and(|line| line == "from,to,score") {
        return Ok(());
    }
    lines.retain(|line| !(has_columns && has_attributes(line)));
    match FORMATS.iter().find(|(_, marks, _)| lines.iter().any(|line| marks(line))) {
        Some((name, _, advice)) => Err(Reason::Foreign(name, advice).anywhere()),
        None => Ok(()),
    }
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().take(5).collect()
}

fn is_pajek(line: &str) -> bool {
    matches!(words(line).first(), Some(&("*vertices" | "*arcs" | "*edges" | "*network")))
}

fn is_gml(line: &str) -> bool {
    line == "graph" || line.strip_prefix("graph").is_some_and(|it| it.trim().starts_with('['))
}

fn is_dot(line: &str) -> bool {
    let (start, has_brace) = line.split_once('{').map_or((line, false), |(it, _)| (it, true));
    match words(start.strip_prefix("strict ").unwrap_or(start))[..] {
        ["digraph"] | ["digraph", _] => true,
        ["graph" | "digraph", ..] => has_brace,
        _ => false,
    }
}

fn is_dl(line: &str) -> bool {
    let rest = line.strip_prefix("dl").map(|rest| rest.trim_start_matches([' ', '\t', ',']));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['n', 'f']) && rest.contains('='))
}

fn is_dimacs(line: &str) -> bool {
    matches!(words(line)[..], ["p", "sp" | "edge" | "max" | "min" | "col", _, _])
}

fn has_tag(line: &str, tag: &str) -> bool {
    line.starts_with('<') && line.contains(tag)
}

/// Such as `a b {'weight': 1}`.
fn has_attributes(line: &str) -> bool {
    let Some((ends, attributes)) = line.split_once('{') else { return false };
    let ends = ends.split([' ', '\t', ',', ';']).filter(|end| !end.is_empty());
    ends.count() == 2 && attributes.starts_with(['\'', '}']) && attributes.ends_with('}')
}

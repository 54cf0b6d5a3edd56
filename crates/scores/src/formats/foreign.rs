//! Knows by their first lines the formats that are not read, some of which would pass for rows.

use crate::error::{Reason, Result};

/// How many lines a format has in which to show itself.
const LINES: usize = 16;

struct Foreign {
    name: &'static str,
    /// Tests a line that is trimmed and in lower case.
    marks: fn(&str) -> bool,
    advice: &'static str,
}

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

const FORMATS: [Foreign; 11] = [
    Foreign { name: "a Pajek network", marks: is_pajek, advice: through_networkx!("read_pajek") },
    Foreign { name: "a GML graph", marks: is_gml, advice: through_networkx!("read_gml") },
    Foreign {
        name: "a Graphviz DOT graph",
        marks: is_dot,
        advice: through_networkx!("nx_pydot.read_dot"),
    },
    Foreign { name: "a UCINET DL file", marks: is_dl, advice: THROUGH_GEPHI },
    Foreign {
        name: "a GDF graph",
        marks: |line| line.starts_with("nodedef>"),
        advice: THROUGH_GEPHI,
    },
    Foreign {
        name: "a GraphML graph",
        marks: |line| has_tag(line, "<graphml"),
        advice: through_networkx!("read_graphml"),
    },
    Foreign {
        name: "a GEXF graph",
        marks: |line| has_tag(line, "<gexf"),
        advice: through_networkx!("read_gexf"),
    },
    Foreign {
        name: "a networkx edge list with attributes",
        marks: has_attributes,
        advice: through_networkx!("read_edgelist"),
    },
    Foreign {
        name: "a DIMACS graph",
        marks: is_dimacs,
        advice: "keep the lines of its arcs, and give --columns 2,3,4",
    },
    Foreign {
        name: "an HTML page",
        marks: |line| has_tag(line, "<html") || has_tag(line, "<table"),
        advice: "paste its table into a spreadsheet, and save that as CSV or xlsx",
    },
    Foreign {
        name: "an XML document",
        marks: |line| line.starts_with("<?xml "),
        advice: "save the scores as CSV, xlsx or JSON",
    },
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
    match FORMATS.iter().find(|format| lines.iter().any(|line| (format.marks)(line))) {
        Some(format) => Err(Reason::Foreign(format.name, format.advice).anywhere()),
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

//! The ways to write a graph down.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::graph::{Graph, Half, Scores, pick};
use crate::xlsx::workbook;

type Rows = Vec<Vec<String>>;
/// A file, and what it holds.
type Written = (Vec<u8>, Scores);
type Writer = fn(&mut StdRng) -> Written;

/// Each with the percentage of its files that must be read.
pub(super) const LAYOUTS: [(&str, Writer, u64); 14] = [
    ("edge list", edge_list, 95),
    ("names on both sides", |random| delimited_matrix(random, true, true), 90),
    ("names on top", |random| delimited_matrix(random, true, false), 70),
    ("names on the side", |random| delimited_matrix(random, false, true), 70),
    ("no names", |random| delimited_matrix(random, false, false), 80),
    ("totals and attributes", with_margins, 90),
    ("ragged triangle", ragged_triangle, 50),
    ("aligned", aligned, 70),
    ("pasted", pasted, 90),
    ("form", form, 90),
    ("workbook", sheet, 70),
    ("pandas", pandas, 90),
    ("networkx", networkx, 90),
    ("Matrix Market", market, 100),
];

fn text(value: f64) -> String {
    if value.is_finite() { value.to_string() } else { "timeout".into() }
}

fn row<'a>(cells: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    cells.into_iter().map(str::to_owned).collect()
}

/// `text` in some encoding, with some line ending.
fn saved(random: &mut StdRng, text: &str) -> Vec<u8> {
    let text = text.replace('\n', pick(random, &["\n", "\n", "\r\n"]));
    match random.random_range(0..8) {
        0 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        1 => format!("\u{feff}{text}").into_bytes(),
        2 => text.chars().map(|letter| letter as u8).collect(),
        _ => text.into_bytes(),
    }
}

/// `rows` with some delimiter, and perhaps a title.
fn delimited(random: &mut StdRng, rows: &Rows) -> Vec<u8> {
    let has_words = |cell: &String| cell.is_empty() || cell.contains(' ');
    let delimiters = [",", ",", ";", "\t", "|", " "];
    let choices = delimiters.len() - usize::from(rows.iter().flatten().any(has_words));
    let delimiter = pick(random, &delimiters[..choices]);
    let title = pick(random, &["", "", "", "Round trips of the lab\n", "# measured today\n"]);
    let lines: String = rows.iter().map(|row| row.join(delimiter) + "\n").collect();
    saved(random, &format!("{title}{lines}"))
}

fn edge_rows(random: &mut StdRng, graph: &Graph) -> Rows {
    let titles = [
        ["from", "to", "score"],
        ["Source IP", "Destination IP", "Latency"],
        ["Rated by", "Student", "Mark"],
        ["src_host", "dst_host", "rtt_ms"],
        ["reviewerName", "revieweeName", "stars"],
    ];
    let case = pick(random, &[str::to_owned, str::to_lowercase, str::to_uppercase]);
    let mut rows = vec![pick(random, &titles).map(case).to_vec()];
    let unit = pick(random, &["", "", "ms", " ms"]);
    for (from, to, value) in graph.edges() {
        let score = text(value) + if value.is_finite() { unit } else { "" };
        rows.push(row([&*graph.names[from], &graph.names[to], &score]));
    }
    rows[1..].shuffle(random);
    let mut order = [0, 1, 2];
    order.shuffle(random);
    rows.iter().map(|row| order.map(|column| row[column].clone()).to_vec()).collect()
}

fn edge_list(random: &mut StdRng) -> Written {
    let graph = Graph::random(random);
    let rows = edge_rows(random, &graph);
    (delimited(random, &rows), graph.scores())
}

/// The cells of the matrix, with `gap` where there is no score.
fn grid(random: &mut StdRng, graph: &Graph, gap: &str) -> Rows {
    let diagonal = pick(random, &[gap, gap, "0", "-"]);
    let is_down = |row: usize| graph.cells[row].iter().all(Option::is_none);
    let blanks_whole_rows = random.random_bool(0.5);
    let cell = |row: usize, column: usize| match graph.cells[row][column] {
        Some(value) => text(value),
        None if row == column && !(blanks_whole_rows && is_down(row)) => diagonal.into(),
        None => gap.into(),
    };
    let nodes = 0..graph.names.len();
    nodes.clone().map(|row| nodes.clone().map(|column| cell(row, column)).collect()).collect()
}

fn labelled(mut rows: Rows, graph: &Graph, corner: &str, on_top: bool, on_side: bool) -> Rows {
    if on_side {
        rows.iter_mut().zip(&graph.names).for_each(|(row, name)| row.insert(0, name.clone()));
    }
    if on_top {
        let corner = on_side.then_some(corner);
        rows.insert(0, row(corner.into_iter().chain(graph.names.iter().map(String::as_str))));
    }
    rows
}

/// A graph whose names are words. On one side alone, numbers make a matrix a table of any kind.
fn worded(random: &mut StdRng) -> Graph {
    let graph = Graph::random(random);
    if graph.names[0].parse::<u32>().is_ok() { worded(random) } else { graph }
}

fn matrix(random: &mut StdRng, on_top: bool, on_side: bool, gaps: &[&str]) -> (Rows, Graph) {
    let graph = match (on_top, on_side) {
        (true, true) => Graph::random(random),
        (false, false) => Graph::random(random).unnamed(),
        _ => worded(random),
    };
    let (gap, corner) = (pick(random, gaps), pick(random, &["", "", "ms", "from\\to"]));
    (labelled(grid(random, &graph, gap), &graph, corner, on_top, on_side), graph)
}

fn delimited_matrix(random: &mut StdRng, on_top: bool, on_side: bool) -> Written {
    let (rows, graph) = matrix(random, on_top, on_side, &["", "", "NA", "-"]);
    (delimited(random, &rows), graph.scores())
}

fn with_margins(random: &mut StdRng) -> Written {
    let graph = worded(random);
    let mut rows = labelled(grid(random, &graph, ""), &graph, "name", true, true);
    let sum = |cells: &mut dyn Iterator<Item = &String>| {
        cells.filter_map(|cell| cell.parse::<f64>().ok()).fold(0.0, |sum, it| sum + it).to_string()
    };
    let title = pick(random, &["Total", "All", "TOTAL", "Grand Total", "sum"]);
    let (has_row, has_column) = pick(random, &[(true, true), (true, false), (false, true)]);
    if has_row {
        let totals = (1..rows[0].len()).map(|at| sum(&mut rows[1..].iter().map(|row| &row[at])));
        rows.push([title.to_owned()].into_iter().chain(totals).collect());
    }
    let attribute = pick(random, &[None, Some("team"), Some("Rack")]);
    for (at, row) in rows.iter_mut().enumerate() {
        if has_column {
            row.push(if at == 0 { title.into() } else { sum(&mut row[1..].iter()) });
        }
        if let Some(attribute) = attribute {
            row.insert(1, if at == 0 { attribute.into() } else { (at % 3).to_string() });
        }
    }
    (delimited(random, &rows), graph.scores())
}

/// Rows that stop at their last score, with or without the diagonal.
fn ragged_triangle(random: &mut StdRng) -> Written {
    let (on_top, on_side) = pick(random, &[(true, true), (false, true), (false, false)]);
    let graph = if on_side { worded(random) } else { Graph::random(random).unnamed() };
    // With nothing next to its diagonal, a triangle is also that of a smaller graph.
    if graph.half != Half::Lower || graph.edges().iter().all(|&(from, to, _)| from != to + 1) {
        return ragged_triangle(random);
    }
    let (mut rows, diagonal) = (grid(random, &graph, "NA"), random.random_range(0..2));
    rows.iter_mut().enumerate().for_each(|(at, row)| row.truncate(at + diagonal));
    (delimited(random, &labelled(rows, &graph, "ms", on_top, on_side)), graph.scores())
}

fn aligned(random: &mut StdRng) -> Written {
    let (rows, graph) = matrix(random, true, true, &["", "", "-"]);
    let to_right = random.random_bool(0.5);
    let pad = |cell: &String| if to_right { format!("{cell:>12}") } else { format!("{cell:<12}") };
    let line = |row: &Vec<String>| row.iter().map(pad).collect::<String>().trim_end().to_owned();
    (saved(random, &rows.iter().map(|row| line(row) + "\n").collect::<String>()), graph.scores())
}

/// An edge list or a matrix with all its names.
fn any_table(random: &mut StdRng) -> (Rows, Graph) {
    if random.random_bool(0.5) {
        return matrix(random, true, true, &["", "-"]);
    }
    let graph = Graph::random(random);
    (edge_rows(random, &graph), graph)
}

fn pasted(random: &mut StdRng) -> Written {
    let (rows, graph) = any_table(random);
    let rule = |joint| vec!["---"; rows[0].len()].join(joint);
    let (border, top, rule, end) = match random.random_range(0..3) {
        0 => ("|", String::new(), format!("|{}|", rule("|")), String::new()),
        1 => ("", String::new(), rule("+"), format!("({} rows)\n", rows.len() - 1)),
        _ => {
            let rule = format!("+{}+", rule("+"));
            ("|", format!("{rule}\n"), rule.clone(), format!("{rule}\n2 rows in set (0.01 sec)\n"))
        }
    };
    let line = |row: &Vec<String>| format!("{border} {} {border}\n", row.join(" | "));
    let body: String = rows[1..].iter().map(line).collect();
    (saved(random, &format!("{top}{}{rule}\n{body}{end}", line(&rows[0]))), graph.scores())
}

fn form(random: &mut StdRng) -> Written {
    let graph = Graph::random(random);
    let mut rows = labelled(grid(random, &graph, ""), &graph, "Your name", true, true);
    rows[0][1..].iter_mut().for_each(|name| *name = format!("How much effort? [{name}]"));
    // Those who give no scores do not answer.
    rows.retain(|row| row[1..].iter().any(|cell| !cell.is_empty()));
    rows[1..].shuffle(random);
    for (at, row) in rows.iter_mut().enumerate() {
        row.insert(0, if at == 0 { "Timestamp".into() } else { format!("2026/03/01 10:{at:02}") });
        row.push(if at == 0 { "Comments".into() } else { pick(random, &["", "all fine"]).into() });
    }
    (delimited(random, &rows), graph.scores())
}

fn sheet(random: &mut StdRng) -> Written {
    let (on_top, on_side) = (random.random_bool(0.5), random.random_bool(0.5));
    let (rows, graph) = matrix(random, on_top, on_side, &[""]);
    // A sheet without names whose first row and column are empty is that of a smaller graph.
    if rows[0].iter().chain(rows.iter().map(|row| &row[0])).all(String::is_empty) {
        return sheet(random);
    }
    let cell = |cell: &String| match cell.is_empty() || cell.parse::<f64>().is_ok() {
        true => cell.clone(),
        false => format!("'{cell}"),
    };
    let line = |row: &Vec<String>| row.iter().map(cell).collect::<Vec<_>>().join(",") + "\n";
    (workbook(&[("scores", &rows.iter().map(line).collect::<String>())]), graph.scores())
}

fn json_number(cell: Option<f64>) -> String {
    cell.map_or("NaN".into(), |it| if it.is_finite() { it.to_string() } else { "Infinity".into() })
}

fn joined<T>(items: impl IntoIterator<Item = T>, write: impl FnMut(T) -> String) -> String {
    items.into_iter().map(write).collect::<Vec<_>>().join(", ")
}

fn pandas(random: &mut StdRng) -> Written {
    let graph = Graph::random(random);
    let (edges, name) = (graph.edges(), |node: usize| format!("\"{}\"", graph.names[node]));
    let column = |cell: &dyn Fn(&(usize, usize, f64)) -> String| {
        joined(edges.iter().enumerate(), |(at, edge)| format!("\"{at}\": {}", cell(edge)))
    };
    let json = match random.random_range(0..3) {
        0 => {
            let names = joined(0..graph.names.len(), name);
            let row = |row: &Vec<_>| format!("[{}]", joined(row.iter().copied(), json_number));
            let data = joined(&graph.cells, row);
            format!(r#"{{"columns": [{names}], "index": [{names}], "data": [{data}]}}"#)
        }
        1 => {
            let data = joined(&edges, |&(from, to, value)| {
                format!("[{}, {}, {}]", name(to), name(from), json_number(Some(value)))
            });
            let index = joined(0..edges.len(), |at| at.to_string());
            format!(r#"{{"columns": ["dst", "src", "rtt"], "index": [{index}], "data": [{data}]}}"#)
        }
        _ => format!(
            r#"{{"to": {{{}}}, "from": {{{}}}, "rtt": {{{}}}}}"#,
            column(&|edge| name(edge.1)),
            column(&|edge| name(edge.0)),
            column(&|edge| json_number(Some(edge.2)))
        ),
    };
    (saved(random, &json), graph.scores())
}

fn with_mirror(mut scores: Scores) -> Scores {
    scores.extend(scores.clone().into_iter().map(|((from, to), value)| ((to, from), value)));
    scores
}

fn networkx(random: &mut StdRng) -> Written {
    let graph = Graph::random(random);
    let (edges, name) = (graph.edges(), |node: usize| format!("\"{}\"", graph.names[node]));
    let weight = |value| format!("\"weight\": {}", json_number(Some(value)));
    if random.random_bool(0.5) {
        let nodes = joined(0..graph.names.len(), |node| {
            let own = edges.iter().filter(|edge| edge.0 == node);
            let scores =
                joined(own, |&(_, to, value)| format!("{}: {{{}}}", name(to), weight(value)));
            format!("{}: {{{scores}}}", name(node))
        });
        return (saved(random, &format!("{{{nodes}}}")), graph.scores());
    }
    let is_directed = graph.half == Half::Both;
    let nodes = joined(0..graph.names.len(), |node| format!("{{\"id\": {}}}", name(node)));
    let links = joined(&edges, |&(from, to, value)| {
        format!(r#"{{{}, "source": {}, "target": {}}}"#, weight(value), name(from), name(to))
    });
    let json = format!(r#"{{"directed": {is_directed}, "nodes": [{nodes}], "links": [{links}]}}"#);
    (saved(random, &json), if is_directed { graph.scores() } else { with_mirror(graph.scores()) })
}

fn market(random: &mut StdRng) -> Written {
    let graph = Graph::random(random).unnamed();
    let (size, is_symmetric) = (graph.names.len(), graph.half == Half::Lower);
    let symmetry = if is_symmetric { "symmetric" } else { "general" };
    let mut file = "%%MatrixMarket matrix ".to_owned();
    if random.random_bool(0.5) {
        file += &format!("coordinate real {symmetry}\n%\n{size} {size} {}\n", graph.edges().len());
        for (from, to, value) in graph.edges() {
            file += &format!("{} {} {value}\n", from + 1, to + 1);
        }
    } else {
        file += &format!("array real {symmetry}\n{size} {size}\n");
        for column in 0..size {
            for row in graph.cells.iter().skip(if is_symmetric { column } else { 0 }) {
                file += &format!("{}\n", row[column].unwrap_or(f64::NAN));
            }
        }
    }
    (saved(random, &file), if is_symmetric { with_mirror(graph.scores()) } else { graph.scores() })
}

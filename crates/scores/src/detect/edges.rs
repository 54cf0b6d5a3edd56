//! Proposes edge lists: one score a row, under a header or none.

use std::collections::HashSet;

use super::columns::Titled;
use super::layout::{Reading, Support};
use super::{ColumnRole, Edges, Format, Head, Layout, Shape, TextRow, columns, head, titles};
use crate::error::{Reason, Result, listed};
use crate::values::number;
use crate::{Columns, Delimiter, values};

/// With more columns than this, and no titles that are understood, a table is hardly an edge list.
const WIDEST: usize = 5;

pub(super) fn propose(head: &Head<'_>, titles: usize) -> Vec<Reading> {
    let reading = |header: Option<&TextRow>, preamble, support| Reading {
        support,
        is_matrix: false,
        has_header: header.is_some(),
        layout: layout(head, header, preamble),
    };
    if let Some((header, preamble, support)) = known_header(head) {
        return vec![reading(Some(&header), preamble, support)];
    }
    let (first, rest) = (&head.rows[titles], &head.rows[titles + 1..]);
    let (as_header, as_score) = match head.options.header {
        _ if head.source == Format::JsonObjects => (Some(Support::Plausible), None),
        Some(true) => (Some(Support::Plausible), None),
        Some(false) => (None, Some(Support::Plausible)),
        None => first_row(head, titles),
    };
    let with = as_header.map(|it| reading(Some(first), titles + 1, it.min(fit(head, rest))));
    let without = as_score.map(|it| reading(None, titles, it.min(fit(head, &head.rows[titles..]))));
    with.into_iter().chain(without).collect()
}

/// How well `rows` would do as an edge list, whose first two columns name nodes.
fn fit(head: &Head<'_>, rows: &[TextRow]) -> Support {
    let margin = head::margin(rows);
    let is_name = |cell: &str| match number::value(cell) {
        Some(number) => number.fract() == 0.0,
        None => !cell.is_empty() && !values::is_measure(cell),
    };
    if head.options.columns.is_some() {
        Support::Plausible
    } else if head::width(rows) - margin > WIDEST {
        Support::Remote
    } else if rows.iter().all(|row| is_name(row.cell(margin)) && is_name(row.cell(margin + 1))) {
        Support::Plausible
    } else {
        Support::Faint
    }
}

/// Whether a title of `header` is found again in `body`, as only a name would be.
fn recurs(head: &Head<'_>, header: &TextRow, body: &[TextRow]) -> bool {
    let titles: HashSet<_> = header.cells().filter(|cell| head.is_word(cell)).collect();
    let mut rows = head::sample(body).iter().filter(|row| !row.repeats(header));
    rows.any(|row| row.cells().any(|cell| titles.contains(cell)))
}

/// The header whose titles are understood, the number of rows above the scores, and its support.
fn known_header(head: &Head<'_>) -> Option<(TextRow, usize, Support)> {
    if head.options.header == Some(false) && head.source != Format::JsonObjects {
        return None;
    }
    let support = |row: &TextRow, body: &[TextRow]| {
        let is_given = head.options.columns.as_ref().is_some_and(|it| it.are_named_in(row));
        if is_given || titles::is_usual_header(row) {
            let has_score = row.cells().any(|cell| titles::usual(cell) == Some(ColumnRole::Score));
            let is_stated = is_given || has_score || !recurs(head, row, body);
            return Some(if is_stated { Support::Stated } else { Support::Likely });
        }
        let is_worded = !row.has_number()
            && titles::name_both_ends(row.cells(), titles::role)
            && !recurs(head, row, body);
        is_worded.then_some(Support::Likely)
    };
    let widest = head.rows.last().map_or(0, TextRow::len);
    for (at, row) in head::sample(head.rows).iter().enumerate() {
        let body = &head.rows[at + 1..];
        // Between spaces, a sentence about scores from here to there has such words too.
        let is_sentence = head.is_spaced() && row.len() > widest.max(3) && row.cell(0) != "from";
        let is_score = |above: &TextRow| {
            above.filled() >= 3 && above.width() == row.width() && above.has_number()
        };
        if let Some(support) = support(row, body).filter(|_| !is_sentence) {
            if head.rows[..at].iter().any(is_score) {
                break;
            }
            return Some((row.clone(), at + 1, support));
        }
    }
    // A header such as `# from to score`, as SNAP and NumPy write it.
    head.comments.iter().rev().find_map(|comment| {
        let first = comment.cell(0).trim_start_matches(['#', '%']);
        let stands_alone = first.is_empty() && head.is_spaced();
        let cells = [first].into_iter().chain(comment.cells().skip(1));
        let header = TextRow::new(comment.line, cells.skip(stands_alone.into()));
        let fits = header.width() == head.rows[0].width();
        let support = support(&header, head.rows).filter(|_| fits)?;
        Some((header, 0, support))
    })
}

/// What speaks for the row at `at` being a header of unknown titles, and for its being a score.
fn first_row(head: &Head<'_>, at: usize) -> (Option<Support>, Option<Support>) {
    const HEADER: (Option<Support>, Option<Support>) = (Some(Support::Plausible), None);
    const SCORE: (Option<Support>, Option<Support>) = (None, Some(Support::Plausible));
    const EITHER: (Option<Support>, Option<Support>) = (HEADER.0, SCORE.1);

    let (row, body) = (&head.rows[at], head::sample(&head.rows[at + 1..]));
    // Row numbers have no title.
    let is_indexed = row.cell(0).is_empty() && row.filled() == 3;
    let telling = if is_indexed { &head.rows[at..=at] } else { head::sample(&head.rows[at..]) };
    let used = head::used_columns(telling);
    let [scorer, scored, score] = match head.options.columns.as_ref().map(Columns::positions) {
        Some([Some(scorer), Some(scored), Some(score)]) => [scorer, scored, score],
        Some(_) => return HEADER,
        // Alone in the file, a word is more likely a bad score than a title.
        None if body.is_empty() => return SCORE,
        None => [0, 1, 2].map(|nth| used.get(nth).or(used.last()).copied().unwrap_or(0)),
    };
    let (ends, cell) = ([scorer, scored].map(|column| row.cell(column)), row.cell(score));
    if head.is_word(cell) {
        return if row.has_number() && head.options.columns.is_none() { SCORE } else { HEADER };
    }
    let names = [head::column(body, scorer), head::column(body, scored)].concat();
    let are_all = |test: fn(&str) -> bool| names.iter().all(|name| test(name));
    // pandas numbers the columns that have no titles.
    let numbered: Vec<_> = row.cells().skip_while(|cell| cell.is_empty()).collect();
    let is_numbered = numbered == ["0", "1", "2"]
        && (ends[0].is_empty() || are_all(|name| !number::is_number(name)));
    if is_numbered && !body.is_empty() {
        return HEADER;
    }
    if body.is_empty() || ends.iter().any(|end| names.contains(end) || number::is_number(end)) {
        return SCORE;
    }
    let are_titles = ends.iter().all(|end| titles::is_generic(end));
    let is_unlike = are_all(number::is_whole) && body.len() > 1;
    let is_failure = !number::is_number(cell) && head.values.is_score(cell) && !row.has_number();
    let recurs = |name: &&str| names.iter().filter(|other| *other == name).count() > 1;
    if cell == "0" && (are_titles || ends == ["", ""]) {
        HEADER
    } else if are_titles || is_unlike && !ends.contains(&"") || is_failure {
        EITHER
    } else if body.len() < head::HEAD_ROWS && body.len() > 1 && names.iter().all(recurs) {
        // Everyone else is met twice. A year makes this more like a title.
        let is_year = cell.parse().is_ok_and(|year: u32| (1990..2100).contains(&year));
        if is_year { EITHER } else { (Some(Support::Faint), SCORE.1) }
    } else {
        SCORE
    }
}

fn layout(head: &Head<'_>, header: Option<&TextRow>, preamble: usize) -> Result<Layout> {
    let body = head::sample(&head.rows[preamble..]);
    let header = header.map(|header| align(head, header, body));
    let mut warnings = Vec::new();
    let given = head.options.columns.as_ref();
    let (columns, is_direction_assumed) = match (given, &header) {
        (Some(given), _) => (given.find(header.as_ref().unwrap_or_else(|| &body[0]))?, false),
        (None, Some(header)) if header.filled() > 1 || !header.has_number() => {
            Titled { head, header, body }.pick()?
        }
        (None, _) => (by_position(head, preamble, &mut warnings)?, false),
    };
    let unit_column = columns::unit_column(header.as_ref(), body, columns[2]);
    let unit_column = unit_column.filter(|column| !columns.contains(column));
    let needed = 1 + columns.into_iter().max().unwrap_or(0);
    let (min_cells, max_cells) = match &header {
        _ if head.source == Format::Workbook => (0, usize::MAX),
        _ if given.is_some() => (needed, usize::MAX),
        Some(header) => (needed, header.len()),
        // A failed test has no unit.
        None if unit_column.is_some() => (needed, median(body, TextRow::len)),
        None => (median(body, TextRow::width).max(needed), median(body, TextRow::len).max(needed)),
    };
    let status_column = header.as_ref().and_then(columns::status_column);
    let shape = Shape::Edges(Edges {
        columns,
        unit_column,
        status_column: status_column.filter(|column| !columns.contains(column)),
        type_column: header.as_ref().and_then(|header| columns::type_column(header, body)),
        is_direction_assumed,
        min_cells,
        max_cells: max_cells.max(unit_column.map_or(0, |column| column + 1)),
    });
    Ok(Layout { shape, header, preamble, warnings })
}

/// R's `write.table` numbers the rows and gives that column no title, not even an empty one.
fn align(head: &Head<'_>, header: &TextRow, body: &[TextRow]) -> TextRow {
    let is_numbered = head::are_distinct(&head::column(body, 0))
        && body.iter().all(|row| row.width() == header.len() + 1 && number::is_whole(row.cell(0)));
    // Between commas, `1,2,3,5` may as well be a score of 3,5.
    let may_be_decimal = head.source == Format::Delimited(Delimiter::Comma)
        && body.iter().all(|row| row.cells().skip(header.len() - 1).all(number::is_whole));
    let has_unit = columns::unit_column(None, body, header.len() - 1).is_some();
    if is_numbered && !body.is_empty() && !may_be_decimal && !has_unit {
        return TextRow::new(header.line, [""].into_iter().chain(header.cells()));
    }
    header.clone()
}

fn median(rows: &[TextRow], measure: fn(&TextRow) -> usize) -> usize {
    let mut sizes: Vec<_> = rows.iter().map(measure).collect();
    sizes.sort_unstable();
    sizes.get(sizes.len().saturating_sub(1) / 2).copied().unwrap_or(0)
}

/// The first three columns, as SNAP and KONECT have them.
fn by_position(head: &Head<'_>, preamble: usize, warnings: &mut Vec<String>) -> Result<[usize; 3]> {
    let (above, body) = (&head.rows[..preamble], head::sample(&head.rows[preamble..]));
    let first = body.first().ok_or_else(|| Reason::Blank.anywhere())?;
    // Between spaces, a header such as `Target IP  Format IP  RTT` passes for a title.
    if let Some(title) = above.last() {
        let mut ends =
            title.cells().filter_map(titles::usual).filter(|&role| role != ColumnRole::Score);
        if ends.next() == Some(ColumnRole::Scored) && ends.any(|role| role == ColumnRole::Scorer) {
            return Err(Reason::WhichColumns(listed(first.cells())).at(title.line));
        }
    }
    let margin = head::margin(body);
    let longest = body.iter().map(TextRow::len).max().unwrap_or(0);
    let has_unit = columns::unit_column(None, body, margin + 2).is_some();
    let extra = margin + 3 + usize::from(has_unit);
    match median(body, TextRow::width).saturating_sub(extra) {
        _ if longest <= margin + 1 => return Err(Reason::OneColumn.at(first.line)),
        _ if longest == margin + 2 => {
            return Err(Reason::NoScoreColumn(listed(first.cells())).at(first.line));
        }
        0 => {}
        1 if body.iter().all(|row| columns::is_time(row.cell(extra))) => {}
        1 => warnings.push(
            "there is no header, so took the first three columns as from, to and score and left \
             out the fourth; --columns picks others"
                .into(),
        ),
        _ => return Err(Reason::WhichColumns(listed(first.cells())).at(first.line)),
    }
    // Numbers with gaps among them, or in rows of many lengths, are a sparse matrix.
    let is_nameless = |row: &TextRow| {
        row.has_number() && [margin, margin + 1].iter().any(|&it| ["", "-"].contains(&row.cell(it)))
    };
    let widths: HashSet<_> = above.iter().chain(body).map(TextRow::width).collect();
    let is_sparse = body.iter().any(is_nameless) || widths.len() > 3;
    if is_sparse && !body.iter().any(|row| head.is_word(row.cell(margin + 1))) {
        return Err(Reason::WhichShape.at(first.line));
    }
    Ok([margin, margin + 1, margin + 2])
}

//! Proposes lists of links: two nodes a row, and no score.

use super::layout::{Reading, Support};
use super::{ColumnRole, Format, Head, Layout, Shape, TextRow, head, titles};
use crate::values::number;

/// `None` if the rows hold anything that could be a score.
pub(super) fn propose(head: &Head<'_>) -> Option<Vec<Reading>> {
    let is_title = |row: &&TextRow| {
        row.filled() == 1 || head.is_spaced() && row.len() > 3 && !row.has_number()
    };
    let above = head.rows.iter().take_while(is_title).count();
    let (first, body) = head::sample(&head.rows[above..]).split_first()?;
    let ends = ends(first, body)?;
    let choices = match head.options.header {
        _ if head.source == Format::JsonObjects => &[true][..],
        Some(true) => &[true],
        Some(false) => &[false],
        None => could_be_header(first, body, ends),
    };
    let reading = |&has_header: &bool| Reading {
        support: Support::Plausible,
        is_matrix: false,
        has_header,
        layout: Ok(Layout {
            shape: Shape::Links(ends),
            header: has_header.then(|| first.clone()),
            preamble: above + usize::from(has_header),
            warnings: Vec::new(),
        }),
    };
    Some(choices.iter().map(reading).collect())
}

/// The columns of the two ends, if any others are titled as no scores, as Gephi's `Type` is.
fn ends(first: &TextRow, body: &[TextRow]) -> Option<[usize; 2]> {
    let used = head::used_columns(std::slice::from_ref(first));
    let titled = |role| used.iter().copied().find(|&it| titles::role(first.cell(it)) == Some(role));
    let ends = match (titled(ColumnRole::Scorer), titled(ColumnRole::Scored), &used[..]) {
        (Some(from), Some(to), _) => [from, to],
        (.., &[from, to]) if head::width(body) <= to + 1 => [from, to],
        _ => return None,
    };
    let is_spare = |&column: &usize| {
        titles::is_no_score(first.cell(column))
            || body.iter().all(|row| row.cell(column).is_empty())
    };
    used.iter().filter(|column| !ends.contains(column)).all(is_spare).then_some(ends)
}

/// The answers that fit.
fn could_be_header(first: &TextRow, body: &[TextRow], ends: [usize; 2]) -> &'static [bool] {
    let names = ends.map(|column| head::column(body, column)).concat();
    let cells = ends.map(|column| first.cell(column));
    if titles::is_usual_header(first) {
        &[true]
    } else if cells.iter().any(|cell| names.contains(cell) || number::is_number(cell)) {
        &[false]
    } else if cells.iter().all(|cell| titles::is_generic(cell))
        || !names.is_empty() && names.iter().all(|name| number::is_whole(name))
    {
        &[true]
    } else {
        &[true, false]
    }
}

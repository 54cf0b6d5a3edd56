//! Matrix Market files, whose first line declares their layout and symmetry.

use super::text::{Lines, Text};
use crate::detect::{Format, TextRow, layout};
use crate::error::{Reason, Result};
use crate::reader::Reader;
use crate::{ReadOptions, Table, limits};

pub(crate) fn opens(opening: &str) -> bool {
    let start = opening.trim_start().trim_start_matches('%').get(.."MatrixMarket".len());
    opening.trim_start().starts_with('%')
        && start.is_some_and(|start| start.eq_ignore_ascii_case("MatrixMarket"))
}

/// What the first line declares.
struct Banner {
    /// Every cell is listed, a column at a time, without its place.
    is_dense: bool,
    is_symmetric: bool,
}

impl Banner {
    fn parse(line: &str) -> std::result::Result<Self, &'static str> {
        let line = line.to_lowercase();
        let words: Vec<_> = line.split_whitespace().skip(1).collect();
        match words[..] {
            ["matrix", _, "pattern", _] => Err("is a pattern, which has links but no score column"),
            [
                "matrix",
                layout @ ("coordinate" | "array"),
                "real" | "integer" | "double",
                symmetry @ ("general" | "symmetric"),
            ] => Ok(Self { is_dense: layout == "array", is_symmetric: symmetry == "symmetric" }),
            _ => Err("must be a real or integer matrix, general or symmetric"),
        }
    }

    /// The side and the number of entries, from the line that follows the comments.
    fn size(&self, cells: &[&str]) -> std::result::Result<(usize, usize), &'static str> {
        let numbers: Option<Vec<usize>> = cells.iter().map(|cell| cell.parse().ok()).collect();
        match (numbers.as_deref(), self.is_dense) {
            (Some([rows, columns, ..]), _) if rows != columns => {
                Err("is not square, so its rows and columns are not the same nodes")
            }
            (Some(&[side, _, entries]), false) => Ok((side, entries)),
            (Some(&[side, _]), true) if side <= limits::MATRIX_SIDE => {
                Ok((side, if self.is_symmetric { side * (side + 1) / 2 } else { side * side }))
            }
            _ => Err("has no usable line of sizes"),
        }
    }
}

pub(crate) fn read(text: &mut Text<'_>, options: &ReadOptions) -> Result<Table> {
    let (first, banner) = loop {
        match text.next_line()? {
            Some((_, line)) if line.trim().is_empty() => {}
            Some((number, line)) => break (number, Banner::parse(line)),
            None => return Err(Reason::Blank.anywhere()),
        }
    };
    let banner = banner.map_err(|problem| Reason::Market(problem).at(first))?;
    let direction = layout::direction(options.is_transposed());
    let (mut options, titles) = options.for_cells();
    options.undirected |= banner.is_symmetric;
    let mut reader = Reader::new(Format::Market, &options)?;
    let mut record = TextRow::new(first, titles);
    reader.push(&record)?;
    let (mut size, mut entries, mut row, mut column) = (None, 0, 1, 1);
    while let Some((number, line)) = text.next_line()? {
        let cells = line.split_ascii_whitespace();
        if cells.clone().next().is_none_or(|first| first.starts_with('%')) {
            continue;
        }
        let Some((side, _)) = size else {
            let declared = banner.size(&cells.collect::<Vec<_>>());
            size = Some(declared.map_err(|problem| Reason::Market(problem).at(number))?);
            continue;
        };
        record.reset(number);
        if banner.is_dense {
            [row, column].iter().for_each(|node: &usize| record.push(&node.to_string()));
            (row, column) = match row < side {
                true => (row + 1, column),
                false => (if banner.is_symmetric { column + 1 } else { 1 }, column + 1),
            };
        }
        cells.for_each(|cell| record.push(cell));
        reader.push(&record)?;
        entries += 1;
    }
    if size.is_some_and(|(_, declared)| declared != entries) {
        return Err(Reason::Market("does not have as many entries as it declares").anywhere());
    }
    let mut table = reader.finish()?;
    let kind = if banner.is_symmetric { "symmetric" } else { "unlabelled" };
    table.report.shape = format!("{kind} matrix, {direction}");
    Ok(table)
}

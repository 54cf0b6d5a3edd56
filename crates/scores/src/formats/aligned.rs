//! A matrix aligned with spaces, in which only its place on the line shows that a cell is blank.

use std::collections::HashSet;

use super::pasted;
use super::text::Excerpt;
use crate::limits;

/// How many lines above the table may be titles.
const TITLES: usize = 4;

/// The columns of an aligned table.
pub(crate) struct Alignment {
    first_line: u32,
    /// Where each column starts, in characters.
    starts: Vec<usize>,
}

/// The words of `line`, each with the place where it starts, in characters.
fn words(line: &str) -> impl Iterator<Item = (usize, &str)> {
    let placed = line.trim_end().split(' ').scan(0, |next, word| {
        let start = *next;
        *next += word.chars().count() + 1;
        Some((start, word))
    });
    placed.filter(|(_, word)| !word.is_empty())
}

impl Alignment {
    /// The alignment of `text`, if it shows blank cells and they spare or include a whole diagonal.
    /// Uneven spacing in other files does not do that by chance.
    pub(crate) fn find(text: &str) -> Option<Self> {
        if text.len() >= limits::LINE_BYTES || text.contains(['\t', '"']) {
            return None;
        }
        let is_remark = |line: &str| line.is_empty() || line.starts_with(['#', '%']);
        let mut lines = Vec::from_iter(Excerpt::new(text));
        lines.retain(|(_, line)| !is_remark(line.trim()) && !pasted::is_decoration(line));
        (0..=TITLES).find_map(|titles| Self::of(lines.get(titles..)?))
    }

    fn of(lines: &[(u32, &str)]) -> Option<Self> {
        let mut is_inked = Vec::new();
        for (start, word) in lines.iter().flat_map(|(_, line)| words(line)) {
            let end = start + word.chars().count();
            is_inked.resize(is_inked.len().max(end), false);
            is_inked[start..end].fill(true);
        }
        let opens = |&at: &usize| is_inked[at] && (at == 0 || !is_inked[at - 1]);
        let starts: Vec<_> = (0..is_inked.len()).filter(opens).collect();
        let (height, width) = (lines.len(), starts.len());
        if height < 3 || height.abs_diff(width) > 1 {
            return None;
        }
        let alignment = Self { first_line: lines[0].0, starts };
        let rows = lines.iter().map(|(number, line)| alignment.cut(*number, line));
        let rows = rows.collect::<Option<Vec<_>>>()?;
        let has_hole = |row: &Vec<&str>| {
            row.iter().rev().skip_while(|cell| cell.is_empty()).any(|cell| cell.is_empty())
        };
        // The diagonal ends in the last cell, whichever sides have names.
        let diagonal = rows.iter().rev().zip((0..width).rev()).map(|(row, column)| row[column]);
        let diagonal: Vec<_> = diagonal.take(height.max(width) - 1).collect();
        let is_even =
            diagonal.iter().filter(|cell| !cell.is_empty()).collect::<HashSet<_>>().len() < 2;
        (is_even && rows[1..].iter().any(has_hole)).then_some(alignment)
    }

    /// The cells of line `number`, unless it is above the table or does not fit its columns.
    pub(crate) fn cut<'a>(&self, number: u32, line: &'a str) -> Option<Vec<&'a str>> {
        if number < self.first_line || line.trim().is_empty() {
            return None;
        }
        let mut cells = vec![""; self.starts.len()];
        for (start, word) in words(line) {
            let cell = &mut cells[self.starts.partition_point(|&it| it <= start).checked_sub(1)?];
            if !std::mem::replace(cell, word).is_empty() {
                return None;
            }
        }
        Some(cells)
    }
}

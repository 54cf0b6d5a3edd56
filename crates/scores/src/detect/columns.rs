//! Which columns of an edge list hold the scorer, the scored node and the score.

use std::collections::HashSet;

use super::titles::simplified;
use super::{ColumnRole, Head, TextRow, head, titles};
use crate::Columns;
use crate::error::{Reason, Result, listed, quoted};
use crate::values::Unit;

/// Whether `cell` is a date, a time of day, or seconds or less since 1970.
pub(super) fn is_time(cell: &str) -> bool {
    let digits = cell.bytes().take_while(u8::is_ascii_digit).count();
    let marks = |mark| cell.matches(mark).count();
    match cell.as_bytes().get(digits) {
        None | Some(b'.') if digits >= 9 => true,
        Some(b'-' | b'/' | b'.') if digits > 0 => ['-', '/', '.'].map(marks).contains(&2),
        next => digits > 0 && next == Some(&b':'),
    }
}

/// The rows of an edge list under their titles.
pub(super) struct Titled<'a> {
    pub(super) head: &'a Head<'a>,
    pub(super) header: &'a TextRow,
    pub(super) body: &'a [TextRow],
}

impl Titled<'_> {
    /// Picks the columns of the scorer, the scored node and the score by their titles, and then by
    /// what they hold. Also returns whether the direction had to be assumed.
    pub(super) fn pick(&self) -> Result<([usize; 3], bool)> {
        let among = self.among();
        let titles = listed(among.iter().map(|&column| self.header.cell(column)));
        let refuse = |reason: fn(String) -> Reason| reason(titles.clone()).at(self.header.line);
        if among.len() == 1 {
            return Err(Reason::OneColumn.at(self.header.line));
        }
        let is_useful = |&&column: &&usize| !titles::is_no_score(self.header.cell(column));
        if 1 + among.iter().skip(1).filter(is_useful).count() < 3 {
            return Err(refuse(Reason::NoScoreColumn));
        }
        let [scorer, scored, score] = [ColumnRole::Scorer, ColumnRole::Scored, ColumnRole::Score]
            .map(|role| self.with_role(role, &among).ok_or_else(|| refuse(Reason::WhichColumns)));
        let (scorer, scored, titled_score) = (scorer?, scored?, score?);
        let mut rest = among.clone();
        rest.retain(|&column| ![scorer, scored, titled_score].contains(&Some(column)));
        let score = match titled_score {
            None if among.len() == 3 => self.last_or_only_number(&rest),
            None => self.only_number(&rest),
            titled => titled,
        };
        rest.retain(|&column| Some(column) != score && Some(column) != self.unit_column(score));
        // What is left goes in order, if there is no more than is needed.
        let is_exact = rest.len() == usize::from(scorer.is_none()) + usize::from(scored.is_none());
        let is_direction_assumed = scorer.is_none() && scored.is_none();
        let is_sure = among.len() == 3 || self.unit_column(score).is_some();
        let mut rest = rest.into_iter().filter(|_| is_exact && is_sure);
        match [scorer.or_else(|| rest.next()), scored.or_else(|| rest.next()), score] {
            [_, _, Some(score)] if self.is_no_score(score) => Err(refuse(Reason::NoScoreColumn)),
            [Some(from), Some(to), Some(score)] if !self.is_date(from) && !self.is_date(to) => {
                Ok(([from, to, score], is_direction_assumed))
            }
            _ => Err(refuse(Reason::WhichColumns)),
        }
    }

    /// A column without a title is a margin, or the row numbers that R and pandas add.
    fn among(&self) -> Vec<usize> {
        let mut among = head::used_columns(std::slice::from_ref(self.header));
        if among.len() < 3 {
            let untitled = self.header.width()..self.header.len();
            among.extend(head::used_columns(self.body).iter().filter(|it| untitled.contains(it)));
        }
        among
    }

    /// The column with `role`, if there is one; the outer `None` if there are several.
    fn with_role(&self, role: ColumnRole, among: &[usize]) -> Option<Option<usize>> {
        let having = |read: fn(&str) -> Option<ColumnRole>| -> Vec<usize> {
            among.iter().copied().filter(|&it| read(self.header.cell(it)) == Some(role)).collect()
        };
        match (&having(titles::usual)[..], &having(titles::role)[..]) {
            (&[column], _) => Some(Some(column)),
            ([_, _, ..], _) => None,
            // Of `rtt` and `errors`, knowing one word does not make it the score.
            (_, &[column]) if role != ColumnRole::Score || among.len() == 3 => Some(Some(column)),
            _ => Some(None),
        }
    }

    fn is_no_score(&self, column: usize) -> bool {
        titles::is_no_score(self.header.cell(column)) || self.is_date(column)
    }

    fn is_date(&self, column: usize) -> bool {
        let title = simplified(self.header.cell(column));
        ["time", "when", "date", "timestamp"].contains(&title.as_str()) && self.holds_times(column)
    }

    fn holds_times(&self, column: usize) -> bool {
        !self.body.is_empty() && self.body.iter().all(|row| is_time(row.cell(column)))
    }

    fn holds_numbers(&self, column: usize) -> bool {
        let values = self.head.values;
        let is_status = status_column(self.header) == Some(column);
        let is_number = |cell| values.is_score(cell) && !(is_status && values.is_failed(cell));
        self.head.holds_scores(self.body, column)
            && self.body.iter().any(|row| is_number(row.cell(column)))
    }

    fn only_number(&self, columns: &[usize]) -> Option<usize> {
        let mut numbers = columns.iter().copied().filter(|&column| {
            let title = self.header.cell(column);
            self.holds_numbers(column)
                && !self.is_no_score(column)
                && !titles::is_incidental(title)
                && (titles::role(title) == Some(ColumnRole::Score) || !self.holds_times(column))
        });
        numbers.next().filter(|_| numbers.next().is_none())
    }

    /// The last of `columns`, unless it shares its words with another and so holds names.
    fn last_or_only_number(&self, columns: &[usize]) -> Option<usize> {
        let &last = columns.last()?;
        let words: HashSet<_> =
            head::column(self.body, last).into_iter().filter(|it| self.head.is_word(it)).collect();
        let is_shared = |row: &TextRow| (0..last).any(|column| words.contains(row.cell(column)));
        let holds_names = !self.holds_numbers(last) && self.body.iter().any(is_shared);
        self.only_number(columns).filter(|_| holds_names).or(Some(last))
    }

    fn unit_column(&self, score: Option<usize>) -> Option<usize> {
        unit_column(Some(self.header), self.body, score?)
    }
}

/// The column that gives the unit of the one at `score`: the next, or the one titled so.
pub(super) fn unit_column(
    header: Option<&TextRow>,
    body: &[TextRow],
    score: usize,
) -> Option<usize> {
    let is_titled = |title: &str| ["unit", "units"].contains(&simplified(title).as_str());
    let titled = header.and_then(|header| header.cells().position(is_titled));
    [score + 1].into_iter().chain(titled).find(|&column| {
        let filled = body.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty());
        2 * filled.clone().filter(|cell| Unit::parse(cell).is_some()).count() > filled.count()
    })
}

pub(super) fn status_column(header: &TextRow) -> Option<usize> {
    let titles = ["status", "result", "outcome", "error"];
    header.cells().position(|title| titles.contains(&simplified(title).as_str()))
}

/// The column in which Gephi calls each edge `Directed` or `Undirected`.
pub(super) fn type_column(header: &TextRow, body: &[TextRow]) -> Option<usize> {
    let column = header.cells().position(|title| simplified(title) == "type")?;
    let is_type = |cell: &str| ["directed", "undirected"].contains(&&*cell.to_ascii_lowercase());
    body.iter().any(|row| is_type(row.cell(column))).then_some(column)
}

impl Columns {
    /// Whether some column is given by name, and `row` has every such name.
    pub(crate) fn are_named_in(&self, row: &TextRow) -> bool {
        let mut names = self.0.iter().filter(|part| position(part).is_none()).peekable();
        names.peek().is_some() && names.all(|name| !matches(row, name).is_empty())
    }

    /// Each column that is given by position.
    pub(super) fn positions(&self) -> [Option<usize>; 3] {
        self.0.each_ref().map(|part| position(part))
    }

    /// Finds the columns in `first`, the first row of a table.
    pub(super) fn find(&self, first: &TextRow) -> Result<[usize; 3]> {
        let titles = || listed(first.cells());
        let find = |part: &String| match (position(part), &matches(first, part)[..]) {
            (Some(column), _) if column < first.len() => Ok(column),
            (_, &[column]) => Ok(column),
            (_, []) => Err(Reason::NoSuchColumn(quoted(part), titles()).at(first.line)),
            _ => Err(Reason::WhichColumns(titles()).at(first.line)),
        };
        let [scorer, scored, score] = [find(&self.0[0])?, find(&self.0[1])?, find(&self.0[2])?];
        if scorer == scored || scorer == score || scored == score {
            return Err(Reason::SameColumn.anywhere());
        }
        Ok([scorer, scored, score])
    }
}

fn position(part: &str) -> Option<usize> {
    part.parse::<usize>().ok()?.checked_sub(1)
}

/// The columns titled exactly `name`, or failing that, nearly.
fn matches(header: &TextRow, name: &str) -> Vec<usize> {
    let columns = || 0..header.width();
    let exact: Vec<_> = columns().filter(|&column| header.cell(column) == name).collect();
    let name = simplified(name);
    if !exact.is_empty() || name.is_empty() {
        return exact;
    }
    columns().filter(|&column| simplified(header.cell(column)) == name).collect()
}

//! Tells the nodes of a labelled matrix from its totals, and from columns that describe the nodes.

use std::collections::HashSet;

use super::{HEAD_ROWS, Head, TextRow, head, titles};
use crate::error::{Reason, Result, listed, quoted};
use crate::values::magnitude;

/// A labelled matrix with all that stands in it.
pub(super) struct Grid<'a> {
    pub(super) head: &'a Head<'a>,
    /// The header's line.
    pub(super) line: u32,
    pub(super) corner: &'a str,
    pub(super) columns: Vec<(usize, &'a str)>,
    pub(super) rows: Vec<(&'a str, &'a TextRow)>,
}

fn is_same(one: &str, other: &str) -> bool {
    one.trim().to_lowercase() == other.trim().to_lowercase()
}

pub(super) fn is_ignored(head: &Head<'_>, name: &str) -> bool {
    head.options.ignore.iter().any(|ignored| is_same(ignored, name))
}

/// Refuses an `--ignore` that names nothing, as it is probably misspelt.
pub(super) fn check_ignored(grid: &Grid<'_>, questions: &[&str]) -> Result<()> {
    let names = grid.labels().chain(grid.sides()).chain(questions.iter().copied());
    let is_absent = |ignored: &&String| !names.clone().any(|name| is_same(ignored, name));
    match grid.head.options.ignore.iter().find(is_absent) {
        Some(absent) => Err(Reason::NothingToIgnore(quoted(absent)).at(grid.line)),
        None => Ok(()),
    }
}

pub(super) fn warning(left_out: &[&str]) -> String {
    format!("left out {}, as summing up or describing the nodes", listed(left_out.iter().copied()))
}

/// Whether the last value of each line is the sum or the mean of those before it, or what `title`
/// says: their least, greatest or number. Lines that would agree by chance prove nothing.
fn sums_up(lines: &[Vec<Option<f64>>], title: &str) -> bool {
    const TELLING_LINES: usize = 3;
    /// Half of the second decimal, to which means are often rounded.
    const ROUNDING: f64 = 0.0051;
    let (mut agrees, mut telling) = ([true; 4], 0);
    for (last, rest) in lines.iter().filter_map(|line| line.split_last()) {
        let rest: Vec<_> = rest.iter().flatten().copied().collect();
        let [least, most] = [f64::min, f64::max].map(|pick| rest.iter().copied().reduce(pick));
        let (last, least, most) = match (last, least.zip(most)) {
            (Some(last), Some((least, most))) => (last, least, most),
            (None, None) => continue,
            _ => return false,
        };
        let (sum, count) = (rest.iter().sum::<f64>(), rest.len() as f64);
        let named = [("min", least), ("max", most), ("count", count)];
        let named = named.iter().find(|(name, _)| is_same(name, title)).map_or(sum, |it| it.1);
        // Times in seconds are all within a rounding of each other.
        let tolerance = ROUNDING.min((most - least) / 100.0) + last.abs() * 1e-9;
        // A mean may leave out the zero on the diagonal.
        let summaries = [sum, sum / count, sum / (count - 1.0), named];
        for (agrees, summary) in agrees.iter_mut().zip(summaries) {
            *agrees &= (summary - last).abs() <= tolerance;
        }
        telling += usize::from(least < most);
    }
    telling >= TELLING_LINES && agrees.contains(&true)
}

impl<'a> Grid<'a> {
    fn labels(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.columns.iter().map(|&(_, name)| name)
    }

    fn sides(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.rows.iter().map(|&(name, _)| name)
    }

    fn leave_out(&mut self, names: &[&str]) {
        self.columns.retain(|(_, name)| !names.contains(name));
        self.rows.retain(|(name, _)| !names.contains(name));
    }

    /// The cell in which the row and the column of `name` cross.
    fn diagonal(&self, name: &str) -> Option<&'a str> {
        let &(column, _) = self.columns.iter().find(|(_, label)| *label == name)?;
        Some(self.rows.iter().find(|(side, _)| *side == name)?.1.cell(column))
    }

    /// Whether `name` is a total by its title. A total of totals is not 0, so a name with that on
    /// the diagonal is a node. `All` may well be one, unless it has a score there.
    fn is_titled_total(&self, name: &str) -> bool {
        let diagonal = || self.diagonal(name);
        match is_same(name, "all") {
            true => diagonal().is_some_and(|cell| !self.head.values.is_void(cell)),
            false => titles::is_summary(name) && diagonal().and_then(magnitude) != Some(0.0),
        }
    }

    /// Leaves out what is no node. `sides_agree` says that rows and columns should be the same nodes.
    /// Returns the names left out, and a warning of those that the user did not give.
    pub(super) fn trim(&mut self, sides_agree: bool) -> (Vec<String>, Option<String>) {
        let names = || self.labels().chain(self.sides());
        let ignored: Vec<_> = names().filter(|name| is_ignored(self.head, name)).collect();
        let mut left_out: Vec<_> = names().filter(|name| self.is_titled_total(name)).collect();
        left_out.retain(|name| !ignored.contains(name));
        self.leave_out(&ignored);
        self.leave_out(&left_out);
        if sides_agree {
            left_out.extend(self.attributes());
            self.leave_out(&left_out);
        }
        while let Some(name) = self.computed_margin(sides_agree) {
            left_out.push(name);
            self.leave_out(&[name]);
        }
        let left_out = head::distinct(left_out);
        let warning = (!left_out.is_empty()).then(|| warning(&left_out));
        (left_out.into_iter().chain(ignored).map(str::to_owned).collect(), warning)
    }

    /// The columns with no row of their own, whose titles or cells show that they are no nodes.
    fn attributes(&self) -> Vec<&'a str> {
        let sides: HashSet<_> = self.sides().collect();
        let holds_words = |column: usize| {
            let cells = self.rows.iter().map(|(_, row)| row.cell(column));
            let mut filled = cells.filter(|cell| !cell.is_empty()).peekable();
            // One word throughout may be how this file says that a machine is dead.
            let first = filled.peek().copied();
            filled.clone().all(|cell| self.head.is_word(cell)) && filled.any(|it| Some(it) != first)
        };
        let strays = self.columns.iter().filter(|(_, name)| !sides.contains(name));
        let attributes =
            strays.filter(|&&(at, name)| titles::is_attribute(name) || holds_words(at));
        attributes.map(|&(_, name)| name).collect()
    }

    /// The name of the last column or row, if its numbers are worked out from the others'.
    fn computed_margin(&self, sides_agree: bool) -> Option<&'a str> {
        let (&(last_column, label), &(side, last_row)) = (self.columns.last()?, self.rows.last()?);
        let corner = last_row.cell(last_column);
        let is_apt = |name: &str| ["all", "min", "max", "count"].iter().any(|it| is_same(it, name));
        if label == side && self.head.values.is_void(corner) && !corner.is_empty() {
            return None;
        }
        let is_stray = [self.sides().all(|it| it != label), self.labels().all(|it| it != side)];
        let cell = |row: &TextRow, column: usize| magnitude(row.cell(column));
        let across = || -> Vec<Vec<_>> {
            let rows = self.rows.iter().filter(|(name, _)| *name != label).take(HEAD_ROWS);
            rows.map(|(_, row)| self.columns.iter().map(|it| cell(row, it.0)).collect()).collect()
        };
        let down = || -> Vec<Vec<_>> {
            let columns = self.columns.iter().filter(|(_, name)| *name != side).take(HEAD_ROWS);
            columns.map(|&(at, _)| self.rows.iter().map(|it| cell(it.1, at)).collect()).collect()
        };
        let is_margin = |name, lines: &dyn Fn() -> Vec<Vec<Option<f64>>>| {
            (sides_agree || is_apt(name)) && sums_up(&lines(), name)
        };
        if label == side {
            return (is_margin(label, &across) && is_margin(side, &down)).then_some(label);
        }
        let is_all = |name| sides_agree && is_same(name, "all");
        let column = is_stray[0] && (is_all(label) || is_margin(label, &across));
        let row = is_stray[1] && (is_all(side) || is_margin(side, &down));
        column.then_some(label).or(row.then_some(side))
    }

    /// Whether the column `name` has only gaps and failures, as a dead machine's has.
    fn is_silent(&self, name: &str) -> bool {
        let mut columns = self.columns.iter().filter(|(_, label)| *label == name);
        let is_silent = |cell| self.head.values.fits(cell) && magnitude(cell).is_none();
        columns.all(|&(column, _)| self.rows.iter().all(|(_, row)| is_silent(row.cell(column))))
    }

    /// A warning of a name that is on one side only. If it is a column unlike the nodes, in a table
    /// that starts like a list of them, it is a question.
    pub(super) fn strays(&self, sides_agree: bool, is_forced: bool) -> Result<Option<String>> {
        let (labels, sides): (HashSet<_>, HashSet<_>) =
            (self.labels().collect(), self.sides().collect());
        let column = self.labels().find(|name| !sides.contains(name)).filter(|_| sides_agree);
        if let Some(name) = column {
            let stem = |name: &str| name.replace(|it: char| it.is_ascii_digit(), "");
            let is_pivot = titles::role(self.corner).is_some()
                && (self.labels().is_sorted() || self.labels().next() != Some(name));
            let is_like_a_node =
                sides.iter().any(|side| stem(side) == stem(name)) || self.is_silent(name);
            if !(self.corner.is_empty() || is_pivot || is_like_a_node || is_forced) {
                return Err(Reason::WhichNodes(quoted(name)).at(self.line));
            }
        }
        // Scorers who are quite different from those scored are no slip.
        let should_match = sides.len() == labels.len() || !labels.is_disjoint(&sides);
        let row = self.sides().find(|name| !labels.contains(name)).filter(|_| should_match);
        let warning = |name, kind, other| {
            let name = quoted(name);
            format!(
                "the {kind} {name} has no {other} of that name; if it is no node, give --ignore {name}"
            )
        };
        let of_row = row.map(|name| warning(name, "row", "column"));
        Ok(of_row.or(column.map(|name| warning(name, "column", "row"))))
    }
}

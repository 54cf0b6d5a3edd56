//! Proposes matrices with names both along the top and down the side, a form's export among them.

use std::collections::{HashMap, HashSet};

use super::layout::{Reading, Support};
use super::margins::Grid;
use super::{
    ColumnRole, Format, Head, Layout, Matrix, RowNodes, Shape, TextRow, head, margins, titles,
};
use crate::error::{Reason, Result, listed};
use crate::values::number;

/// How far down the header, and how far right the rows' names, are looked for.
const REACH: usize = 12;

/// A header row and a column of names, with the cells between them.
struct Cross<'a> {
    head: &'a Head<'a>,
    /// The index of the header, and of the first row of scores.
    top: usize,
    first_row: usize,
    label_column: usize,
    /// The header has no cell above the rows' names, as R writes it.
    lacks_corner: bool,
    /// Each titled column, and the name in its title as the rows spell it.
    columns: Vec<(usize, &'a str)>,
    /// For a form, the question of each column.
    questions: Vec<&'a str>,
    sides: Vec<&'a str>,
    /// The number of names that are on both sides.
    shared: usize,
}

pub(super) fn propose(head: &Head<'_>, titles: usize, is_forced: bool) -> Option<Reading> {
    if head.options.header == Some(false) {
        return None;
    }
    let is_prose = |row: &&TextRow| {
        let numbers = row.cells().filter(|cell| number::is_number(cell)).count();
        head.source != Format::JsonObjects && 2 * numbers <= row.filled()
    };
    let last = head.rows.iter().take(REACH).take_while(is_prose).count().max(titles);
    let agreeing = (last.saturating_sub(REACH)..=last).find_map(|top| {
        let margin = head::margin(head.rows.get(top..)?);
        let last_column = head::width(&head.rows[top..]).checked_sub(1);
        let crosses = (margin..margin + REACH)
            .chain(last_column)
            .flat_map(|column| [false, true].map(|is_form| Cross::new(head, top, column, is_form)));
        let cross = crosses.flatten().filter(Cross::agrees).rev().max_by_key(|it| it.shared)?;
        // Below the titles, a row with numbers is one of scores unless they are just the rows' names.
        let starts_like_scores = cross.header().has_number()
            && (!head.is_word(cross.corner()) || cross.labels() != cross.sides);
        let support = cross.support_of_shared(is_forced);
        Some((support.filter(|_| top <= titles || !starts_like_scores)?, cross))
    });
    if agreeing.is_none() && !head.rows[titles].cell(0).is_empty() && is_form(&head.rows[titles]) {
        let layout = Err(Reason::NoRespondents.at(head.rows[titles].line));
        return Some(Reading::matrix(Support::Likely, true, layout));
    }
    let (support, cross) = agreeing.or_else(|| {
        let cross = Cross::new(head, titles, head::margin(&head.rows[titles..]), false)?;
        Some((cross.support_of_disjoint(is_forced)?, cross))
    })?;
    Some(Reading::matrix(support, true, cross.layout(is_forced)))
}

/// The question and the person in a form's title, such as `Effort [Ann]` or `Effort - Ann`.
fn question(title: &str) -> Option<(&str, &str)> {
    let bracketed = title.strip_suffix(']').and_then(|rest| rest.rsplit_once('['));
    let (question, name) = bracketed.or_else(|| title.rsplit_once(" - "))?;
    Some((question.trim(), name.trim()))
}

/// Whether `header` has other columns, and then asks one question of three people or more.
fn is_form(header: &TextRow) -> bool {
    let asked: Vec<_> = header.cells().map(|title| Some(question(title)?.0)).collect();
    let is_one = |run: &[Option<&str>]| run[0].is_some() && run.iter().all(|it| *it == run[0]);
    asked.iter().take(2).all(Option::is_none) && asked.windows(3).any(is_one)
}

/// A name without what spreadsheets and R change in a title: its case and its punctuation.
fn folded(name: &str) -> String {
    name.to_lowercase().replace(|it: char| !it.is_alphanumeric(), ".")
}

impl<'a> Cross<'a> {
    fn new(head: &'a Head<'a>, top: usize, label_column: usize, is_form: bool) -> Option<Self> {
        let (header, below) = (head.rows.get(top)?, head.rows.get(top + 1)?);
        // pandas puts the title of the rows' names on a line of its own.
        let is_axis = below.filled() == 1
            && titles::usual(below.cell(label_column)).is_some()
            && !header.cells().any(|title| title == below.cell(label_column));
        let first_row = top + 1 + usize::from(is_axis);
        let body = &head.rows[first_row..];
        let sides = head::column(body, label_column);
        let (corner, titles) = (header.cell(label_column), header.cells().skip(label_column));
        let is_short = || header.width() + 1 == head::width(body);
        let lacks_corner = !is_form
            && !corner.is_empty()
            && label_column == head::margin(&head.rows[top..])
            && if header.has_number() {
                (is_short() || sides.len() > 3) && titles.eq(sides.iter().copied())
            } else {
                is_short()
                    || sides.contains(&corner) && titles.filter(|it| *it == corner).count() == 1
            };
        let titled = (usize::from(lacks_corner)..).zip(header.cells());
        let (mut columns, mut questions) = (Vec::new(), Vec::new());
        // The rows' names may also stand on the right.
        let is_last = label_column + 1 >= header.width()
            && !lacks_corner
            && header.cells().all(|title| title.is_empty() || head.is_word(title));
        let is_scored =
            |column| if is_last { column < label_column } else { column > label_column };
        for (column, title) in titled.filter(|&(column, _)| is_scored(column)) {
            if !is_form {
                columns.push((column, title));
            } else if let Some((question, name)) = question(title) {
                columns.push((column, name));
                questions.push(question);
            }
        }
        columns.retain(|&(column, name)| {
            !name.is_empty() || body.iter().any(|row| !row.cell(column).is_empty())
        });
        let mut cross = Self {
            head,
            top,
            first_row,
            label_column,
            lacks_corner,
            columns,
            questions,
            sides,
            shared: 0,
        };
        cross.match_names();
        (!cross.columns.is_empty() && !cross.sides.is_empty()).then_some(cross)
    }

    /// Gives each column the spelling of its row, and counts the names that are shared.
    fn match_names(&mut self) {
        let sides: HashSet<_> = self.sides.iter().copied().filter(|it| !it.is_empty()).collect();
        let labels: HashSet<_> = self.labels().into_iter().collect();
        let mut strays = HashMap::new();
        for &side in sides.difference(&labels) {
            // Two rows that fold alike match no column.
            strays.entry(folded(side)).and_modify(|it| *it = None).or_insert(Some(side));
        }
        // R puts a letter before a title that starts with a digit.
        let unprefixed = |label: &'a str| {
            label.strip_prefix(['V', 'X']).filter(|it| it.starts_with(|c: char| c.is_ascii_digit()))
        };
        let is_square = self.columns.len() == self.sides.len();
        // pandas numbers the columns that have no titles.
        if is_square
            && self.sides.len() > 2
            && self.header().cell(self.label_column).is_empty()
            && head::count_up(&self.labels())
            && self.sides.iter().all(|side| self.head.is_word(side))
            && self.diagonal().all(|cell| self.head.values.is_void(cell))
        {
            self.columns.iter_mut().zip(&self.sides).for_each(|(column, side)| column.1 = side);
        }
        for (_, label) in self.columns.iter_mut().filter(|(_, label)| !sides.contains(label)) {
            let mut spellings = [*label].into_iter().chain(unprefixed(label).filter(|_| is_square));
            *label = spellings.find_map(|it| *strays.get(&folded(it))?).unwrap_or(label);
        }
        self.shared = sides.intersection(&self.labels().into_iter().collect()).count();
    }

    fn header(&self) -> &'a TextRow {
        &self.head.rows[self.top]
    }

    fn body(&self) -> &'a [TextRow] {
        &self.head.rows[self.first_row..]
    }

    fn corner(&self) -> &'a str {
        if self.lacks_corner { "" } else { self.header().cell(self.label_column) }
    }

    fn labels(&self) -> Vec<&'a str> {
        self.columns.iter().map(|&(_, label)| label).collect()
    }

    fn diagonal(&self) -> impl Iterator<Item = &'a str> {
        self.body().iter().zip(&self.columns).map(|(row, &(column, _))| row.cell(column))
    }

    fn agrees(&self) -> bool {
        let distinct = |names: &[&str]| names.iter().collect::<HashSet<_>>().len();
        2 * self.shared > distinct(&self.sides).min(distinct(&self.labels()))
    }

    fn holds_scores(&self, columns: impl Fn(&str) -> bool) -> bool {
        let mut columns = self.columns.iter().filter(|(_, label)| columns(label));
        columns.all(|&(column, _)| self.head.holds_scores(self.body(), column))
    }

    /// The support of a cross whose two sides have most names in common.
    fn support_of_shared(&self, is_forced: bool) -> Option<Support> {
        let (labels, sides): (_, HashSet<_>) =
            (self.labels(), self.sides.iter().copied().collect());
        let is_first_column = self.label_column == head::margin(&self.head.rows[self.top..]);
        let header = self.header();
        let numbers = labels.iter().filter(|label| !self.head.is_word(label)).count();
        // R's `V1` stands for a number, but is no score.
        let has_numbers = (numbers > 1 || numbers == labels.len()) && header.has_number();
        // Names with a score or a gap beside them are a row of an edge list.
        let is_name = |label: &&str| sides.contains(label) && !number::is_number(label);
        let is_score = |label: &&str| !sides.contains(label) && !self.head.is_word(label);
        let has_names = self.lacks_corner || labels.iter().any(is_name);
        if has_names && labels.iter().any(is_score) && self.questions.is_empty() && !is_forced {
            return None;
        }
        if !self.holds_scores(|label| sides.contains(label)) {
            // Words that the user has yet to put in order, unless they are names.
            let is_name = |row: &TextRow| {
                self.columns.iter().any(|&(column, _)| sides.contains(row.cell(column)))
            };
            // An edge list names a node in many rows. Of matrices, only a form's may.
            let is_list = self.questions.is_empty() && !head::are_distinct(&self.sides)
                || self.body().iter().any(is_name);
            let are_words = self.shared > 1 && !has_numbers && !is_list;
            return are_words.then_some(Support::Likely);
        }
        if is_forced && self.head.options.header == Some(true) || !self.questions.is_empty() {
            return Some(Support::Stated);
        }
        if has_numbers && !self.lacks_corner {
            return self.support_of_numbers(&labels).filter(|_| is_first_column || self.shared > 2);
        }
        // One shared name may be chance, unless nothing else explains the corner.
        let is_blank = header.cell(self.label_column).is_empty();
        let is_sure = self.shared > 1 || is_first_column && (is_forced || is_blank);
        let is_list = !self.corner().is_empty() && labels.len() < 3 && self.shared < labels.len();
        (is_sure && (is_forced || !is_list)).then_some(Support::Stated)
    }

    /// A matrix without names has numbers along its top and side too, and the same ones if it is
    /// symmetric.
    fn support_of_numbers(&self, labels: &[&str]) -> Option<Support> {
        let (corner, sides, values) = (self.corner(), &self.sides, self.head.values);
        if !head::are_distinct(labels) || !head::are_distinct(sides) || sides.contains(&"") {
            return None;
        }
        let counts_up = labels == sides && head::count_up(labels);
        if self.head.options.header == Some(true) && !number::is_number(corner) {
            return Some(Support::Stated);
        }
        if !values.is_void(corner) {
            let support = if labels.len() > 2 { Support::Stated } else { Support::Plausible };
            return self.head.is_word(corner).then_some(support);
        }
        if number::is_number(corner) {
            return (counts_up && labels.len() > 2).then_some(Support::Likely);
        }
        let is_id = |label: &&str| number::is_whole(label) || self.head.is_word(label);
        if !labels.iter().all(is_id) || labels.len() < 3 && !corner.is_empty() {
            return None;
        }
        // pandas writes an edge list without titles under `,0,1,2`.
        if labels == ["0", "1", "2"] && sides.len() > 3 {
            return Some(Support::Plausible);
        }
        let is_own_corner = self.diagonal().all(|cell| cell == corner);
        // Among a few small scores, chance can make the first row equal the first column.
        let is_no_chance = labels.len() > 5 || labels.iter().all(|label| label.len() > 2);
        let is_sure = labels == sides && (!is_own_corner || is_no_chance && !self.is_symmetric());
        // A sheet does not show an empty last row, so its square has no more support than this.
        let is_short = self.head.source == Format::Workbook && sides.len() < labels.len();
        Some(if counts_up && labels.len() > 2 || is_sure {
            Support::Stated
        } else if is_own_corner && is_short {
            Support::Plausible
        } else {
            Support::Likely
        })
    }

    /// The support of a cross whose scorers are not those scored.
    fn support_of_disjoint(&self, is_forced: bool) -> Option<Support> {
        let (labels, corner) = (self.labels(), self.header().cell(self.label_column));
        let has_named_rows = !self.head.holds_scores(self.body(), self.label_column);
        let has_titles = labels.iter().any(|label| self.head.is_word(label));
        if is_forced {
            let is_told = self.head.options.header == Some(true);
            let has_ids = !has_titles && self.head.is_word(corner) && head::are_distinct(&labels);
            let is_plain = has_named_rows && (has_titles || corner.is_empty());
            let support = if is_plain { Support::Likely } else { Support::Faint };
            return (is_plain || is_told || has_ids).then_some(support);
        }
        if !corner.is_empty() || !self.holds_scores(|_| true) {
            return None;
        }
        let are_sorted_ids = |names: &[&str]| {
            let ids: Option<Vec<i128>> = names.iter().map(|name| name.parse().ok()).collect();
            ids.is_some_and(|ids| ids.len() > 2 && ids.is_sorted_by(|low, high| low < high))
        };
        match has_titles {
            true => has_named_rows.then_some(Support::Likely),
            false => (are_sorted_ids(&labels) && (has_named_rows || are_sorted_ids(&self.sides)))
                .then_some(Support::Plausible),
        }
    }

    fn is_symmetric(&self) -> bool {
        let columns: HashMap<_, _> = self.columns.iter().map(|&(at, name)| (name, at)).collect();
        let own_column = |(name, row)| Some((*columns.get(name)?, row));
        let rows: Option<Vec<_>> = self.sides.iter().zip(self.body()).map(own_column).collect();
        let Some(rows) = rows else { return false };
        rows.iter().all(|&(own, row)| rows.iter().all(|&(at, it)| row.cell(at) == it.cell(own)))
    }

    /// Whether columns score rows. A corner such as `to\from` says so; a lone `to` may be meant of
    /// the rows or of the columns.
    fn is_transposed(&self) -> Result<bool> {
        if self.head.options.scorers.is_some() {
            return Ok(self.head.options.is_transposed());
        }
        let has_axis = self.first_row > self.top + 1;
        let title = match has_axis {
            true => self.head.rows[self.top + 1].cell(self.label_column),
            false => self.corner(),
        };
        let of_rows = title.split(['\\', '/']).next().unwrap_or_default();
        let first_end =
            || titles::roles(of_rows).into_iter().find(|&role| role != ColumnRole::Score);
        if titles::role(of_rows).or_else(first_end) != Some(ColumnRole::Scored)
            || self.is_symmetric()
        {
            Ok(false)
        } else if has_axis || title.contains('\\') {
            Ok(true)
        } else {
            Err(Reason::WhichScorers(listed([title])).at(self.header().line))
        }
    }

    /// The columns of a form's one question that is not ignored.
    fn of_one_question(&self) -> Result<Vec<(usize, &'a str)>> {
        if self.questions.is_empty() {
            return Ok(self.columns.clone());
        }
        let mut asked = head::distinct(self.questions.iter().copied());
        asked.retain(|question| !margins::is_ignored(self.head, question));
        if asked.len() > 1 && !head::are_distinct(&self.labels()) {
            return Err(Reason::WhichQuestion(listed(asked)).at(self.header().line));
        }
        let kept = self.columns.iter().zip(&self.questions).filter(|(_, it)| asked.contains(it));
        Ok(kept.map(|(&column, _)| column).collect())
    }

    fn layout(&self, is_forced: bool) -> Result<Layout> {
        let (header, body) = (self.header(), self.body());
        let mut grid = Grid {
            head: self.head,
            line: header.line,
            corner: if self.questions.is_empty() { self.corner() } else { "" },
            columns: self.of_one_question()?,
            rows: self.sides.iter().copied().zip(body).collect(),
        };
        margins::check_ignored(&grid, &self.questions)?;
        let (left_out, trimmed) = grid.trim(self.agrees());
        let warnings = trimmed.into_iter().chain(grid.strays(self.agrees(), is_forced)?).collect();
        let first_column = grid.columns.first().map_or(0, |&(column, _)| column);
        let shape = Shape::Matrix(Matrix {
            columns: grid.columns.iter().map(|&(at, name)| (at, name.to_owned())).collect(),
            rows: RowNodes::Named { column: self.label_column, left_out },
            is_labelled: true,
            cells: (header.width() + usize::from(self.lacks_corner)).max(self.label_column + 1),
            is_ragged: self.head.source == Format::Workbook
                || head::is_staircase(body, first_column) && self.labels() == self.sides,
            is_transposed: self.is_transposed()?,
        });
        Ok(Layout { shape, header: Some(header.clone()), preamble: self.first_row, warnings })
    }
}

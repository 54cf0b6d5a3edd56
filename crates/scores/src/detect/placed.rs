//! Proposes square matrices with names on one side or none, in which a row's place says whose it is.
//!
//! An empty row or column may be a node that has no scores, or only spacing. So each way to count
//! them is a reading, and the diagonal that it implies is the evidence.

use super::layout::{Reading, Support};
use super::{Format, Gap, Head, Layout, Matrix, RowNodes, Shape, TextRow, head, margins, titles};
use crate::error::{Reason, quoted};
use crate::values::number;

/// Up to this size, a table of numbers that is not square may be an edge list with extra columns.
const SMALL_SIDE: usize = 5;
/// How many rows that pass for titles are tried as nodes without scores.
const BARE_NAMES: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Names {
    None,
    /// In the row above the scores, from this column on.
    Top(usize),
    /// In the column before the scores.
    Side,
}

/// A square laid over the rows from `first_row` on.
struct Square<'a> {
    head: &'a Head<'a>,
    names: Names,
    first_row: usize,
    first_column: usize,
    /// The node of each row that is not blank.
    places: Vec<usize>,
    side: usize,
    /// The file's own cells, empty ones included, form exactly this square.
    is_framed: bool,
}

pub(super) fn propose(head: &Head<'_>, titles: usize, is_forced: bool) -> Vec<Reading> {
    let mut squares = named_on_top(head, titles);
    if head.options.header != Some(true) && head.source != Format::JsonObjects {
        let is_title = may_be_title(head, &head.rows[titles]) && titles + 1 < head.rows.len();
        squares.extend(unnamed(head, titles + usize::from(is_title)));
        let starts = titles.saturating_sub(BARE_NAMES)..=titles;
        squares.extend(starts.filter_map(|start| named_on_side(head, start)));
    }
    let mut weighed: Vec<(Square<'_>, Support)> = Vec::new();
    for square in squares {
        let Some(support) = square.support() else { continue };
        match weighed.iter_mut().find(|(other, _)| other.reads_like(&square)) {
            Some(same) if square.is_framed => *same = (square, support),
            Some(_) => {}
            None => weighed.push((square, support)),
        }
    }
    // Where the file draws the square itself, its empty rows and columns are positions.
    let is_drawn = weighed.iter().any(|(it, support)| it.is_framed && *support == Support::Likely);
    let mut readings = Vec::new();
    for (square, support) in weighed {
        let support = if is_drawn && !square.is_framed { Support::Remote } else { support };
        let support = if is_forced { support } else { support.min(square.beside_an_edge_list()) };
        readings.extend((support > Support::Remote).then(|| square.reading(support, is_forced)));
    }
    readings.extend(not_square(head, titles, is_forced));
    readings
}

/// Between spaces, `Link speed test results` has as many cells as four names have.
fn may_be_title(head: &Head<'_>, row: &TextRow) -> bool {
    let is_capital = |word: &str| word.starts_with(char::is_uppercase);
    let is_sentence = is_capital(row.cell(0)) && !row.cells().skip(1).any(is_capital)
        || row.cells().any(titles::is_about_scores);
    head.is_spaced() && is_sentence && row.cells().all(|cell| head.is_word(cell))
}

/// The node of each row from `first` on, and the number of rows in all, with the empty ones that
/// are `counted`. Empty lines around the table never are.
fn places(head: &Head<'_>, first: usize, counted: Counted) -> (Vec<usize>, usize) {
    let end = head.rows.len();
    let is_node = |gap: &&Gap| match gap.before {
        before if before < first => false,
        before if before == first || before == end => counted.outer && gap.has_cells,
        _ if gap.has_cells => counted.rows,
        _ => counted.lines,
    };
    let gaps: Vec<_> = head.gaps.iter().filter(is_node).map(|gap| gap.before).collect();
    let place = |row| row - first + gaps.partition_point(|&before| before <= row);
    ((first..end).map(place).collect(), end - first + gaps.len())
}

/// Which empty rows and columns are nodes.
#[derive(Clone, Copy)]
struct Counted {
    /// Those around the scores.
    outer: bool,
    /// Rows of empty cells among the scores.
    rows: bool,
    /// Empty lines among the scores.
    lines: bool,
}

impl Counted {
    const WAYS: [Self; 6] = [
        Self { outer: true, rows: true, lines: false },
        Self { outer: true, rows: true, lines: true },
        Self { outer: true, rows: false, lines: false },
        Self { outer: false, rows: true, lines: false },
        Self { outer: false, rows: true, lines: true },
        Self { outer: false, rows: false, lines: false },
    ];
}

/// The number of cells in each of `rows`, if the file states it.
fn frame(head: &Head<'_>, rows: &[TextRow]) -> Option<usize> {
    let cells = rows[0].len();
    (head.source != Format::Workbook && rows.iter().all(|row| row.len() == cells)).then_some(cells)
}

fn are_ids(cells: &[&str]) -> bool {
    cells.len() > 2 && cells.iter().all(|cell| number::is_whole(cell)) && head::are_distinct(cells)
}

fn unnamed<'a>(head: &'a Head<'a>, titles: usize) -> Vec<Square<'a>> {
    let body = &head.rows[titles..];
    let (margin, width) = (head::margin(body), head::width(body));
    if body[0].cells().filter(|cell| head.is_word(cell)).count() > 1 + body[0].filled() / 3 {
        return Vec::new();
    }
    let lay = |counted: Counted| {
        let (places, rows) = places(head, titles, counted);
        // People start a sheet's table at B2 far more often than their first node is silent.
        if counted.outer && head.source == Format::Workbook && margin > 0 && places[0] > 0 {
            return None;
        }
        let first_column = if counted.outer { 0 } else { margin };
        let is_framed = counted.outer && frame(head, body) == Some(rows);
        let used = (width - first_column).max(places[places.len() - 1] + 1);
        let side = if is_framed { rows } else { used };
        let names = Names::None;
        Some(Square { head, names, first_row: titles, first_column, places, side, is_framed })
    };
    Counted::WAYS.into_iter().filter_map(lay).collect()
}

fn named_on_top<'a>(head: &'a Head<'a>, titles: usize) -> Vec<Square<'a>> {
    let (top, body) = (&head.rows[titles], &head.rows[titles + 1..]);
    let start = head::margin(std::slice::from_ref(top));
    let names: Vec<_> = top.cells().skip(start).collect();
    let are_names = names.iter().all(|name| head.is_word(name)) || are_ids(&names);
    if body.is_empty() || !head.options.header.unwrap_or(are_names) {
        return Vec::new();
    }
    // R and pandas number the rows, in a column that has an empty title or none.
    let margin = head::margin(body);
    let is_numbered = head::count_up(&head::column(body, margin))
        && (margin + 1 == start || head::width(body) == top.width() + 1);
    if margin < start && !is_numbered {
        return Vec::new();
    }
    let lay = |counted: Counted| {
        let (places, rows) = places(head, titles + 1, counted);
        Square {
            head,
            names: Names::Top(start),
            first_row: titles + 1,
            first_column: if is_numbered { margin + 1 } else { start },
            places,
            side: names.len(),
            is_framed: counted.outer && rows == names.len(),
        }
    };
    Counted::WAYS.into_iter().map(lay).collect()
}

fn named_on_side<'a>(head: &'a Head<'a>, start: usize) -> Option<Square<'a>> {
    let body = &head.rows[start..];
    let margin = head::margin(body);
    let names = head::column(body, margin);
    let are_words = names.iter().all(|name| head.is_word(name)) && head::are_distinct(&names);
    // A sentence above names that are single words is a title.
    let is_spaced = |name: &&str| name.contains(' ');
    if body[0].filled() == 1 && is_spaced(&names[0]) && !names[1..].iter().any(is_spaced) {
        return None;
    }
    (are_words || are_ids(&names)).then(|| Square {
        head,
        names: Names::Side,
        first_row: start,
        first_column: margin + 1,
        places: (0..body.len()).collect(),
        side: body.len(),
        is_framed: frame(head, body) == Some(margin + 1 + body.len()),
    })
}

/// The refusal for a table of scores that no square fits.
fn not_square(head: &Head<'_>, titles: usize, is_forced: bool) -> Option<Reading> {
    let rows = &head.rows[titles..];
    let (margin, width) = (head::margin(rows), head::width(rows));
    let is_words = || rows[0].cells().skip(margin).all(|cell| head.is_word(cell));
    let has_header = head.options.header.unwrap_or_else(is_words);
    let body = &rows[usize::from(has_header)..];
    let has_sides = !has_header && !head.holds_scores(body, margin);
    let first_column = margin + usize::from(has_sides);
    let columns = width - first_column;
    let is_wide = !has_header
        && columns > SMALL_SIDE
        && (first_column..width).all(|column| head.holds_scores(body, column));
    let reason = match body.len() == columns {
        true => Reason::NoMatrix,
        false => Reason::NotSquare { columns, is_tall: body.len() > columns },
    };
    let layout = Err(reason.at(rows[0].line));
    (is_forced || is_wide).then_some(Reading::matrix(Support::Remote, has_header, layout))
}

impl Square<'_> {
    fn body(&self) -> &[TextRow] {
        &self.head.rows[self.first_row..]
    }

    fn reads_like(&self, other: &Self) -> bool {
        (self.names, self.first_row, self.first_column, &self.places)
            == (other.names, other.first_row, other.first_column, &other.places)
    }

    fn labels(&self) -> Vec<String> {
        let names = match self.names {
            Names::None => return (1..=self.side).map(|node| node.to_string()).collect(),
            Names::Top(start) => self.head.rows[self.first_row - 1].cells().skip(start).collect(),
            Names::Side => head::column(self.body(), self.first_column - 1),
        };
        names.into_iter().map(str::to_owned).collect()
    }

    /// The cells `offset` columns to the right of the diagonal.
    fn diagonal(&self, offset: isize) -> impl Iterator<Item = &str> {
        self.body().iter().zip(&self.places).filter_map(move |(row, place)| {
            Some(row.cell(self.first_column + place.checked_add_signed(offset)?))
        })
    }

    fn has_void_diagonal(&self) -> bool {
        self.diagonal(0).all(|cell| self.head.values.is_void(cell))
    }

    fn has_even_diagonal(&self) -> bool {
        let first = self.diagonal(0).next();
        self.has_void_diagonal() || self.diagonal(0).all(|cell| Some(cell) == first)
    }

    /// Whether one side of the diagonal is empty.
    fn is_triangle(&self) -> bool {
        let mut rows = self.body().iter().zip(&self.places);
        let is_empty = |row: &TextRow, columns: std::ops::Range<usize>| {
            columns.into_iter().all(|column| row.cell(self.first_column + column).is_empty())
        };
        rows.clone().all(|(row, &place)| row.width() <= self.first_column + place + 1)
            || rows.all(|(row, &place)| is_empty(row, 0..place))
    }

    /// A triangle without names whose longest side may be the diagonal, or lie next to it.
    fn is_loose_triangle(&self) -> bool {
        self.names == Names::None && self.is_triangle() && !self.has_void_diagonal()
    }

    /// Whether the rows or columns past the first `used` may be empty ones that the file does not
    /// show, as a sheet never does and a triangle need not.
    fn may_be_cut_short(&self, used: usize) -> bool {
        let is_beside = |offset| self.diagonal(offset).any(|cell| !cell.is_empty());
        let is_anchored = self.names != Names::None || is_beside(-1) || is_beside(1);
        let is_bare_triangle =
            used + 1 >= self.side && self.is_triangle() && self.diagonal(0).all(str::is_empty);
        (is_bare_triangle || self.head.source == Format::Workbook)
            && is_anchored
            && self.has_void_diagonal()
    }

    fn support(&self) -> Option<Support> {
        let (body, side) = (self.body(), self.side);
        let rows = self.places.last()? + 1;
        let columns = head::width(body).checked_sub(self.first_column)?;
        if side < 2 || rows > side || columns > side || columns == 0 {
            return None;
        }
        let is_full = match self.names {
            Names::None => rows == side && columns == side,
            Names::Top(_) => rows == side,
            Names::Side => columns == side,
        };
        let fits = is_full || self.is_framed;
        let scores = self.first_column..self.first_column + columns;
        if !fits && !self.may_be_cut_short(rows.min(columns))
            || !scores.into_iter().all(|it| self.head.holds_scores(body, it))
        {
            return None;
        }
        let labels = self.labels();
        if self.names != Names::None
            && self.head.options.header != Some(true)
            && number::is_whole(&labels[0])
        {
            // Numbers are names only if the diagonal bears it out.
            let labels: Vec<_> = labels.iter().map(String::as_str).collect();
            let support =
                if head::count_up(&labels) { Support::Likely } else { Support::Plausible };
            return (is_full && body.len() == side && self.has_void_diagonal()).then_some(support);
        }
        Some(if self.is_triangle() && !self.has_void_diagonal() {
            Support::Possible
        } else if fits && self.has_even_diagonal() {
            Support::Likely
        } else {
            Support::Plausible
        })
    }

    /// The most support that the square can have, given that three columns are usually an edge list.
    fn beside_an_edge_list(&self) -> Support {
        let body = self.body();
        let margin = head::margin(body);
        let has_names = |row: &TextRow| {
            row.cells().skip(margin).take(2).filter(|it| !it.is_empty()).count() == 2
        };
        let is_list = body.iter().all(has_names);
        let cells = body.iter().map(TextRow::len).max().unwrap_or(0).max(self.side);
        match head::width(body) - margin {
            4.. => Support::Stated,
            ..=2 if is_list || cells < 3 => Support::Remote,
            _ if self.has_void_diagonal() && is_list => Support::Plausible,
            _ if self.has_void_diagonal() || self.is_triangle() => Support::Stated,
            _ => Support::Faint,
        }
    }

    fn reading(&self, support: Support, is_forced: bool) -> Reading {
        let has_header = matches!(self.names, Names::Top(_));
        let first = &self.head.rows[self.first_row - usize::from(has_header)];
        let (mut labels, mut warnings) = (self.labels(), Vec::from_iter(self.doubt()));
        let is_total = |last: &mut String| {
            titles::is_summary(last)
                || last.eq_ignore_ascii_case("all") && !self.has_void_diagonal()
        };
        if let Some(total) = labels.pop_if(is_total) {
            warnings.push(margins::warning(&[&total]));
        }
        let layout = if self.is_loose_triangle() && !is_forced {
            Err(Reason::WhichTriangle.at(first.line))
        } else if let Some(name) = self.head.options.ignore.first() {
            Err(Reason::NothingToIgnore(quoted(name)).at(first.line))
        } else {
            let shape = Shape::Matrix(Matrix {
                columns: (self.first_column..).zip(labels).collect(),
                rows: RowNodes::Placed(self.places.clone()),
                is_labelled: self.names != Names::None,
                cells: self.first_column + self.side,
                is_ragged: self.head.source == Format::Workbook
                    || head::is_staircase(self.body(), self.first_column),
                is_transposed: self.head.options.is_transposed(),
            });
            let header = has_header.then(|| first.clone());
            Ok(Layout { shape, header, preamble: self.first_row, warnings })
        };
        Reading::matrix(support, has_header, layout)
    }

    /// With nothing in the first row or column, only a convention says which node is 1.
    fn doubt(&self) -> Option<String> {
        let (line, node) = (self.body()[0].line, self.places[0] + 1);
        let is_inset = self.names == Names::None
            && head::margin(self.body()) > 0
            && self.head.gaps.iter().any(|gap| gap.has_cells && gap.before == self.first_row);
        is_inset.then(|| {
            format!(
                "the first row and column are empty, and line {line} was read as node {node}; \
                 if it is another, add names along the top"
            )
        })
    }
}

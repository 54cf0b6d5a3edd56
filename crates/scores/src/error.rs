//! Why a file was refused.

use std::ops::RangeInclusive;
use std::{fmt, io};

use infer::{NameError, printable};

use crate::limits;

/// A refusal. It displays the file, the line if there is one, the cause and what to do.
#[derive(Debug)]
pub struct Error {
    origin: String,
    flaw: Flaw,
}

impl Error {
    /// Whether the only thing wrong with the file is that it holds no scores.
    pub fn is_empty(&self) -> bool {
        matches!(*self.flaw.reason, Reason::Blank | Reason::NoScores(_))
    }

    /// The line, or a workbook's row, at fault. The first is 1.
    pub fn line(&self) -> Option<u32> {
        self.flaw.line
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.flaw.line.map(|line| format!(", line {line}")).unwrap_or_default();
        // Causes quote the file, as do the errors of the libraries that parse it.
        formatter.write_str(&printable(&format!("{}{line}: {}", self.origin, self.flaw.reason)))
    }
}

impl std::error::Error for Error {}

/// An [`Error`] that does not know its file yet.
#[derive(Debug)]
pub(crate) struct Flaw {
    pub(crate) line: Option<u32>,
    pub(crate) reason: Box<Reason>,
}

impl Flaw {
    pub(crate) fn in_file(self, origin: &str) -> Error {
        Error { origin: origin.to_owned(), flaw: self }
    }
}

impl From<io::Error> for Flaw {
    fn from(error: io::Error) -> Self {
        Reason::Io(error).anywhere()
    }
}

pub(crate) type Result<T> = std::result::Result<T, Flaw>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Reason {
    #[error("cannot read it: {0}")]
    Io(io::Error),
    #[error("the file is empty; it needs rows of from,to,score")]
    Blank,
    #[error("the file holds no scores{0}")]
    NoScores(String),
    #[error("this is {0}; save the scores as CSV, xlsx or JSON, plain or in gzip")]
    Unsupported(&'static str),
    #[error("this is {0}, which is not read; {1}")]
    Foreign(&'static str, &'static str),
    #[error("this Matrix Market file {0}")]
    Market(&'static str),
    #[error("the {0} is damaged or cut short: {1}")]
    Damaged(&'static str, String),

    #[error("the line is longer than the limit of {} MiB", limits::LINE_BYTES >> 20)]
    LongLine,
    #[error("its contents are larger than the limit of {} MiB", limits::UNPACKED_BYTES >> 20)]
    TooLarge,
    #[error(
        "the matrix is larger than the limit of {0} by {0}; save it as rows of from,to,score",
        limits::MATRIX_SIDE
    )]
    LargeMatrix,
    #[error("there are more scores than the limit of {} million", limits::SCORES / 1_000_000)]
    ManyScores,

    #[error("the text is not valid {0}; save it as UTF-8, or name its encoding with --encoding")]
    Encoding(&'static str),
    #[error("--encoding {0} is not known; try a label such as utf-8, windows-1250 or shift_jis")]
    UnknownEncoding(String),
    #[error("a quote opens here and is never properly closed")]
    OpenQuote,
    #[error("not valid JSON: {0}")]
    Json(String),
    #[error("expected a list of scores such as [{{\"from\": \"a\", \"to\": \"b\", \"score\": 1}}]")]
    JsonShape,
    #[error("the key {0} appears twice in one object")]
    RepeatedKey(String),
    #[error("cannot tell which of {0} is the score; call it `weight`")]
    WhichAttribute(String),
    #[error("the key `{0}` is missing, or has no name in it")]
    MissingKey(String),
    #[error("expected a name or a score, and found the list or object {0}")]
    Nested(String),
    #[error("several sheets hold scores ({0}); choose one with --sheet")]
    SeveralSheets(String),
    #[error("there is no sheet {0}; --sheet takes one of {1}")]
    NoSuchSheet(String, String),

    #[error(
        "there is no score column, only {0}; each row needs from, to and a score, \
        unless you look for groups in a list of links, with --count-absent"
    )]
    NoScoreColumn(String),
    #[error(
        "found one column, and each row needs from, to and a score; \
        if they are there, name what separates them with --delimiter"
    )]
    OneColumn,
    #[error(
        "cannot tell which of the columns {0} hold the scorer, the scored node and the score; \
        name them with --columns FROM,TO,SCORE, or give --matrix if this is a matrix"
    )]
    WhichColumns(String),
    #[error("--columns names {0}, but the columns are {1}")]
    NoSuchColumn(String, String),
    #[error("--columns names one column twice")]
    SameColumn,
    #[error("--columns is for edge lists, so it cannot go with --matrix, --scorers or --ignore")]
    ColumnsOfMatrix,
    #[error("this could be a matrix or an edge list; give --matrix or --columns 1,2,3")]
    WhichShape,
    #[error("the first row could hold names or scores; give --header yes or --header no")]
    WhichHeader,
    #[error(
        "cannot tell which empty rows and columns of this matrix are nodes; \
        write NA in the cells of those that are, and delete the others"
    )]
    WhichPlaces,
    #[error(
        "this is a triangle of a matrix; if its longest side is the diagonal give --matrix, \
        and if not add the diagonal, as 0 or NA"
    )]
    WhichTriangle,
    #[error(
        "the corner {0} could mean that the columns score the rows; \
        give --scorers columns or --scorers rows"
    )]
    WhichScorers(String),
    #[error(
        "the column {0} has no row of that name; \
        if it is a node give --matrix, and if not give --ignore {0}"
    )]
    WhichNodes(String),
    #[error("the form has several questions ({0}); leave out all but one with --ignore QUESTION")]
    WhichQuestion(String),
    #[error(
        "this looks like a form's export, but no column says who answered in the names that its \
        titles use; add one, or for an edge list give --columns FROM,TO,SCORE"
    )]
    NoRespondents,
    #[error("--ignore {0} names no row or column of a matrix with names on both sides")]
    NothingToIgnore(String),
    #[error("found no matrix here; for an edge list give --columns FROM,TO,SCORE instead")]
    NoMatrix,
    #[error(
        "a matrix without names on both sides must be square, and this has {columns} columns but \
        {} rows; for an edge list give --columns FROM,TO,SCORE",
        if *is_tall { "more" } else { "fewer" }
    )]
    NotSquare { columns: usize, is_tall: bool },
    #[error("the matrix has two columns named {0}")]
    RepeatedLabel(String),
    #[error(
        "expected {expected} cells and found {found}, so the score is missing; \
        write NA where there is none, or delete a line that is no row"
    )]
    ShortRow { expected: usize, found: usize },
    #[error(
        "expected {expected} cells, as in other rows, and found {found}; \
        quote any name or number that holds the delimiter, or choose cells with --columns"
    )]
    UnevenRow { expected: usize, found: usize },

    #[error(
        "expected {expected} cells and found {found}; between spaces a blank cell moves those \
        after it, so write NA in each blank cell"
    )]
    BlankCells { expected: usize, found: usize },

    #[error("{0}")]
    Name(NameError),
    #[error(
        "a node's name cannot be empty, and column {0} has none; \
        if it is the same as above, fill it down"
    )]
    NoName(String),
    #[error("the type {0} is neither Directed nor Undirected")]
    EdgeType(String),
    #[error("this row holds totals, not a score; delete it")]
    Totals,
    #[error("the spreadsheet holds the name {0} as a rounded number; format that column as text")]
    RoundedName(String),
    #[error(
        "the score {0} is not a number; if it means that the test failed give --failed {0}, \
        and if it is in the wrong column give --columns FROM,TO,SCORE"
    )]
    NotANumber(String),
    #[error("the score {0} is not a number; if it stands for no score give --missing {0}")]
    Placeholder(String),
    #[error(
        "the score {0} is not a number, or its unit is not known; correct it, or if it means that \
        the test failed give --failed {0}; for another column give --columns FROM,TO,SCORE"
    )]
    BadNumber(String),
    #[error(
        "the scores are words ({0}); put them in order with --words WORST,…,BEST, \
        or if this is the wrong column give --columns FROM,TO,SCORE"
    )]
    Words(String),
    #[error("the score {0} is not among --words")]
    UnlistedWord(String),
    #[error("--words takes two or more different words, from the worst to the best")]
    BadWords,
    #[error("{0} cannot be both --failed and --missing")]
    FailedAndMissing(String),
    #[error("the unit {0} is not known; use a time such as ms, a rate such as Mbit/s, or %")]
    UnknownUnit(String),
    #[error(
        "a score in {0} cannot be compared with scores in {1}; keep one kind of test to a file"
    )]
    MixedUnits(String, String),
    #[error("this score has no unit, and others have; name its unit with --unit")]
    NoUnit,
    #[error(
        "the mark in {0} could start decimals or group thousands; \
        give --decimal comma or --decimal point"
    )]
    WhichDecimal(String),
    #[error(
        "{scorer} already scored {scored} on line {first}; \
        to allow a repeated pair give --repeats last or --repeats mean"
    )]
    Repeat { scorer: String, scored: String, first: u32 },
    #[error("words and links have no size, so they cannot be compared with a baseline")]
    BaselineOfWords,
    #[error("its scores are in {0}, and those that it is a baseline for in {1}; give --unit")]
    BaselineUnit(String, String),
    #[error("no pair here has a score in the baseline; the names must be the same in both")]
    NoBaseline,
    #[error(
        "the score {value} is out of range: the model takes whole numbers from {} to {}, and the \
        file's run from {} to {}. Band them with --cuts={cuts} or cuts of your own. The model \
        takes {good} scores as good; {flip} --reverse if yours run the other way",
        accepted.start(), accepted.end(), found.start(), found.end()
    )]
    OutOfRange {
        value: f64,
        accepted: RangeInclusive<i64>,
        found: RangeInclusive<f64>,
        cuts: String,
        good: &'static str,
        flip: &'static str,
    },
}

impl Reason {
    pub(crate) fn at(self, line: u32) -> Flaw {
        Flaw { line: Some(line), reason: Box::new(self) }
    }

    pub(crate) fn anywhere(self) -> Flaw {
        Flaw { line: None, reason: Box::new(self) }
    }
}

/// A cell as a message shows it: in quotes, and cut short if it is long.
pub(crate) fn quoted(cell: &str) -> String {
    const SHOWN: usize = 60;
    match cell.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("\"{}…\"", &cell[..end]),
        None => format!("\"{cell}\""),
    }
}

/// The first few of `cells`, [`quoted`].
pub(crate) fn listed<'a>(cells: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 12;
    let mut cells = cells.into_iter();
    let mut shown: Vec<_> = cells.by_ref().take(SHOWN).map(quoted).collect();
    shown.extend(cells.next().map(|_| "…".to_owned()));
    shown.join(", ")
}

//! JSON documents that declare their own layout, as networkx, pandas and D3 write them.

use std::collections::{HashMap, HashSet};

use serde_json::value::RawValue;

use super::rows::{JsonRows, LineFinder, push_cell};
use super::value::{Object, list, text};
use crate::detect::{ColumnRole, Format, TextRow, head, titles};
use crate::error::{Reason, Result, quoted};
use crate::reader::Reader;
use crate::{ReadOptions, Table};

/// Keys that list the names of a matrix's nodes.
const NAME_KEYS: [&str; 5] = ["labels", "names", "nodes", "hosts", "ids"];

/// An object that is a whole document.
pub(super) struct Frame<'a> {
    document: LineFinder<'a>,
    object: Object<'a>,
    options: ReadOptions,
}

/// The scores in `object`, or `None` if it has none of these layouts.
pub(super) fn read<'a>(
    document: &'a str,
    object: Object<'a>,
    options: &ReadOptions,
) -> Result<Option<Table>> {
    let mut options = options.clone();
    let of_graph = || Object::parse(object.get("graph")?)?.get("directed");
    options.undirected |=
        object.get("directed").or_else(of_graph).is_some_and(|it| it.get() == "false");
    let mut frame = Frame { document: LineFinder::new(document), object, options };
    if let Some(table) = frame.adjacency()? {
        return Ok(Some(table));
    }
    match frame.object.rows().and_then(list) {
        Some(rows) => frame.listed(&rows).map(Some),
        None => frame.keyed(),
    }
}

/// The score in a cell that may be an edge's attributes, such as `{"weight": 1}`.
fn score(cell: &RawValue, line: u32) -> Result<&RawValue> {
    let Some(Object(mut entries)) = Object::parse(cell) else { return Ok(cell) };
    entries.retain(|(key, _)| !titles::is_no_score(key));
    if entries.len() > 1 {
        entries.retain(|(key, _)| titles::usual(key) == Some(ColumnRole::Score));
    }
    match entries[..] {
        [(_, only)] => Ok(only),
        _ => Err(Reason::WhichAttribute(quoted(cell.get())).at(line)),
    }
}

impl<'a> Frame<'a> {
    /// The scalars listed under `key`.
    fn texts(&self, key: &str) -> Option<Vec<String>> {
        list(self.object.get(key)?)?.into_iter().map(text).collect()
    }

    /// The value of `key` in each of the nodes.
    fn node_names(&self, key: &str) -> Option<Vec<String>> {
        let name = |node| text(Object::parse(node)?.get(key)?);
        list(self.object.get("nodes")?)?.into_iter().map(name).collect()
    }

    /// networkx's `adjacency_data`: for each node, a list of its neighbours.
    fn adjacency(&mut self) -> Result<Option<Table>> {
        let lists = self.object.get("adjacency").and_then(list);
        let Some((lists, names)) = lists.zip(self.node_names("id")) else { return Ok(None) };
        let neighbour = |item| Some((text(Object::parse(item)?.get("id")?)?, item));
        let neighbours = |items| list(items)?.into_iter().map(neighbour).collect();
        match lists.into_iter().map(neighbours).collect::<Option<Vec<_>>>() {
            Some(lists) if lists.len() == names.len() => {
                self.nested(names.into_iter().zip(lists).collect(), "adjacency lists").map(Some)
            }
            _ => Ok(None),
        }
    }

    /// A list of rows, with the titles and names that other keys give it.
    fn listed(&mut self, rows: &[&'a RawValue]) -> Result<Table> {
        let first = rows.first().copied().and_then(list).unwrap_or_default();
        let has_edges = ["edges", "links"].iter().any(|key| self.object.get(key).is_some());
        let is_square = !has_edges && first.len() == rows.len();
        let names = NAME_KEYS.iter().find_map(|key| self.texts(key));
        let names = names.filter(|names| is_square && names.len() == rows.len());
        let is_numbered =
            |it: &[String]| head::count_up(&Vec::from_iter(it.iter().map(|it| &**it)));
        let (top, side) = match (self.texts("columns").filter(|_| !first.is_empty()), names) {
            (Some(top), _) => {
                // A column of row numbers would move those that `--columns` counts.
                let is_wanted = |side: &Vec<String>| {
                    self.options.columns.is_none() && (*side == top || !is_numbered(side))
                };
                let side = self.texts("index").filter(is_wanted);
                (top, side)
            }
            (None, Some(names)) if self.options.columns.is_none() => (names.clone(), Some(names)),
            _ => {
                // D3's links give the places of nodes that have names and no ids.
                let names = self.node_names("name").filter(|_| self.node_names("id").is_none());
                return JsonRows::read(&mut self.document, rows, names, &self.options);
            }
        };
        if side.as_ref().is_some_and(|side| side.len() != rows.len()) {
            return Err(Reason::JsonShape.anywhere());
        }
        self.options.header = Some(true);
        let mut reader = Reader::new(Format::JsonArrays, &self.options)?;
        let corner = side.iter().map(|_| "");
        reader.push(&TextRow::new(1, corner.chain(top.iter().map(String::as_str))))?;
        for (at, row) in rows.iter().enumerate() {
            let line = self.document.line_of(row);
            let mut record = TextRow::new(line, side.iter().map(|side| side[at].as_str()));
            for cell in list(row).ok_or_else(|| Reason::JsonShape.at(line))? {
                push_cell(&mut record, cell)?;
            }
            reader.push(&record)?;
        }
        reader.finish()
    }

    /// An object of objects or of lists: a table by columns or by rows, or a matrix.
    fn keyed(&mut self) -> Result<Option<Table>> {
        let entries = |value: &'a RawValue| match list(value) {
            Some(cells) => Some((0_usize..).map(|row| row.to_string()).zip(cells).collect()),
            None => Object::parse(value).map(|Object(entries)| entries),
        };
        let outer = self.object.0.iter().map(|(key, value)| Some((key.clone(), entries(value)?)));
        let Some(outer) = outer.collect::<Option<Vec<(String, Vec<_>)>>>() else { return Ok(None) };
        let keys: HashSet<_> = outer.iter().map(|(key, _)| key.as_str()).collect();
        let mut inner = outer.iter().flat_map(|(_, entries)| entries).map(|(key, _)| key.as_str());
        let are_objects = self.object.0.iter().all(|(_, value)| value.get().starts_with('{'));
        let first_keys = outer.iter().take(1).flat_map(|(_, it)| it).map(|(key, _)| key.as_str());
        if are_objects && (self.options.matrix || inner.any(|key| keys.contains(key))) {
            let is_full = outer.iter().all(|(key, row)| row.iter().any(|(own, _)| own == key));
            let mut table = self.nested(outer, "nested objects")?;
            if is_full && self.options.scorers.is_none() {
                let warning = "took the outer keys as the scorers, but pandas puts the columns \
                    outside; if it wrote this, give --scorers columns";
                table.report.warnings.push(warning.into());
            }
            Ok(Some(table))
        } else if self.are_titles(keys.iter().copied()) {
            self.by_columns(&outer).map(Some)
        } else if self.are_titles(first_keys) {
            let rows: Vec<_> = self.object.0.iter().map(|&(_, row)| row).collect();
            JsonRows::read(&mut self.document, &rows, None, &self.options).map(Some)
        } else {
            Ok(None)
        }
    }

    fn are_titles<'b>(&self, keys: impl Iterator<Item = &'b str> + Clone) -> bool {
        let is_given =
            |columns: &crate::Columns| columns.are_named_in(&TextRow::new(1, keys.clone()));
        self.options.columns.as_ref().is_some_and(is_given)
            || titles::name_both_ends(keys, titles::role)
    }

    /// pandas' default: for each column, its cells by row.
    fn by_columns(&mut self, columns: &[(String, Entries<'a>)]) -> Result<Table> {
        let mut reader = Reader::new(Format::JsonObjects, &self.options)?;
        reader.push(&TextRow::new(1, columns.iter().map(|(title, _)| title.as_str())))?;
        let by_row = |(_, cells): &(String, Entries<'a>)| cells.iter().cloned().collect();
        let cells: Vec<HashMap<_, _>> = columns.iter().map(by_row).collect();
        let Some((_, first)) = columns.first() else { return reader.finish() };
        if cells.iter().any(|column| column.len() != first.len()) {
            return Err(Reason::JsonShape.anywhere());
        }
        for (row, cell) in first {
            let line = self.document.line_of(cell);
            let mut record = TextRow::new(line, []);
            for column in &cells {
                push_cell(&mut record, column.get(row).ok_or_else(|| Reason::JsonShape.at(line))?)?;
            }
            reader.push(&record)?;
        }
        reader.finish()
    }

    /// For each node, the scores of others.
    fn nested(&mut self, nodes: Vec<(String, Entries<'a>)>, kind: &str) -> Result<Table> {
        let (options, titles) = self.options.for_cells();
        let mut reader = Reader::new(Format::JsonObjects, &options)?;
        reader.push(&TextRow::new(1, titles))?;
        for (outer, entries) in &nodes {
            for (inner, cell) in entries {
                let line = self.document.line_of(cell);
                let mut record = TextRow::new(line, [outer.as_str(), inner]);
                push_cell(&mut record, score(cell, line)?)?;
                reader.push(&record)?;
            }
        }
        let mut table = reader.finish()?;
        let [scorer, scored] =
            if self.options.is_transposed() { ["inner", "outer"] } else { ["outer", "inner"] };
        table.report.shape = format!("matrix of {kind}, {scorer} names score {scored}");
        Ok(table)
    }
}

type Entries<'a> = Vec<(String, &'a RawValue)>;

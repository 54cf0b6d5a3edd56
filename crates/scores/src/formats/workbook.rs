//! Workbooks in the xlsx format.

use std::collections::HashMap;
use std::io::Cursor;

use calamine::{DataRef, Dimensions, Reader as _, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use super::unpacked_size;
use crate::detect::{Format, TextRow};
use crate::error::{Flaw, Reason, Result, listed, quoted};
use crate::reader::{KEPT_GAPS, Reader};
use crate::{ReadOptions, Table, limits};

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// The most columns that a sheet can have.
const MAX_COLUMNS: u32 = 16_384;

pub(crate) fn read(bytes: &[u8], options: &ReadOptions) -> Result<Table> {
    check_archive(bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let Some(wanted) = &options.sheet else { return read_only_sheet(&mut workbook, options) };
    let names = workbook.sheet_names();
    let by_name = names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase());
    match by_name.or_else(|| names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?)) {
        Some(name) => read_sheet(&mut workbook, name, options),
        None => Err(Reason::NoSuchSheet(quoted(wanted), listed(names.iter().map(String::as_str)))
            .anywhere()),
    }
}

fn damaged(error: impl ToString) -> Flaw {
    Reason::Damaged("workbook", error.to_string()).anywhere()
}

fn check_archive(bytes: &[u8]) -> Result<()> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.index_for_name("_rels/.rels").is_none()
        && archive.index_for_name("xl/workbook.xml").is_none()
    {
        return Err(Reason::Unsupported("a zip archive but no xlsx workbook").anywhere());
    }
    let mut allowance = limits::UNPACKED_BYTES;
    for index in 0..archive.len() {
        allowance -=
            unpacked_size(archive.by_index(index).map_err(damaged)?, allowance, "workbook")?;
    }
    Ok(())
}

/// Reads the one visible sheet that holds scores, passing over covers and notes.
fn read_only_sheet(workbook: &mut Workbook<'_>, options: &ReadOptions) -> Result<Table> {
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| {
        sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible
    });
    let mut outcomes: Vec<_> = sheets
        .iter()
        .map(|sheet| (sheet.name.as_str(), read_sheet(workbook, &sheet.name, options)))
        .collect();
    outcomes.retain(
        |(_, outcome)| !matches!(outcome, Err(flaw) if matches!(*flaw.reason, Reason::Blank)),
    );
    let with_scores: Vec<_> = (0..outcomes.len())
        .filter(|&at| outcomes[at].1.as_ref().is_ok_and(|table| !table.rows.is_empty()))
        .collect();
    let chosen = match with_scores[..] {
        _ if outcomes.is_empty() => return Err(Reason::Blank.anywhere()),
        [] => 0,
        [only] => only,
        _ => {
            return Err(Reason::SeveralSheets(listed(
                with_scores.iter().map(|&at| outcomes[at].0),
            ))
            .anywhere());
        }
    };
    let mut table = outcomes.remove(chosen).1?;
    if !outcomes.is_empty() {
        let others = listed(outcomes.iter().map(|(name, _)| *name));
        table
            .report
            .warnings
            .push(format!("could read no scores from {others}; --sheet shows why"));
    }
    Ok(table)
}

/// Cells that are merged down a column, whose text a sheet holds only in the first.
struct Merged {
    /// The last row of each region, by its first cell.
    ends: HashMap<(u32, u32), u32>,
    /// For each column, the last row and the text of its latest region.
    open: HashMap<u32, (u32, String)>,
}

impl Merged {
    fn new(regions: Vec<Dimensions>) -> Self {
        let ends = regions.into_iter().map(|region| (region.start, region.end.0)).collect();
        Self { ends, open: HashMap::new() }
    }

    fn note(&mut self, row: u32, column: u32, text: String) {
        if let Some(&end) = self.ends.get(&(row, column)) {
            self.open.insert(column, (end, text));
        }
    }

    fn text_at(&self, row: u32, column: u32) -> &str {
        self.open.get(&column).filter(|(end, _)| row <= *end).map_or("", |(_, text)| text)
    }

    /// Passes `record` on, with the merged cells past its last one, such as a score for two rows.
    fn push_row(&self, reader: &mut Reader<'_>, record: &mut TextRow) -> Result<()> {
        // Line 0 is before the first cell.
        let Some(row) = record.line.checked_sub(1) else { return Ok(()) };
        let last = self.open.keys().filter(|&&column| !self.text_at(row, column).is_empty()).max();
        let end = last.map_or(0, |last| last + 1);
        (record.len() as u32..end).for_each(|column| record.push(self.text_at(row, column)));
        reader.push(record)
    }
}

/// Goes cell by cell: one stray cell in a far corner would make a dense range take gigabytes.
fn read_sheet(workbook: &mut Workbook<'_>, name: &str, options: &ReadOptions) -> Result<Table> {
    let mut merged = Merged::new(workbook.merge_cells_by_sheet_name(name).map_err(damaged)?);
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let (mut reader, mut record) = (Reader::new(Format::Workbook, options)?, TextRow::default());
    let mut gaps = 0..KEPT_GAPS;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let ((row, column), text) = (cell.get_position(), text(cell.get_value()));
        if text.is_empty() {
            continue;
        }
        let line = row.saturating_add(1);
        if line != record.line {
            merged.push_row(&mut reader, &mut record)?;
            for (absent, _) in (record.line.saturating_add(1)..line).zip(&mut gaps) {
                reader.push(&TextRow::new(absent, []))?;
            }
            record.reset(line);
        }
        if column >= MAX_COLUMNS || (column as usize) < record.len() {
            return Err(damaged(format!("a cell of row {line} is out of place")));
        }
        (record.len() as u32..column).for_each(|empty| record.push(merged.text_at(row, empty)));
        record.is_comment |= column == 0 && (text.starts_with("# ") || text.starts_with("% "));
        record.push(&text);
        merged.note(row, column, text);
    }
    merged.push_row(&mut reader, &mut record)?;
    let mut table = reader.finish()?;
    table.report.format += &format!(", sheet {}", quoted(name));
    Ok(table)
}

fn text(value: &DataRef<'_>) -> String {
    match value {
        // Past 15 digits a cell has been rounded. Written so, it is refused as a name.
        DataRef::Float(number) if number.abs() >= 1e15 => format!("{number:E}").replace('E', "E+"),
        DataRef::Float(number) => number.to_string(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string().to_uppercase(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        // Never its serial number, which would pass for a score.
        DataRef::DateTime(time) => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02}")
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

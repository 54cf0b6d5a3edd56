//! Workbooks in the xlsx format.

use std::collections::HashMap;
use std::io::Cursor;

use calamine::{DataRef, Reader as _, Sheet, SheetType, SheetVisible, Xlsx};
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
    let name = by_name.or_else(|| names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?));
    let absent = || Reason::NoSuchSheet(quoted(wanted), listed(names.iter().map(String::as_str)));
    read_sheet(&mut workbook, name.ok_or_else(|| absent().anywhere())?, options)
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
    let (mut with_scores, mut others) = (Vec::new(), Vec::new());
    for Sheet { name, typ, visible } in workbook.sheets_metadata().to_vec() {
        if typ == SheetType::WorkSheet && visible == SheetVisible::Visible {
            match read_sheet(workbook, &name, options) {
                Err(flaw) if matches!(*flaw.reason, Reason::Blank) => {}
                Ok(table) if !table.rows.is_empty() => with_scores.push((name, Ok(table))),
                outcome => others.push((name, outcome)),
            }
        }
    }
    let names = |sheets: &[(String, Result<Table>)]| listed(sheets.iter().map(|it| &*it.0));
    let mut table = match with_scores.len() {
        0 if others.is_empty() => return Err(Reason::Blank.anywhere()),
        0 => others.remove(0).1?,
        1 => with_scores.remove(0).1?,
        _ => return Err(Reason::SeveralSheets(names(&with_scores)).anywhere()),
    };
    if !others.is_empty() {
        let warning = format!("could read no scores from {}; --sheet shows why", names(&others));
        table.report.warnings.push(warning);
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
    let regions = workbook.merge_cells_by_sheet_name(name).map_err(damaged)?;
    let ends = regions.into_iter().map(|region| (region.start, region.end.0)).collect();
    let mut merged = Merged { ends, open: HashMap::new() };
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
        if let Some(&end) = merged.ends.get(&(row, column)) {
            merged.open.insert(column, (end, text));
        }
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

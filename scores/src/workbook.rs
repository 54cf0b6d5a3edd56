//! Workbooks in the xlsx format.

use std::io::Cursor;

use calamine::{DataRef, Reader as _, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use crate::archive::unpacked_size;
use crate::error::{Cause, Fault, Result, listed, quoted};
use crate::reader::Reader;
use crate::record::Record;
use crate::source::Source;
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
        None => {
            Err(Cause::NoSuchSheet(quoted(wanted), listed(names.iter().map(String::as_str)))
                .anywhere())
        }
    }
}

fn damaged(error: impl ToString) -> Fault {
    Cause::Damaged("workbook", error.to_string()).anywhere()
}

fn check_archive(bytes: &[u8]) -> Result<()> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.index_for_name("_rels/.rels").is_none()
        && archive.index_for_name("xl/workbook.xml").is_none()
    {
        return Err(Cause::Unsupported("a zip archive but no xlsx workbook").anywhere());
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
        |(_, outcome)| !matches!(outcome, Err(fault) if matches!(*fault.cause, Cause::Blank)),
    );
    let with_scores: Vec<_> = (0..outcomes.len())
        .filter(|&at| outcomes[at].1.as_ref().is_ok_and(|table| !table.rows.is_empty()))
        .collect();
    let chosen = match with_scores[..] {
        _ if outcomes.is_empty() => return Err(Cause::Blank.anywhere()),
        [] => 0,
        [only] => only,
        _ => {
            return Err(Cause::SeveralSheets(listed(with_scores.iter().map(|&at| outcomes[at].0)))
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

/// Goes cell by cell: one stray cell in a far corner would make a dense range take gigabytes.
fn read_sheet(workbook: &mut Workbook<'_>, name: &str, options: &ReadOptions) -> Result<Table> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let (mut reader, mut record) = (Reader::new(Source::Workbook, options), Record::default());
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let ((row, column), text) = (cell.get_position(), text(cell.get_value()));
        let line = row.saturating_add(1);
        if line != record.line {
            reader.push(&record)?;
            record.reset(line);
        }
        if column >= MAX_COLUMNS || (column as usize) < record.len() {
            return Err(damaged(format!("a cell of row {line} is out of place")));
        }
        if !text.is_empty() {
            (record.len()..column as usize).for_each(|_| record.push(""));
            record.is_comment |= column == 0 && (text.starts_with("# ") || text.starts_with("% "));
            record.push(&text);
        }
    }
    reader.push(&record)?;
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

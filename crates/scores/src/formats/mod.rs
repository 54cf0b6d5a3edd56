//! Tells the kinds of file apart by their first bytes, whatever they are called, and unpacks them.
//!
//! `workbook` reads xlsx. All else is decoded as `text`, and read as `json`, `market` or `delimited`
//! unless it is `foreign`. `splitter` cuts delimited lines, also in `aligned` and `pasted` tables.

mod aligned;
mod delimited;
mod foreign;
mod json;
mod market;
mod pasted;
mod splitter;
mod text;
mod workbook;

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;

use self::text::Text;
use crate::error::{Reason, Result};
use crate::{ReadOptions, Table, limits};

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";
const UNSUPPORTED: [(&[u8], &str); 7] = [
    (b"\xd0\xcf\x11\xe0", "an xls workbook, or one with a password"),
    (b"\xfd7zXZ\0", "an xz archive"),
    (b"\x28\xb5\x2f\xfd", "a zstd archive"),
    (b"BZh91AY&SY", "a bzip2 archive"),
    (b"%PDF-", "a PDF document"),
    (b"\xff\xfe\0\0", "UTF-32 text"),
    (GZIP, "gzip inside gzip"),
];

pub(crate) fn read(source: &mut dyn Read, options: &ReadOptions) -> Result<Table> {
    let (start, mut source) = peek(source)?;
    if !start.starts_with(GZIP) {
        return read_unpacked(&mut source, options);
    }
    let packed = read_bounded(&mut source)?;
    // Unpacking twice is cheap beside parsing, and refuses a bomb before it has cost any memory.
    unpacked_size(MultiGzDecoder::new(packed.as_slice()), limits::UNPACKED_BYTES, "gzip file")?;
    read_unpacked(&mut MultiGzDecoder::new(packed.as_slice()), options)
}

fn read_unpacked(source: &mut dyn Read, options: &ReadOptions) -> Result<Table> {
    let (start, mut source) = peek(source)?;
    if start.starts_with(ZIP) {
        return workbook::read(&read_bounded(&mut source)?, options);
    }
    if let Some((_, kind)) = UNSUPPORTED.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(Reason::Unsupported(kind).anywhere());
    }
    let mut text = Text::new(&mut source, &start, options.encoding.as_deref())?;
    let opening = text.opening()?;
    let mut table = if opening.bytes().take_while(|&byte| byte != b'\n').any(|byte| byte == 0) {
        return Err(Reason::Unsupported("not text").anywhere());
    } else if options.delimiter.is_none() && json::opens(opening) {
        json::read(&mut text, options)?
    } else if market::opens(opening) {
        market::read(&mut text, options)?
    } else {
        foreign::refuse(opening, options.columns.is_some())?;
        delimited::read(&mut text, options)?
    };
    if let Some(encoding) = text.unusual_encoding() {
        table.report.format += &format!(" in {encoding}");
    }
    Ok(table)
}

/// The first bytes of `source`, and a reader that still begins with them.
fn peek(source: &mut dyn Read) -> Result<(Vec<u8>, impl Read)> {
    let mut start = Vec::new();
    source.take(16).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(source)))
}

fn read_bounded(source: &mut dyn Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let size = source.take(limits::UNPACKED_BYTES + 1).read_to_end(&mut bytes)?;
    if size as u64 > limits::UNPACKED_BYTES { Err(Reason::TooLarge.anywhere()) } else { Ok(bytes) }
}

/// Counts what `unpacker` really yields, since the size that an archive declares may be false.
fn unpacked_size(unpacker: impl Read, limit: u64, kind: &'static str) -> Result<u64> {
    match io::copy(&mut unpacker.take(limit + 1), &mut io::sink()) {
        Ok(size) if size <= limit => Ok(size),
        Ok(_) => Err(Reason::TooLarge.anywhere()),
        Err(error) => Err(Reason::Damaged(kind, error.to_string()).anywhere()),
    }
}

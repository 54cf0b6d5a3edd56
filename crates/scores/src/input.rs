//! Tells the kinds of file apart by their first bytes, whatever they are called.

use std::io::{Cursor, Read};

use flate2::read::MultiGzDecoder;

use crate::archive::unpacked_size;
use crate::error::{Cause, Result};
use crate::text::Text;
use crate::{ReadOptions, Table, delimited, foreign, json, limits, market, workbook};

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
        return Err(Cause::Unsupported(kind).anywhere());
    }
    let mut text = Text::new(&mut source, &start, options.encoding.as_deref())?;
    let opening = text.opening()?;
    let mut table = if opening.bytes().take_while(|&byte| byte != b'\n').any(|byte| byte == 0) {
        return Err(Cause::Unsupported("not text").anywhere());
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
    if source.take(limits::UNPACKED_BYTES + 1).read_to_end(&mut bytes)? as u64
        > limits::UNPACKED_BYTES
    {
        return Err(Cause::TooLarge.anywhere());
    }
    Ok(bytes)
}

//! Guards against archives that unpack to more than they should.

use std::io::{self, Read};

use crate::error::{Cause, Result};

/// Counts what `unpacker` really yields, since the size that an archive declares may be false.
pub(crate) fn unpacked_size(unpacker: impl Read, limit: u64, kind: &'static str) -> Result<u64> {
    match io::copy(&mut unpacker.take(limit + 1), &mut io::sink()) {
        Ok(size) if size <= limit => Ok(size),
        Ok(_) => Err(Cause::TooLarge.anywhere()),
        Err(error) => Err(Cause::Damaged(kind, error.to_string()).anywhere()),
    }
}

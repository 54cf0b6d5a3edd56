//! Score files that read back exactly.

use std::borrow::Borrow;
use std::io::{self, Write};

use csv::{QuoteStyle, WriterBuilder};
use infer::Name;

use crate::values::FAILED;

/// Writes `rows` of scorer, scored node and raw score under a header. Reading the result with no
/// options gives the same rows, whatever the names.
pub fn write_csv<N: Borrow<Name>>(
    mut out: impl Write,
    rows: impl IntoIterator<Item = (N, N, f64)>,
) -> io::Result<()> {
    out.write_all(b"from,to,score\n")?;
    // Quotes keep a name such as `#1` from passing for a comment.
    let mut writer = WriterBuilder::new().quote_style(QuoteStyle::NonNumeric).from_writer(out);
    for (scorer, scored, value) in rows {
        writer.write_record([
            scorer.borrow().as_str(),
            scored.borrow().as_str(),
            &if value == FAILED { "failed".to_owned() } else { value.to_string() },
        ])?;
    }
    writer.flush()
}

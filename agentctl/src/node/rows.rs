//! The file of `score set --from` and `score observe --from`: a peer and a value on each line.

use std::path::Path;

use infer::{Name, printable};

use crate::disk::files::read_input;
use crate::disk::words::{cells, without_comment};
use crate::terminal::bad_file;

/// Several times what one batch can hold, so that an endless input is refused too.
const MOST_BYTES: u64 = 16 << 20;
/// A first row is a header only if its second cell is one of these. Any other word is more likely a
/// mistyped value.
const TITLES: [&str; 6] = ["value", "score", "level", "rating", "observation", "weight"];

pub(super) fn finite(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or("not a number")
}

/// Reads `path`, or standard input for `-`. The value `null` is a withdrawal.
pub(super) fn read(path: &Path) -> anyhow::Result<Vec<(Name, Option<f64>)>> {
    let bytes = read_input(path, MOST_BYTES + 1).map_err(|error| error.to_string());
    let source = if path == Path::new("-") { Path::new("standard input") } else { path };
    bytes.and_then(|bytes| parse(&bytes)).map_err(|cause| bad_file(source, printable(&cause)))
}

fn parse(bytes: &[u8]) -> Result<Vec<(Name, Option<f64>)>, String> {
    if bytes.len() as u64 > MOST_BYTES {
        return Err("this is too much for one batch; split it".into());
    }
    // A byte-order mark overrides the encoding named here.
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    if is_malformed || text.contains('\0') {
        return Err("this is not text in UTF-8; save it as CSV in UTF-8".into());
    }
    // Files joined end to end leave byte-order marks and headers in the middle.
    let (text, mut rows) = (text.replace("\r\n", "\n").replace('\u{feff}', ""), Vec::new());
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        rows.extend(row(line).map_err(|cause| format!("line {number}: {cause}"))?);
    }
    Ok(rows)
}

fn row(line: &str) -> Result<Option<(Name, Option<f64>)>, String> {
    if let [peer, value] = &cells(line)[..]
        && finite(value).is_ok()
        && !line.contains('"')
        && without_comment(peer) != peer
        && !peer.starts_with("# ")
    {
        return Err(format!(
            "put \"{peer}\" in quotes if it is a name, or begin a comment with \"# \""
        ));
    }
    let (peer, value) = match &cells(without_comment(line))[..] {
        [] => return Ok(None),
        [_, title] if TITLES.iter().any(|it| title.eq_ignore_ascii_case(it)) => return Ok(None),
        [peer, value] if value == "null" => (Name::new(peer), None),
        [peer, value] => {
            let number = finite(value).map_err(|why| format!("\"{value:.40}\" is {why}"))?;
            (Name::new(peer), Some(number))
        }
        other => {
            return Err(format!("expected 2 cells, peer and value, but found {}", other.len()));
        }
    };
    Ok(Some((peer.map_err(|error| error.to_string())?, value)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_read_however_they_were_typed() {
        let expected = [("a", Some(4.0)), ("b c", Some(-0.5)), ("#1", None)];
        let expected = expected.map(|(peer, value)| (Name::new(peer).unwrap(), value));
        for text in [
            "a,4\nb c,-0.5\n\"#1\",null",
            "\u{feff}Peer;Value\r\na;4\r\n\r\nb c;-.5\r\n\"#1\";null\r\n",
            "# a,1\na 4 # the worst\n\"b c\"  -5e-1\n\"#1\"\tnull\n",
        ] {
            assert_eq!(parse(text.as_bytes()).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn a_row_in_doubt_is_refused_with_its_line() {
        for line in ["b,four", "b", "b,", "a,b,4", "b;3,5", "b,nan", "#1,4", "4,b"] {
            assert!(
                parse(format!("\n{line}").as_bytes()).unwrap_err().starts_with("line 2"),
                "{line}"
            );
        }
    }
}

//! Bytes into lines of text, a chunk at a time.

use std::io::Read;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Reason, Result, quoted};
use crate::limits;

const CHUNK_BYTES: usize = 1 << 16;

/// Numbered lines, however they end. The last one need not.
pub(crate) trait Lines {
    /// The next line with its ending, and its number from 1.
    fn next_line(&mut self) -> Result<Option<(u32, &str)>>;
}

/// The length of the first line of `text` with its ending, if it has one.
fn line_length(text: &str) -> Option<usize> {
    let end = memchr::memchr2(b'\n', b'\r', text.as_bytes())?;
    Some(end + if text.as_bytes()[end..].starts_with(b"\r\n") { 2 } else { 1 })
}

/// The lines of a text that is already in memory.
pub(crate) struct Excerpt<'a> {
    rest: &'a str,
    line: u32,
}

impl<'a> Excerpt<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Self { rest: text, line: 0 }
    }
}

impl<'a> Iterator for Excerpt<'a> {
    type Item = (u32, &'a str);

    fn next(&mut self) -> Option<Self::Item> {
        let (line, rest) = self.rest.split_at(line_length(self.rest).unwrap_or(self.rest.len()));
        self.rest = rest;
        self.line += 1;
        (!line.is_empty()).then_some((self.line, line))
    }
}

impl Lines for Excerpt<'_> {
    fn next_line(&mut self) -> Result<Option<(u32, &str)>> {
        Ok(self.next())
    }
}

/// A decoded stream.
pub(crate) struct Text<'a> {
    source: &'a mut dyn Read,
    /// `None` while there has been only ASCII, which leaves the encoding open.
    decoder: Option<Decoder>,
    decoded: String,
    /// How much of `decoded` has been handed out.
    taken: usize,
    line: u32,
    ended: bool,
}

impl<'a> Text<'a> {
    /// `start` repeats the first bytes of `source`; `label` is the encoding that the user named.
    pub(crate) fn new(source: &'a mut dyn Read, start: &[u8], label: Option<&str>) -> Result<Self> {
        let named = label.map(|label| {
            Encoding::for_label_no_replacement(label.as_bytes())
                .ok_or_else(|| Reason::UnknownEncoding(quoted(label)).anywhere())
        });
        let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
        let encoding = marked.or(named.transpose()?).or(match start {
            [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        });
        let decoder = encoding.map(Encoding::new_decoder_with_bom_removal);
        Ok(Self { source, decoder, decoded: String::new(), taken: 0, line: 0, ended: false })
    }

    /// The start of the text, long enough to hold a few of the longest lines. Consumes nothing.
    pub(crate) fn opening(&mut self) -> Result<&str> {
        while !self.ended && self.decoded.len() < 2 * limits::LINE_BYTES {
            self.decode_chunk()?;
        }
        Ok(&self.decoded)
    }

    /// The whole text, for a format that has no use for lines.
    pub(crate) fn whole(&mut self) -> Result<&str> {
        while !self.ended {
            self.decode_chunk()?;
            if self.decoded.len() as u64 > limits::UNPACKED_BYTES {
                return Err(Reason::TooLarge.anywhere());
            }
        }
        Ok(&self.decoded)
    }

    /// The name of the encoding, unless it is UTF-8.
    pub(crate) fn unusual_encoding(&self) -> Option<&'static str> {
        let encoding = self.decoder.as_ref()?.encoding();
        (encoding != UTF_8).then(|| encoding.name())
    }

    fn decode_chunk(&mut self) -> Result<()> {
        self.decoded.drain(..self.taken);
        self.taken = 0;
        let mut chunk = Vec::with_capacity(CHUNK_BYTES);
        self.read_chunk(&mut chunk)?;
        if self.decoder.is_none() && !chunk.is_ascii() {
            // The first such byte may be the chunk's last, and says little by itself.
            self.read_chunk(&mut chunk)?;
            self.decoder = Some(guess(&chunk).new_decoder_without_bom_handling());
        }
        let Some(decoder) = &mut self.decoder else {
            // All ASCII, so this cannot fail.
            self.decoded += str::from_utf8(&chunk).unwrap_or_default();
            return Ok(());
        };
        // No byte becomes more than three, and the decoder holds back less than one character.
        self.decoded.reserve(3 * chunk.len() + 16);
        match decoder.decode_to_string_without_replacement(&chunk, &mut self.decoded, self.ended) {
            (DecoderResult::InputEmpty, _) => Ok(()),
            _ => {
                let line = self.line.saturating_add(1 + count_line_ends(&self.decoded));
                Err(Reason::Encoding(decoder.encoding().name()).at(line))
            }
        }
    }

    fn read_chunk(&mut self, chunk: &mut Vec<u8>) -> Result<()> {
        if !self.ended {
            self.ended = self.source.take(CHUNK_BYTES as u64).read_to_end(chunk)? < CHUNK_BYTES;
        }
        Ok(())
    }
}

impl Lines for Text<'_> {
    fn next_line(&mut self) -> Result<Option<(u32, &str)>> {
        let length = loop {
            let rest = &self.decoded[self.taken..];
            match line_length(rest) {
                // At the very end of a chunk, CR may be half of CRLF.
                Some(length) if length < rest.len() => break length,
                _ if self.ended || rest.len() > limits::LINE_BYTES => break rest.len(),
                _ => self.decode_chunk()?,
            }
        };
        self.line = self.line.saturating_add(1);
        if length > limits::LINE_BYTES {
            return Err(Reason::LongLine.at(self.line));
        }
        let line = &self.decoded[self.taken..self.taken + length];
        self.taken += length;
        Ok((length > 0).then_some((self.line, line)))
    }
}

/// Windows-1252 text hardly ever holds a valid UTF-8 sequence, so one is enough to decide. A file
/// that mixes the two is then refused, where either reading would split a node in two.
fn guess(bytes: &[u8]) -> &'static Encoding {
    if bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) { WINDOWS_1252 } else { UTF_8 }
}

pub(crate) fn count_line_ends(text: &str) -> u32 {
    Excerpt::new(text).filter(|(_, line)| line.ends_with(['\n', '\r'])).count() as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chunk_may_end_inside_a_character_or_a_line_ending() {
        for padding in CHUNK_BYTES - 5..=CHUNK_BYTES {
            let first = "x".repeat(padding) + "é\r\n";
            let file = first.clone() + "y";
            let mut source = file.as_bytes();
            let mut text = Text::new(&mut source, b"xxxx", None).unwrap();
            assert_eq!(text.next_line().unwrap(), Some((1, first.as_str())));
            assert_eq!(text.next_line().unwrap(), Some((2, "y")));
            assert_eq!(text.next_line().unwrap(), None);
        }
    }
}

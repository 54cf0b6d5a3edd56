//! The names of nodes.

use std::borrow::Borrow;
use std::fmt::{self, Write};
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// A node's name: any text, trimmed and in Unicode NFC. Cheap to clone.
///
/// `Display` escapes control characters, so it is safe on a terminal or in a log;
/// [`as_str`](Self::as_str) and serde give the text itself.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Name(Arc<str>);

/// Why some text cannot be a [`Name`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    /// Nothing is left after trimming.
    #[error("a node's name cannot be empty")]
    Empty,
    /// Longer than [`Name::MAX_BYTES`].
    #[error("a node's name may take {max} bytes, and this one takes {0}", max = Name::MAX_BYTES)]
    TooLong(usize),
}

impl Name {
    /// The longest name, limited because a membership datagram has to hold three.
    pub const MAX_BYTES: usize = 300;

    /// Trims and normalises `text`.
    pub fn new(text: &str) -> Result<Self, NameError> {
        let text = text.trim();
        let text: Arc<str> = if text.is_ascii() || is_nfc(text) {
            text.into()
        } else {
            text.nfc().collect::<String>().into()
        };
        match text.len() {
            0 => Err(NameError::Empty),
            bytes if bytes > Self::MAX_BYTES => Err(NameError::TooLong(bytes)),
            _ => Ok(Self(text)),
        }
    }

    /// The text, unescaped.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// A well-mixed hash that is the same on every machine and in every release.
    pub fn stable_hash(&self, salt: u64) -> u64 {
        stable_hash(salt, self.0.as_bytes())
    }
}

/// FNV-1a with a SplitMix64 finish. Peers compare these values, so it must never change.
pub fn stable_hash(salt: u64, bytes: &[u8]) -> u64 {
    let fold = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    let salted = salt.to_le_bytes().iter().fold(0xcbf2_9ce4_8422_2325, fold);
    let mut hash = bytes.iter().fold(salted, fold);
    hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ (hash >> 31)
}

/// A short, stable digest of some numbers.
pub(crate) fn fingerprint(salt: u64, values: impl Iterator<Item = f64>) -> u64 {
    stable_hash(salt, &values.flat_map(f64::to_le_bytes).collect::<Vec<u8>>())
}

/// A hash as a number in `[0, 1)`.
pub(crate) fn unit_interval(hash: u64) -> f64 {
    (hash >> 11) as f64 / (1_u64 << 53) as f64
}

/// `text` with the characters that could steer a terminal or forge a log line escaped.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            let _ = write!(shown, "{}", character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&printable(&self.0))
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        Self::new(text)
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_trimmed_and_composed_but_otherwise_kept() {
        assert_eq!(Name::new(" Zoe\u{308} ").unwrap().as_str(), "Zoë");
        assert_eq!(Name::new("007").unwrap().as_str(), "007");
        assert_eq!(Name::new(" \t"), Err(NameError::Empty));
    }

    #[test]
    fn display_escapes_control_characters() {
        let name = Name::new("a\u{1b}[2J\nb").unwrap();
        assert_eq!(name.to_string(), "a\\u{1b}[2J\\nb");
    }
}

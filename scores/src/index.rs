//! Finds a node by its name.

use infer::Name;
use rustc_hash::FxHashMap;

/// A name of a few bytes, held in place so that comparing it follows no pointer.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ShortName([u8; Self::MAX_BYTES + 1]);

impl ShortName {
    /// The byte after these holds the length.
    const MAX_BYTES: usize = 11;

    pub(crate) fn new(name: &str) -> Option<Self> {
        (1..=Self::MAX_BYTES).contains(&name.len()).then(|| {
            let mut bytes = [0; Self::MAX_BYTES + 1];
            bytes[..name.len()].copy_from_slice(name.as_bytes());
            bytes[Self::MAX_BYTES] = name.len() as u8;
            Self(bytes)
        })
    }

    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(&self.0[..self.0[Self::MAX_BYTES].into()]).unwrap_or_default()
    }
}

#[derive(Default)]
pub(crate) struct Index {
    short: FxHashMap<ShortName, u32>,
    long: FxHashMap<Name, u32>,
}

impl Index {
    pub(crate) fn get(&self, name: &str) -> Option<u32> {
        ShortName::new(name)
            .map_or_else(|| self.long.get(name).copied(), |name| self.get_short(&name))
    }

    #[inline]
    pub(crate) fn get_short(&self, name: &ShortName) -> Option<u32> {
        self.short.get(name).copied()
    }

    pub(crate) fn insert(&mut self, name: &Name, node: u32) {
        match ShortName::new(name.as_str()) {
            Some(name) => self.short.insert(name, node),
            None => self.long.insert(name.clone(), node),
        };
    }
}

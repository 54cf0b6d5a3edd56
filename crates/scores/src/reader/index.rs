//! Finds a node by its name.

use std::hash::BuildHasher;
use std::hint::black_box;
use std::mem;

use infer::Name;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// A name of a few bytes, held in place so that comparing it follows no pointer.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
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

/// A short name and its node. No name is empty, so the default marks a free slot.
type Slot = (ShortName, u32);

/// Short names are in a hash table with linear probing. Unlike the standard one it tells where a
/// name will be, so that many can be fetched from memory at once. With a million names, that takes
/// about half the time.
pub(crate) struct Index {
    /// A power of two, at most half of them taken.
    slots: Vec<Slot>,
    taken: usize,
    long: FxHashMap<Name, u32>,
}

impl Default for Index {
    fn default() -> Self {
        Self { slots: vec![Slot::default(); 16], taken: 0, long: FxHashMap::default() }
    }
}

impl Index {
    #[inline]
    fn home(&self, name: &ShortName) -> usize {
        FxBuildHasher.hash_one(name) as usize & (self.slots.len() - 1)
    }

    /// The slot that has `name`, or else the free one where it belongs.
    #[inline]
    fn place(&self, name: &ShortName) -> usize {
        let mut place = self.home(name);
        while self.slots[place].0 != *name && self.slots[place].0 != ShortName::default() {
            place = (place + 1) & (self.slots.len() - 1);
        }
        place
    }

    fn put(&mut self, slot: Slot) {
        let place = self.place(&slot.0);
        self.slots[place] = slot;
    }

    /// Adds a name that is not there yet.
    pub(crate) fn insert(&mut self, name: &Name, node: u32) {
        let Some(short) = ShortName::new(name.as_str()) else {
            self.long.insert(name.clone(), node);
            return;
        };
        self.taken += 1;
        if 2 * self.taken > self.slots.len() {
            let larger = vec![Slot::default(); 2 * self.slots.len()];
            let old = mem::replace(&mut self.slots, larger);
            old.into_iter().filter(|slot| *slot != Slot::default()).for_each(|slot| self.put(slot));
        }
        self.put((short, node));
    }

    pub(crate) fn get(&self, name: &str) -> Option<u32> {
        ShortName::new(name)
            .map_or_else(|| self.long.get(name).copied(), |name| self.get_short(&name))
    }

    #[inline]
    pub(crate) fn get_short(&self, name: &ShortName) -> Option<u32> {
        let (found, node) = self.slots[self.place(name)];
        (found == *name).then_some(node)
    }

    /// Brings `names` into the cache. The processor overlaps the misses only in a loop that does
    /// nothing else.
    pub(crate) fn fetch<'a>(&self, names: impl Iterator<Item = &'a ShortName>) {
        let homes = Vec::from_iter(names.map(|name| self.home(name)));
        black_box(homes.into_iter().fold(0, |mix, home| mix ^ self.slots[home].1));
    }
}

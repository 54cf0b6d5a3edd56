//! Passes on a change only once it has held for a while.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

/// A value for each key, which starts as the default.
#[derive(Debug)]
pub(super) struct Hysteresis<K, V> {
    hold: Duration,
    announced: BTreeMap<K, V>,
    /// The values that differ from those announced, and when each will have held long enough.
    candidates: BTreeMap<K, (V, Instant)>,
}

impl<K: Clone + Ord, V: Clone + Default + PartialEq> Hysteresis<K, V> {
    pub(super) fn new(hold: Duration) -> Self {
        Self { hold, announced: BTreeMap::new(), candidates: BTreeMap::new() }
    }

    /// `key` has just taken `value`. A further change before it is due starts the wait again.
    pub(super) fn observe(&mut self, now: Instant, key: &K, value: V) {
        if *self.announced.get(key).unwrap_or(&V::default()) == value {
            self.candidates.remove(key);
        } else {
            self.candidates.insert(key.clone(), (value, now + self.hold));
        }
    }

    /// Whether the last value passed on for `key` is other than the default.
    pub(super) fn has_announced(&self, key: &K) -> bool {
        self.announced.contains_key(key)
    }

    pub(super) fn forget(&mut self, key: &K) {
        self.announced.remove(key);
        self.candidates.remove(key);
    }

    pub(super) fn next_due(&self) -> Option<Instant> {
        self.candidates.values().map(|(_, due)| *due).min()
    }

    /// The oldest change that has held until `now`: the key, its old value and its new one.
    pub(super) fn take_due(&mut self, now: Instant) -> Option<(K, V, V)> {
        let ready = self.candidates.iter().filter(|(_, (_, due))| *due <= now);
        let key = ready.min_by_key(|(_, (_, due))| *due)?.0.clone();
        let (new, _) = self.candidates.remove(&key)?;
        let old = self.announced.remove(&key).unwrap_or_default();
        if new != V::default() {
            self.announced.insert(key.clone(), new.clone());
        }
        Some((key, old, new))
    }
}

//! What the overlay needs of a table to keep it the same on every node.

use crate::limits;
use crate::wire::Message;

/// A node's copy of a table. Changes are flooded, and digests find what the flood has missed.
pub(crate) trait Replica {
    /// A hash that is the same wherever the table is.
    fn digest(&self) -> u64;
    /// Whether any entry has changed since [`take_news`](Self::take_news).
    fn has_news(&self) -> bool;
    /// The entries that have.
    fn take_news(&mut self) -> Vec<Message>;
    /// Every entry.
    fn whole(&self) -> Vec<Message>;
}

/// Packs `entries` into as few messages as the limit allows.
pub(crate) fn batches<'a, T: Clone + 'a>(
    entries: impl Iterator<Item = &'a T>,
    wrap: fn(Vec<T>) -> Message,
) -> Vec<Message> {
    let mut entries = entries.cloned().peekable();
    let mut messages = Vec::new();
    while entries.peek().is_some() {
        messages.push(wrap(entries.by_ref().take(limits::BATCH).collect()));
    }
    messages
}

//! The records that have changed since they were last flooded, and who is known to have them.

use std::collections::BTreeMap;

use infer::Name;

use crate::wire::Record;

/// More peers than a node has neighbours need not be remembered.
const MOST_TELLERS: usize = 32;

/// A record to pass on.
#[derive(Debug)]
pub(crate) struct Item {
    pub(crate) record: Record,
    /// The peers that have sent us the same.
    pub(crate) told_by: Vec<Name>,
}

#[derive(Debug, Default)]
pub(super) struct News(BTreeMap<Name, Item>);

impl News {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &Record> {
        self.0.values().map(|item| &item.record)
    }

    pub(super) fn insert(&mut self, record: &Record) {
        self.0.insert(record.name().clone(), Item { record: record.clone(), told_by: Vec::new() });
    }

    pub(super) fn remove(&mut self, name: &Name) {
        self.0.remove(name);
    }

    pub(super) fn note_teller(&mut self, teller: &Name, record: &Record) {
        if let Some(item) = self.0.get_mut(record.name())
            && item.record == *record
            && item.told_by.len() < MOST_TELLERS
        {
            item.told_by.push(teller.clone());
        }
    }

    pub(super) fn take(&mut self) -> Vec<Item> {
        std::mem::take(&mut self.0).into_values().collect()
    }
}

//! Turns scores between names into rows between numbers.
//!
//! In a large file, looking up the names takes as long as all the rest of the reading. So scores
//! wait in a batch, and a second thread numbers each full one while the next is read.

use std::mem;
use std::ops::Range;
use std::panic::resume_unwind;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use infer::Name;

use super::index::{Index, ShortName};
use crate::error::{Reason, Result};
use crate::limits;
use crate::table::{ScoreRow, Tally};

/// Enough scores to repay waking a thread.
const BATCH: usize = 1 << 13;
/// Lets the reading go on while the worker grows its tables.
const WAITING_BATCHES: usize = 32;
/// How many scores have their names fetched from memory together.
const LOOKUPS: usize = 256;
/// Normalising at most triples a text, so one of up to this many bytes makes a valid name.
const SURELY_VALID: usize = Name::MAX_BYTES / 3;

/// The nodes and rows so far.
#[derive(Default)]
pub(crate) struct Numbered {
    pub(crate) names: Vec<Name>,
    pub(crate) index: Index,
    pub(crate) rows: Vec<ScoreRow>,
    pub(crate) self_scores: Tally,
    pub(crate) repeats: Tally,
}

impl Numbered {
    pub(crate) fn knows(&self, name: &str) -> bool {
        Name::new(name).is_ok_and(|name| self.index.get(name.as_str()).is_some())
    }

    /// A name like `1.23457E+18`, which is what a spreadsheet makes of a long id.
    pub(crate) fn rounded_name(&self) -> Option<&Name> {
        self.names.iter().find(|name| {
            let name = name.as_str();
            name.contains("E+") && name.parse::<f64>().is_ok_and(|id| id.abs() >= 1e11)
        })
    }

    /// The number of the node called `cell`, which is added if it is new.
    pub(crate) fn node(&mut self, cell: &str, line: u32) -> Result<u32> {
        if let Some(node) = self.index.get(cell) {
            return Ok(node);
        }
        let name = Name::new(cell).map_err(|error| Reason::Name(error).at(line))?;
        Ok(self.index.get(name.as_str()).unwrap_or_else(|| {
            let node = self.names.len() as u32;
            self.index.insert(&name, node);
            self.names.push(name);
            node
        }))
    }

    pub(crate) fn add(&mut self, scorer: u32, scored: u32, value: f64, line: u32) -> Result<()> {
        if scorer == scored {
            self.self_scores.add(line);
        } else if self.rows.len() < limits::SCORES {
            self.rows.push(ScoreRow { scorer, scored, value, line });
        } else {
            return Err(Reason::ManyScores.at(line));
        }
        Ok(())
    }

    /// A skipped score adds no node, so the file reads as it would without that row.
    fn add_named(&mut self, scorer: &str, scored: &str, value: f64, line: u32) -> Result<()> {
        if scorer == scored && !scorer.is_empty() {
            self.self_scores.add(line);
            return Ok(());
        }
        let (scorer, scored) = (self.node(scorer, line)?, self.node(scored, line)?);
        self.add(scorer, scored, value, line)
    }

    fn add_batch(&mut self, batch: &Batch) -> Result<()> {
        for scores in batch.scores.chunks(LOOKUPS) {
            self.index.fetch(scores.iter().flat_map(|(keys, ..)| keys).filter_map(NameKey::short));
            let find = |key: &NameKey| match key {
                NameKey::Short(name) => self.index.get_short(name),
                NameKey::Long(_) => self.index.get(batch.text_of(key)),
            };
            let found: Vec<_> =
                scores.iter().map(|(keys, ..)| [find(&keys[0]), find(&keys[1])]).collect();
            for ((keys, value, line), found) in scores.iter().zip(found) {
                if let [Some(scorer), Some(scored)] = found {
                    self.add(scorer, scored, *value, *line)?;
                } else {
                    let [scorer, scored] = keys.each_ref().map(|key| batch.text_of(key));
                    self.add_named(scorer, scored, *value, *line)?;
                }
            }
        }
        Ok(())
    }
}

enum NameKey {
    Short(ShortName),
    /// Where in the batch's text.
    Long(Range<u32>),
}

impl NameKey {
    fn short(&self) -> Option<&ShortName> {
        if let Self::Short(name) = self { Some(name) } else { None }
    }
}

/// Scores whose names have yet to be looked up, with their values and lines.
#[derive(Default)]
struct Batch {
    scores: Vec<([NameKey; 2], f64, u32)>,
    text: String,
}

impl Batch {
    fn key(&mut self, name: &str) -> NameKey {
        ShortName::new(name).map(NameKey::Short).unwrap_or_else(|| {
            let start = self.text.len() as u32;
            self.text += name;
            NameKey::Long(start..self.text.len() as u32)
        })
    }

    fn text_of<'a>(&'a self, key: &'a NameKey) -> &'a str {
        match key {
            NameKey::Short(name) => name.as_str(),
            NameKey::Long(place) => &self.text[place.start as usize..place.end as usize],
        }
    }
}

/// A thread that numbers batches until it is hung up on, or fails.
struct Worker {
    batches: SyncSender<Batch>,
    thread: JoinHandle<(Result<()>, Numbered)>,
}

impl Worker {
    fn start(mut numbered: Numbered) -> Result<Self> {
        let (batches, inbox) = mpsc::sync_channel(WAITING_BATCHES);
        let work =
            move || (inbox.iter().try_for_each(|batch| numbered.add_batch(&batch)), numbered);
        Ok(Self { batches, thread: thread::Builder::new().spawn(work)? })
    }
}

/// A [`Numbered`] that may lag behind the scores added.
#[derive(Default)]
pub(crate) struct Numbering {
    /// Empty while the worker has it.
    numbered: Numbered,
    worker: Option<Worker>,
    batch: Batch,
}

impl Numbering {
    pub(crate) fn add(&mut self, scorer: &str, scored: &str, value: f64, line: u32) -> Result<()> {
        // A bad name is refused before any later row can be.
        if ![scorer, scored].iter().all(|name| (1..=SURELY_VALID).contains(&name.len())) {
            return self.catch_up()?.add_named(scorer, scored, value, line);
        }
        let keys = [self.batch.key(scorer), self.batch.key(scored)];
        self.batch.scores.push((keys, value, line));
        if self.batch.scores.len() < BATCH {
            return Ok(());
        }
        let worker = match self.worker.take() {
            Some(worker) => worker,
            None => Worker::start(mem::take(&mut self.numbered))?,
        };
        let next = Batch { scores: Vec::with_capacity(BATCH), text: String::new() };
        match self.worker.insert(worker).batches.send(mem::replace(&mut self.batch, next)) {
            Ok(()) => Ok(()),
            // The worker has failed, and this tells why.
            Err(_) => self.catch_up().map(drop),
        }
    }

    /// The nodes and rows, with every score that has been added.
    pub(crate) fn catch_up(&mut self) -> Result<&mut Numbered> {
        if let Some(Worker { batches, thread }) = self.worker.take() {
            drop(batches);
            let added;
            (added, self.numbered) = thread.join().unwrap_or_else(|panic| resume_unwind(panic));
            added?;
        }
        self.numbered.add_batch(&mem::take(&mut self.batch))?;
        Ok(&mut self.numbered)
    }
}

//! Handing the node's events, or its rounds, to their readers.

use std::sync::Arc;

use proto::event::Event;
use proto::limits::MEMBERS;
use tokio::sync::{Semaphore, mpsc};

/// One reader's stream. It ends when the node stops, or when the reader falls too far behind.
pub(crate) type Stream<T> = mpsc::Receiver<Arc<T>>;
pub(crate) type EventStream = Stream<Event>;

/// How far a control client may fall behind: by one event for every member.
pub(crate) const CLIENT_BACKLOG: usize = MEMBERS;
/// The log, the hook and the history must miss nothing. They wait for nothing else, and take all
/// that has come whenever they run, so their queues stay short without a limit.
pub(crate) const LOSSLESS: usize = Semaphore::MAX_PERMITS;

pub(super) struct Readers<T>(Vec<mpsc::Sender<Arc<T>>>);

impl<T> Default for Readers<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Readers<T> {
    pub(super) fn subscribe(&mut self, backlog: usize) -> Stream<T> {
        let (sender, events) = mpsc::channel(backlog);
        self.0.retain(|reader| !reader.is_closed());
        self.0.push(sender);
        events
    }

    pub(super) fn publish(&mut self, event: T) {
        let event = Arc::new(event);
        self.0.retain(|reader| reader.try_send(event.clone()).is_ok());
    }

    /// Whether the last thing published had no reader.
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_that_falls_behind_is_cut_off_and_the_others_miss_nothing() {
        let mut readers = Readers::default();
        let [client, log] = [CLIENT_BACKLOG, LOSSLESS].map(|backlog| readers.subscribe(backlog));
        (0..2 * CLIENT_BACKLOG).for_each(|_| readers.publish(Event::EpochConverged));
        assert_eq!((client.len(), client.is_closed()), (CLIENT_BACKLOG, true));
        assert_eq!((log.len(), log.is_closed()), (2 * CLIENT_BACKLOG, false));
    }
}

//! Handing the node's events to their readers.

use std::sync::Arc;

use proto::event::Event;
use tokio::sync::mpsc;

/// One reader's stream. It ends when the node stops.
pub(crate) type Events = mpsc::UnboundedReceiver<Arc<Event>>;

/// The queues need no bound of their own: the log and the hook never wait while they have events to
/// read, and a control client that stops reading is dropped after its timeout.
#[derive(Default)]
pub(super) struct Readers(Vec<mpsc::UnboundedSender<Arc<Event>>>);

impl Readers {
    pub(super) fn subscribe(&mut self) -> Events {
        let (sender, events) = mpsc::unbounded_channel();
        self.0.retain(|reader| !reader.is_closed());
        self.0.push(sender);
        events
    }

    pub(super) fn publish(&mut self, event: Event) {
        let event = Arc::new(event);
        self.0.retain(|reader| reader.send(event.clone()).is_ok());
    }
}

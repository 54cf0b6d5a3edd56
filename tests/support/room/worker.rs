//! A thread that keeps a fault going.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Dropping it tells the thread to end, and waits until it has.
pub struct Worker(Option<(Sender<()>, JoinHandle<()>)>);

/// The thread's side of a [`Worker`].
pub struct Orders(Receiver<()>);

impl Orders {
    pub fn go_on(&self) -> bool {
        self.0.try_recv() == Err(TryRecvError::Empty)
    }

    /// Waits for `time`, and returns whether to go on.
    pub fn go_on_after(&self, time: Duration) -> bool {
        self.0.recv_timeout(time) == Err(RecvTimeoutError::Timeout)
    }
}

impl Worker {
    pub fn spawn(work: impl FnOnce(Orders) + Send + 'static) -> Self {
        let (sender, receiver) = mpsc::channel();
        Self(Some((sender, thread::spawn(|| work(Orders(receiver))))))
    }

    /// Has a fault on for `on` at the start of every `period`, and leaves it off.
    pub fn alternate(on: Duration, period: Duration, set: impl Fn(bool) + Send + 'static) -> Self {
        Self::spawn(move |orders| {
            loop {
                set(true);
                orders.go_on_after(on);
                set(false);
                if !orders.go_on_after(period - on) {
                    return;
                }
            }
        })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let (sender, thread) = self.0.take().unwrap();
        drop(sender);
        assert!(thread.join().is_ok() || thread::panicking(), "a fault's thread failed");
    }
}

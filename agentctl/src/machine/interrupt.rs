//! Ctrl-C, and its like.

use std::sync::mpsc;
use std::thread;

use tokio::signal::unix::{SignalKind, signal};

/// Turns the signals that would end this program into a request to clean up.
pub(crate) struct Interrupt(mpsc::Receiver<()>);

impl Interrupt {
    pub(crate) fn catch() -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()];
        let [a, b, c] = runtime.block_on(async { kinds.map(signal) });
        let (mut a, mut b, mut c) = (a?, b?, c?);
        // Nothing is ever sent: the news is that the sender has gone.
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || {
            runtime.block_on(async {
                tokio::select! { _ = a.recv() => {}, _ = b.recv() => {}, _ = c.recv() => {} }
            });
            drop(sender);
        });
        Ok(Self(receiver))
    }

    pub(crate) fn came(&self) -> bool {
        self.0.try_recv() == Err(mpsc::TryRecvError::Disconnected)
    }

    pub(crate) fn wait(&self) {
        let _ = self.0.recv();
    }
}

//! Ctrl-C, and its like.

use std::sync::OnceLock;
use std::thread;

use tokio::signal::unix::{SignalKind, signal};

static CAME: OnceLock<()> = OnceLock::new();

/// From now on, the signals that would end this program are a request to clean up.
pub(crate) fn catch() -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()];
    let [a, b, c] = runtime.block_on(async { kinds.map(signal) });
    let (mut a, mut b, mut c) = (a?, b?, c?);
    thread::spawn(move || {
        runtime.block_on(async {
            tokio::select! { _ = a.recv() => {}, _ = b.recv() => {}, _ = c.recv() => {} }
        });
        CAME.set(())
    });
    Ok(())
}

pub(crate) fn came() -> bool {
    CAME.get().is_some()
}

pub(crate) fn wait() {
    CAME.wait();
}

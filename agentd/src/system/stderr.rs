//! Standard error, behind a queue, so that a reader who stalls costs lines and never stops the node.
//!
//! A thread of its own does the writing. Making the descriptor non-blocking would not do: that
//! changes it for every process that shares it, and has no effect on a file.

use std::io::{self, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{LazyLock, mpsc};
use std::thread;
use std::time::Duration;

use tracing::warn;

/// Room for about 2,000 lines, which is more than any burst of events is summed up in.
const QUEUE_BYTES: usize = 256 << 10;
/// At the end of the process, a reader that takes no line for this long counts as stalled.
const PATIENCE_MS: u32 = 1000;

static QUEUE: LazyLock<mpsc::Sender<Vec<u8>>> = LazyLock::new(|| {
    let (sender, lines) = mpsc::channel();
    let _ = thread::Builder::new().name("log".into()).spawn(|| lines.into_iter().for_each(write));
    sender
});
/// This includes the line that is being written.
static QUEUED_BYTES: AtomicUsize = AtomicUsize::new(0);
static DROPPED: AtomicU64 = AtomicU64::new(0);
/// How many of the dropped lines the log has told of.
static TOLD: AtomicU64 = AtomicU64::new(0);

/// The writer for the log. Each write is one line, which is queued or dropped whole.
pub(crate) struct Lossy;

impl Write for Lossy {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match QUEUED_BYTES.load(SeqCst) < QUEUE_BYTES {
            true => enqueue(line.into()),
            false => _ = DROPPED.fetch_add(1, SeqCst),
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Queues `line` however full the queue is. It is for the last thing that a process says.
pub(crate) fn enqueue(line: Vec<u8>) {
    QUEUED_BYTES.fetch_add(line.len(), SeqCst);
    // If the machine had no thread to spare, this is the only way left to say so.
    QUEUE.send(line).unwrap_or_else(|unsent| write(unsent.0));
}

fn write(line: Vec<u8>) {
    if io::stderr().write_all(&line).is_err() {
        DROPPED.fetch_add(1, SeqCst);
    } else if is_dropping() && QUEUED_BYTES.load(SeqCst) < QUEUE_BYTES / 2 {
        // With half of the queue free, this line is sure to find room.
        let total = dropped_lines();
        let count = total - TOLD.swap(total, SeqCst);
        warn!("dropped {count} log lines that standard error did not take");
    }
    QUEUED_BYTES.fetch_sub(line.len(), SeqCst);
}

/// Waits until the queue is empty, or its reader has stalled.
pub(crate) fn flush() {
    let (mut least, mut stalled_ms) = (QUEUED_BYTES.load(SeqCst), 0);
    while least > 0 && stalled_ms < PATIENCE_MS {
        thread::sleep(Duration::from_millis(1));
        let left = QUEUED_BYTES.load(SeqCst);
        (least, stalled_ms) = if left < least { (left, 0) } else { (least, stalled_ms + 1) };
    }
}

pub(crate) fn dropped_lines() -> u64 {
    DROPPED.load(SeqCst)
}

/// Whether lines have been dropped since the log last flowed.
pub(crate) fn is_dropping() -> bool {
    dropped_lines() > TOLD.load(SeqCst)
}

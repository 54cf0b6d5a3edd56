//! Frames on a stream: a 32-bit big-endian length, then that many bytes.

use std::sync::Mutex;

use proto::limits::FRAME_BYTES;
use proto::wire::CloseReason;
use quinn::{RecvStream, SendStream};
use tokio::io::AsyncReadExt;
use tokio::sync::Notify;

/// A peer gets to use the full frame size only once it has greeted us.
const FIRST_FRAME_BYTES: usize = 16 << 10;

/// The stream has ended, with its connection or alone, and perhaps in the middle of a frame.
pub(crate) fn cut_short() -> CloseReason {
    CloseReason::BadMessage("the stream was cut short".into())
}

pub(crate) struct FrameReader {
    stream: RecvStream,
    limit: usize,
}

impl FrameReader {
    pub(crate) fn new(stream: RecvStream) -> Self {
        Self { stream, limit: FIRST_FRAME_BYTES }
    }

    /// Memory grows with the bytes that arrive, not with the length that is announced. The future
    /// must be awaited to its end, or the reader loses its place in the stream.
    pub(crate) async fn next(&mut self) -> Result<Vec<u8>, CloseReason> {
        let length = self.stream.read_u32().await.map_err(|_| cut_short())? as usize;
        if length > self.limit {
            let excess = format!("frame size: {length} bytes, of at most {FRAME_BYTES}");
            return Err(CloseReason::OverLimit(excess));
        }
        self.limit = FRAME_BYTES;
        let mut frame = Vec::with_capacity(length.min(FIRST_FRAME_BYTES));
        match (&mut self.stream).take(length as u64).read_to_end(&mut frame).await {
            Ok(read) if read == length => Ok(frame),
            _ => Err(cut_short()),
        }
    }
}

/// Frames waiting for a stream, so that the node never waits for a peer. The node limits them.
#[derive(Debug, Default)]
pub(crate) struct FrameWriter {
    bytes: Mutex<Vec<u8>>,
    filled: Notify,
}

impl FrameWriter {
    pub(crate) fn push(&self, frame: &[u8]) {
        let mut bytes = crate::lock(&self.bytes);
        bytes.extend_from_slice(&(frame.len() as u32).to_be_bytes());
        bytes.extend_from_slice(frame);
        self.filled.notify_one();
    }

    /// Writes to `stream` until that fails, and tells how many bytes it has `written` each time.
    pub(crate) async fn drain_into(&self, mut stream: SendStream, written: impl Fn(usize)) {
        loop {
            self.filled.notified().await;
            let bytes = std::mem::take(&mut *crate::lock(&self.bytes));
            let count = bytes.len();
            if stream.write_chunk(bytes.into()).await.is_err() {
                return;
            }
            written(count);
        }
    }
}

//! Frames on a stream: a 32-bit big-endian length, then that many bytes.

use std::sync::Mutex;

use bytes::{Buf, Bytes, BytesMut};
use proto::limits::{FRAME_BYTES, FRAME_HEADER_BYTES};
use quinn::{RecvStream, SendStream};
use tokio::sync::Notify;

/// A peer gets to use the full frame size only once it has greeted us.
const FIRST_FRAME_BYTES: usize = 16 << 10;

/// Why no more frames will come.
#[derive(Debug)]
pub(crate) enum ReadError {
    /// The connection has ended, and knows why.
    Closed,
    /// The peer ended the stream alone, perhaps in the middle of a frame.
    Truncated,
    /// The peer announced a frame of this many bytes.
    TooLarge(usize),
}

pub(crate) struct FrameReader {
    stream: RecvStream,
    buffer: BytesMut,
    limit: usize,
}

impl FrameReader {
    pub(crate) fn new(stream: RecvStream) -> Self {
        Self { stream, buffer: BytesMut::new(), limit: FIRST_FRAME_BYTES }
    }

    /// Memory grows with the bytes that arrive, not with the length that is announced.
    pub(crate) async fn next(&mut self) -> Result<Bytes, ReadError> {
        loop {
            if let Ok(length) = (&self.buffer[..]).try_get_u32().map(|length| length as usize) {
                if length > self.limit {
                    return Err(ReadError::TooLarge(length));
                }
                if self.buffer.len() >= FRAME_HEADER_BYTES + length {
                    return Ok(self.take(length));
                }
            }
            match self.stream.read_chunk(usize::MAX, true).await {
                Ok(Some(chunk)) => self.buffer.extend_from_slice(&chunk.bytes),
                Err(quinn::ReadError::ConnectionLost(_)) => return Err(ReadError::Closed),
                Ok(None) | Err(_) => return Err(ReadError::Truncated),
            }
        }
    }

    fn take(&mut self, length: usize) -> Bytes {
        self.limit = FRAME_BYTES;
        self.buffer.advance(FRAME_HEADER_BYTES);
        let frame = self.buffer.split_to(length).freeze();
        if self.buffer.is_empty() {
            // Most links are idle most of the time, and should hold no buffer.
            self.buffer = BytesMut::new();
        }
        frame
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

//! Signing a report, and checking one.

use super::{Content, Signed};
use crate::wire::Keys;
use crate::wire::codec::{self, DecodeError};

/// The same key signs TLS handshakes, whose messages begin otherwise.
const CONTEXT: &[u8] = b"agentd report\0";

impl Signed {
    /// `None` if the key fails.
    pub fn new(content: &Content, keys: &dyn Keys) -> Option<Self> {
        let content = codec::encode(content);
        Some(Self { signature: keys.sign(&[CONTEXT, &content].concat())?, content })
    }

    /// What it says, which nothing has verified. Fields of a later release are ignored.
    pub fn read(&self) -> Result<Content, DecodeError> {
        codec::take(&mut &self.content[..])
    }

    pub(crate) fn is_by(&self, author: &infer::Name, certificate: &[u8], keys: &dyn Keys) -> bool {
        keys.verify(author, certificate, &[CONTEXT, &self.content].concat(), &self.signature)
    }
}

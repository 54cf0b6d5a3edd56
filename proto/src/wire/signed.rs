//! Signing what relays pass on, and checking it.

use infer::Name;

use super::codec::{self, DecodeError};
use super::{Content, Keys, RelayHeader, Relayed, RelayedFrame, Signed, take_list};

/// One key signs reports, relayed frames and TLS handshakes, so each begins differently.
const REPORT: &[u8] = b"agentd report\0";
const FRAMES: &[u8] = b"agentd relay\0";

impl Signed {
    /// A report, or `None` if the key fails.
    pub fn new(content: &Content, keys: &dyn Keys) -> Option<Self> {
        Self::sign(REPORT, codec::encode(content), keys)
    }

    /// What a report says, which nothing has verified. Fields of a later release are ignored.
    pub fn read(&self) -> Result<Content, DecodeError> {
        codec::take(&mut &self.content[..])
    }

    pub(crate) fn is_by(&self, author: &Name, certificate: &[u8], keys: &dyn Keys) -> bool {
        self.verify(REPORT, author, certificate, keys)
    }

    fn sign(context: &[u8], content: Vec<u8>, keys: &dyn Keys) -> Option<Self> {
        Some(Self { signature: keys.sign(&[context, &content].concat())?, content })
    }

    fn verify(&self, context: &[u8], author: &Name, certificate: &[u8], keys: &dyn Keys) -> bool {
        keys.verify(author, certificate, &[context, &self.content].concat(), &self.signature)
    }
}

impl Relayed {
    /// `None` if the key fails.
    pub fn new(
        header: &RelayHeader,
        frames: &[RelayedFrame],
        hops: u16,
        keys: &dyn Keys,
    ) -> Option<Self> {
        let signed = Signed::sign(FRAMES, codec::encode(&(header, frames)), keys)?;
        Some(Self { signed, certificate: keys.certificate().into(), hops })
    }

    /// What it says, which nothing has verified.
    pub fn read(&self) -> Result<(RelayHeader, Vec<RelayedFrame>), DecodeError> {
        let bytes = &mut &self.signed.content[..];
        Ok((codec::take(bytes)?, take_list(bytes)?))
    }

    pub(crate) fn is_by(&self, author: &Name, keys: &dyn Keys) -> bool {
        self.signed.verify(FRAMES, author, &self.certificate, keys)
    }
}

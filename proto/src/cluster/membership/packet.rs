//! foca's packets in bincode: a header, then optionally a 16-bit count and that many updates.

use bytes::{Buf, BufMut};
use foca::{Header, Member, Message};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::wire::codec::{self, DecodeError};
use crate::wire::{Identity, Record, ShortSwim, Standing};

/// A packet taken apart, so that its claims can be checked before foca acts on any.
pub(super) struct Packet<'a> {
    pub(super) header: Header<Identity>,
    /// The same packet without its updates.
    pub(super) bare: &'a [u8],
    pub(super) updates: Vec<Record>,
}

impl<'a> Packet<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let mut rest = bytes;
        let header = codec::take(&mut rest)?;
        let bare = &bytes[..bytes.len() - rest.len()];
        let count = rest.try_get_u16().unwrap_or(0);
        let updates = (0..count).map(|_| codec::take::<Member<_>>(&mut rest).map(Record::from));
        Ok(Self { header, bare, updates: updates.collect::<Result<_, _>>()? })
    }

    /// The same without its identities, if it says no more than that form can.
    pub(super) fn shorten(&self) -> Option<ShortSwim> {
        let (is_ack, number) = match self.header.message {
            Message::Ping(number) => (false, number),
            Message::Ack(number) => (true, number),
            _ => return None,
        };
        let incarnation = self.header.src_incarnation;
        self.updates.is_empty().then_some(ShortSwim { is_ack, number, incarnation })
    }
}

/// The packet that `short` stands for.
pub(super) fn expand(short: ShortSwim, src: Identity, dst: Identity) -> Vec<u8> {
    let message = if short.is_ack { Message::Ack } else { Message::Ping }(short.number);
    codec::encode(&Header { src, src_incarnation: short.incarnation, dst, message })
}

/// A probe that carries the record of its recipient, if that is a suspicion.
pub(super) fn probe(from: &Record, to: &Record) -> Vec<u8> {
    let short = ShortSwim { is_ack: false, number: 0, incarnation: from.incarnation };
    let mut packet = expand(short, from.identity.clone(), to.identity.clone());
    if to.standing == Standing::Suspect {
        packet.put_u16(1);
        codec::append(&Member::from(to), &mut packet);
    }
    packet
}

pub(super) struct Codec;

fn put(value: &impl Serialize, mut buffer: impl BufMut) -> Result<(), DecodeError> {
    let bytes = codec::encode(value);
    if bytes.len() > buffer.remaining_mut() {
        return Err(DecodeError("the packet is full".into()));
    }
    buffer.put_slice(&bytes);
    Ok(())
}

fn get<T: DeserializeOwned>(mut buffer: impl Buf) -> Result<T, DecodeError> {
    let mut rest = buffer.chunk();
    let value = codec::take(&mut rest)?;
    buffer.advance(buffer.chunk().len() - rest.len());
    Ok(value)
}

impl foca::Codec<Identity> for Codec {
    type Error = DecodeError;

    fn encode_header(
        &mut self,
        header: &Header<Identity>,
        to: impl BufMut,
    ) -> Result<(), DecodeError> {
        put(header, to)
    }

    fn decode_header(&mut self, from: impl Buf) -> Result<Header<Identity>, DecodeError> {
        get(from)
    }

    fn encode_member(
        &mut self,
        member: &Member<Identity>,
        to: impl BufMut,
    ) -> Result<(), DecodeError> {
        put(member, to)
    }

    fn decode_member(&mut self, from: impl Buf) -> Result<Member<Identity>, DecodeError> {
        get(from)
    }
}

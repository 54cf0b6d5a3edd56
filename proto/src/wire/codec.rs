//! The only module that knows bincode.

use bincode::config::{Configuration, Limit, LittleEndian, Varint, standard};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::limits::FRAME_BYTES;

/// The limit counts decoded bytes, and a one-byte integer decodes to eight. Without one, a forged
/// length would have bincode allocate until the process aborts.
const CONFIG: Configuration<LittleEndian, Varint, Limit<{ 2 * FRAME_BYTES }>> =
    standard().with_limit();

/// Bytes that are not a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct DecodeError(pub(crate) String);

/// Appends `value` to `bytes`.
pub(crate) fn append<T: Serialize>(value: &T, bytes: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, bytes, CONFIG)
        .expect("every wire type has a bincode form, and a Vec takes any write");
}

pub(crate) fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64);
    append(value, &mut bytes);
    bytes
}

/// Takes one value off the front of `bytes`.
pub(crate) fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, DecodeError> {
    let (value, used) = bincode::serde::decode_from_slice(bytes, CONFIG)
        .map_err(|error| DecodeError(error.to_string()))?;
    *bytes = &bytes[used..];
    Ok(value)
}

/// Decodes a value that fills `bytes` exactly.
pub(crate) fn decode<T: DeserializeOwned>(mut bytes: &[u8]) -> Result<T, DecodeError> {
    let value = take(&mut bytes)?;
    expect_end(bytes).map(|()| value)
}

pub(crate) fn expect_end(rest: &[u8]) -> Result<(), DecodeError> {
    match rest.len() {
        0 => Ok(()),
        extra => Err(DecodeError(format!("{extra} bytes follow the message"))),
    }
}

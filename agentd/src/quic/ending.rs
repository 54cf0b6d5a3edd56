//! How connections end, in the node's terms.

use proto::Closure;
use proto::wire::CloseReason;
use quinn::{Connection, ConnectionError, TransportErrorCode};
use rustls::AlertDescription;

use crate::identity::Rejection;

/// A close reason has to fit one packet, or quinn cuts it short.
const TEXT_BYTES: usize = 900;

pub(crate) fn close(connection: &Connection, mut reason: CloseReason) {
    if let CloseReason::OtherModel(text) | CloseReason::BadMessage(text) = &mut reason {
        let fits = (0..=TEXT_BYTES.min(text.len())).rev().find(|end| text.is_char_boundary(*end));
        text.truncate(fits.unwrap_or(0));
    }
    connection.close(0_u8.into(), &reason.encode());
}

/// A handshake that TLS would not complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Alert {
    /// We refused the peer's certificate.
    #[error("its certificate {0}")]
    Theirs(Rejection),
    /// The peer refused ours.
    #[error("it says that this node's certificate {0}")]
    Ours(Rejection),
    /// The two have no protocol in common.
    #[error("it speaks another protocol, or another version")]
    OtherProtocol,
}

pub(super) fn alert(error: &ConnectionError) -> Option<Alert> {
    let (code, whose): (TransportErrorCode, fn(Rejection) -> Alert) = match error {
        ConnectionError::TransportError(error) => (error.code, Alert::Theirs),
        ConnectionError::ConnectionClosed(close) => (close.error_code, Alert::Ours),
        _ => return None,
    };
    // QUIC carries a TLS alert as 0x100 plus its number (RFC 9001, section 4.8).
    match u8::try_from(u64::from(code).checked_sub(0x100)?).ok()?.into() {
        AlertDescription::NoApplicationProtocol => Some(Alert::OtherProtocol),
        alert => Some(whose(Rejection::from_alert(alert))),
    }
}

pub(crate) fn closure(error: &ConnectionError) -> Closure {
    if let ConnectionError::ApplicationClosed(close) = error
        && let Ok(reason) = CloseReason::decode(&close.reason)
    {
        return Closure::Closed(reason);
    }
    match alert(error) {
        Some(alert) => Closure::Refused(alert.to_string()),
        None => Closure::Lost(infer::printable(&error.to_string())),
    }
}

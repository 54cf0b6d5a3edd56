//! Finding out whether a path is too narrow for QUIC, which never begins with under 1,200 bytes.
//!
//! A node answers a *knock* with a packet of the same size. That amplifies nothing, and tells a
//! stranger no more than the answer to a handshake does.

use std::io;
use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use nix::errno::Errno;
use quinn::udp::UdpSocketState;
use tokio::net::UdpSocket;
use tokio::time::timeout;

const KNOCK: &[u8; 16] = b"\0agentd knocks\0\0";
const ANSWER: &[u8; 16] = b"\0agentd answers\0";
/// The UDP payload of a handshake's first packet (RFC 9000, section 14.1).
const HANDSHAKE_BYTES: usize = 1200;
const TRIES: usize = 5;
const TRY: Duration = Duration::from_millis(300);

/// The answer to `packet`, if it is a knock.
pub(super) fn answer(packet: &[u8]) -> Option<Vec<u8>> {
    let padding = packet.strip_prefix(KNOCK).filter(|_| packet.len() <= HANDSHAKE_BYTES)?;
    Some([ANSWER, padding].concat())
}

/// Whether a handshake cannot leave this machine for `address`, or is lost where small packets pass.
pub(super) async fn is_too_narrow(address: SocketAddr) -> bool {
    match knock(address, HANDSHAKE_BYTES).await {
        Ok(true) => false,
        Ok(false) => knock(address, KNOCK.len()).await.unwrap_or(false),
        Err(error) => error.raw_os_error() == Some(Errno::EMSGSIZE as i32),
    }
}

async fn knock(address: SocketAddr, bytes: usize) -> io::Result<bool> {
    let socket = super::bind((Ipv6Addr::UNSPECIFIED, 0).into())?;
    // This forbids fragments, as QUIC does.
    UdpSocketState::new((&socket).into())?;
    let socket = UdpSocket::from_std(socket)?;
    let (mut packet, mut reply) = (KNOCK.to_vec(), [0; HANDSHAKE_BYTES]);
    packet.resize(bytes, 0);
    socket.connect(address).await?;
    for _ in 0..TRIES {
        socket.send(&packet).await?;
        if let Ok(length) = timeout(TRY, socket.recv(&mut reply)).await
            && reply[..length?].starts_with(ANSWER)
        {
            return Ok(true);
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_is_no_larger_than_its_knock_and_is_never_answered() {
        let reply = answer(&[&KNOCK[..], &[0; 9]].concat()).unwrap();
        assert_eq!((reply.len(), answer(&reply)), (KNOCK.len() + 9, None));
    }
}

//! The conversation between a host and the signer: lines of JSON, over TLS on TCP.
//!
//! ```text
//! Greeting     →
//!              ←  Offer, or a refusal
//! Application  →
//!              ←  Grant, or a refusal
//! ```
//!
//! Only a grant uses the token up, so a host that cannot take the offer loses nothing.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use daemon::config::Address;
use daemon::identity::SERVER_NAME;
use infer::{Name, printable};
use rustls::{ClientConnection, ServerConfig, ServerConnection, StreamOwned};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::token::Token;
use crate::terminal::bad_input;

/// For each of the signer's addresses.
const CONNECT: Duration = Duration::from_secs(5);
/// For all of the conversation, which may queue behind many others.
const CONVERSATION: Duration = Duration::from_secs(60);
/// Bytes in a line from a host, which may be anyone, and in one from the signer.
const FROM_HOST: u64 = 16 << 10;
const FROM_SIGNER: u64 = 16 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) struct Greeting {
    pub(crate) secret: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Offer {
    /// The only name that the token is good for.
    pub(crate) name: Option<Name>,
    /// Part of a node's configuration, in TOML.
    pub(crate) settings: String,
    pub(crate) ca: String,
    pub(crate) crl: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Application {
    /// In PEM.
    pub(crate) request: String,
    /// Where the node will be, if not at the address that the signer sees.
    pub(crate) address: Option<Address>,
    pub(crate) port: u16,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Grant {
    pub(crate) certificate: String,
    pub(crate) seeds: Vec<Address>,
}

/// A stream that a slow peer cannot hold beyond its deadline.
struct Timed {
    stream: TcpStream,
    deadline: Instant,
}

impl Timed {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_write_timeout(Some(CONVERSATION))?;
        Ok(Self { stream, deadline: Instant::now() + CONVERSATION })
    }
}

impl Read for Timed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.deadline.checked_duration_since(Instant::now());
        self.stream.set_read_timeout(Some(left.ok_or(io::ErrorKind::TimedOut)?))?;
        self.stream.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::WouldBlock => io::ErrorKind::TimedOut.into(),
            _ => error,
        })
    }
}

impl Write for Timed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

trait Duplex: Read + Write {}
impl<T: Read + Write> Duplex for T {}

pub(crate) struct Channel {
    stream: BufReader<Box<dyn Duplex>>,
    longest_line: u64,
}

impl Channel {
    pub(crate) fn accept(stream: TcpStream, tls: Arc<ServerConfig>) -> io::Result<Self> {
        let tls = ServerConnection::new(tls).map_err(io::Error::other)?;
        let stream = Box::new(StreamOwned::new(tls, Timed::new(stream)?));
        Ok(Self { stream: BufReader::new(stream), longest_line: FROM_HOST })
    }

    /// Returns once the other end has proved that it holds the key of the token's CA, with the
    /// address that answered.
    pub(super) fn connect(token: &Token) -> anyhow::Result<(Self, SocketAddr)> {
        let address = &token.address;
        let found = address.host_and_port().to_socket_addrs();
        let found =
            found.with_context(|| format!("cannot resolve {}, the signer", address.host()))?;
        let mut outcome = Err(io::ErrorKind::NotFound.into());
        for candidate in found {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&candidate, CONNECT));
        }
        let stream = outcome.map_err(|error: io::Error| match error.kind() {
            _ if token.has_expired() => anyhow!("the token has expired; get another from `agentctl cluster invite`"),
            io::ErrorKind::ConnectionRefused => anyhow!(
                "nothing serves the token at {address}: it is already used, or `agentctl cluster invite` was stopped"
            ),
            _ => anyhow!("cannot reach the signer at TCP {address}: {error}"),
        })?;
        let (signer, mut stream) = (stream.peer_addr()?, Timed::new(stream)?);
        let mut tls =
            ClientConnection::new(token.ca.client_config().into(), SERVER_NAME.try_into()?)?;
        tls.complete_io(&mut stream).with_context(|| {
            format!("what answers at {address} is not the signer of this token, and was not told its secret")
        })?;
        let stream = Box::new(StreamOwned::new(tls, stream));
        Ok((Self { stream: BufReader::new(stream), longest_line: FROM_SIGNER }, signer))
    }

    pub(super) fn ask<T: DeserializeOwned>(
        &mut self,
        question: &impl Serialize,
    ) -> anyhow::Result<T> {
        let answer = self.send(question).and_then(|()| self.receive::<Result<T, String>>());
        let answer =
            answer.context("the signer hung up; the token may just have been used or expired")?;
        answer.map_err(|refusal| bad_input(printable(&refusal)))
    }

    /// Sends the answer or the refusal, which it also returns.
    pub(crate) fn answer(&mut self, answer: anyhow::Result<impl Serialize>) -> anyhow::Result<()> {
        let sent = self.send(&answer.as_ref().map_err(|refusal| format!("{refusal:#}")));
        answer.and_then(|_| sent.context("the answer was lost"))
    }

    fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let stream = self.stream.get_mut();
        stream.write_all(&[serde_json::to_vec(message)?, vec![b'\n']].concat())?;
        stream.flush()
    }

    pub(crate) fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let mut line = Vec::new();
        let read = (&mut self.stream).take(self.longest_line).read_until(b'\n', &mut line);
        // rustls would send the reader to its manual.
        read.map_err(|error| io::Error::from(error.kind()))?;
        Ok(serde_json::from_slice(&line)?)
    }
}

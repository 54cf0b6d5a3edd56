//! Where a node answers, and what to tell a person when it does not.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;
use std::{fmt, net};

use anyhow::anyhow;
use daemon::config::MAX_SOCKET_PATH_BYTES;
use hyper::Uri;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};

use crate::terminal::bad_input;

#[derive(Clone, Debug)]
pub(crate) enum Endpoint {
    Socket(PathBuf),
    Listener(Url),
}

/// The address of an `[http]` listener. Behind a proxy it may have a path.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Url {
    /// The host and port, as written.
    authority: String,
    host: String,
    port: u16,
    prefix: String,
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str =
            "give the address of a node's [http] listener, such as http://127.0.0.1:7948";
        let uri: Uri = text.parse().map_err(|_| FORM)?;
        let authority = match (uri.scheme_str(), uri.authority()) {
            (Some("https"), _) => return Err("the listener has no TLS; use http://"),
            (Some("http"), Some(it)) if uri.query().is_none() => it,
            _ => return Err(FORM),
        };
        // This also refuses a user's name, and a port that is out of range.
        let port = match authority.as_str().strip_prefix(authority.host()).ok_or(FORM)? {
            "" => 80,
            _ => authority.port_u16().ok_or(FORM)?,
        };
        let host = authority.host().trim_matches(['[', ']']).into();
        let prefix = uri.path().trim_end_matches('/').into();
        Ok(Self { authority: authority.to_string(), host, port, prefix })
    }
}

pub(super) trait Connection: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Connection for T {}

impl Endpoint {
    /// The `Host` header, and what precedes each path.
    pub(super) fn host_and_prefix(&self) -> (&str, &str) {
        match self {
            Self::Socket(_) => ("localhost", ""),
            Self::Listener(url) => (&url.authority, &url.prefix),
        }
    }

    /// Blocks, but must be called within a runtime.
    pub(super) fn connect(&self, timeout: Duration) -> anyhow::Result<Box<dyn Connection>> {
        let connect = || -> io::Result<Box<dyn Connection>> {
            match self {
                Self::Socket(path) => {
                    // A socket that does not block would fail at once on a busy node's full backlog.
                    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
                    socket.set_write_timeout(Some(timeout))?;
                    socket.connect(&SockAddr::unix(path)?)?;
                    socket.set_nonblocking(true)?;
                    Ok(Box::new(UnixStream::from_std(socket.into())?))
                }
                Self::Listener(Url { host, port, .. }) => {
                    let mut stream = Err(io::Error::other("the name has no address"));
                    for address in net::ToSocketAddrs::to_socket_addrs(&(&**host, *port))? {
                        stream =
                            stream.or_else(|_| net::TcpStream::connect_timeout(&address, timeout));
                    }
                    let stream = stream?;
                    stream.set_nonblocking(true)?;
                    Ok(Box::new(TcpStream::from_std(stream)?))
                }
            }
        };
        if let Self::Socket(path) = self
            && let bytes = path.as_os_str().len()
            && bytes > MAX_SOCKET_PATH_BYTES
        {
            return Err(bad_input(format!(
                "the socket path {self} is too long: it takes {bytes} bytes, of at most \
                 {MAX_SOCKET_PATH_BYTES}; use a relative path, or move the folder"
            )));
        }
        connect().map_err(|error| self.explain(&error))
    }

    pub(super) fn explain(&self, error: &io::Error) -> anyhow::Error {
        match (error.kind(), self) {
            (ErrorKind::NotFound | ErrorKind::ConnectionRefused, Self::Socket(_)) => anyhow!(
                "no agentd is running at {self}; start it (`agentd --config FILE`, or `agentctl cluster up DIR`), \
                 or name another socket with --socket or AGENTD_SOCKET"
            ),
            (ErrorKind::ConnectionRefused, Self::Listener(_)) => {
                anyhow!(
                    "no agentd listens at {self}; is it running, with an [http] table in agentd.toml?"
                )
            }
            (ErrorKind::PermissionDenied, Self::Socket(_)) => {
                anyhow!("{self}: permission denied; run as the daemon's user, or join its group")
            }
            (ErrorKind::WouldBlock | ErrorKind::TimedOut, _) => {
                anyhow!("the agentd at {self} does not answer; is it paused?")
            }
            (ErrorKind::UnexpectedEof, _) => {
                anyhow!("the agentd at {self} stopped before it answered")
            }
            _ => anyhow!("{self}: {error}"),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Socket(path) => path.display().fmt(formatter),
            Self::Listener(url) => write!(formatter, "http://{}{}", url.authority, url.prefix),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_plain_http_to_a_host() {
        let parts = |text: &str| text.parse().map(|it: Url| (it.host, it.port, it.prefix));
        assert_eq!(parts("http://[::1]:7948/"), Ok(("::1".into(), 7948, "".into())));
        assert_eq!(parts("http://proxy/birch/"), Ok(("proxy".into(), 80, "/birch".into())));
        for text in
            ["", "birch:7948", "https://birch", "http://a@b", "http://b:70000", "http://b/?x"]
        {
            assert!(parts(text).is_err(), "{text}");
        }
    }
}

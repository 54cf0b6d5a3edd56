//! Talking to a node over its control socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use daemon::config::MAX_SOCKET_PATH_BYTES;
use incidents::Evidence;
use infer::printable;
use proto::control::{Member, Request, Response, Round, Scope, Snapshot, Survey};
use proto::event::Event;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::terminal::bad_input;

/// For what a node answers from memory.
const PROMPT: Duration = Duration::from_secs(5);
/// For what needs its disk or its peers.
const PATIENT: Duration = Duration::from_secs(60);

/// The way to one node. Each request makes a connection of its own.
#[derive(Clone, Debug)]
pub(crate) struct Client {
    socket: PathBuf,
}

impl Client {
    pub(crate) fn new(socket: impl Into<PathBuf>) -> Self {
        Self { socket: socket.into() }
    }

    pub(crate) fn status(&self) -> anyhow::Result<Snapshot> {
        self.status_within(PROMPT)
    }

    /// For a caller with a deadline of its own, which a paused node must not overrun.
    pub(crate) fn status_within(&self, timeout: Duration) -> anyhow::Result<Snapshot> {
        match self.open(&Request::Status, timeout)?.0 {
            Response::Status(snapshot) => Ok(*snapshot),
            _ => Err(unexpected()),
        }
    }

    pub(crate) fn members(&self) -> anyhow::Result<Vec<Member>> {
        match self.open(&Request::Members, PROMPT)?.0 {
            Response::Members(members) => Ok(members),
            _ => Err(unexpected()),
        }
    }

    pub(crate) fn survey(&self, scope: Scope, detail: bool) -> anyhow::Result<Survey> {
        match self.request(&Request::Survey { scope, detail })? {
            Response::Survey(survey) => Ok(survey),
            _ => Err(unexpected()),
        }
    }

    pub(crate) fn evidence(&self) -> anyhow::Result<Evidence> {
        match self.request(&Request::Evidence)? {
            Response::Evidence(evidence) => Ok(*evidence),
            _ => Err(unexpected()),
        }
    }

    /// A refusal comes back as bad input, and a failure as any other error.
    pub(crate) fn request(&self, request: &Request) -> anyhow::Result<Response> {
        Ok(self.open(request, PATIENT)?.0)
    }

    /// The node's events from now on.
    pub(crate) fn watch(&self) -> anyhow::Result<EventStream> {
        match self.open(&Request::Watch, PROMPT)? {
            (Response::Done, stream) => Ok(EventStream { stream, line: Vec::new() }),
            _ => Err(unexpected()),
        }
    }

    /// The node's rounds from now on, for as long as it sends them.
    pub(crate) fn trace(&self) -> anyhow::Result<impl Iterator<Item = Round> + use<>> {
        let (Response::Done, stream) = self.open(&Request::Trace, PROMPT)? else {
            return Err(unexpected());
        };
        stream.get_ref().set_read_timeout(None)?;
        Ok(stream.lines().map_while(|line| match serde_json::from_str(&line.ok()?) {
            Ok(Response::Round(round)) => Some(*round),
            _ => None,
        }))
    }

    /// The first response to `request`, and the connection on which it came.
    fn open(&self, request: &Request, timeout: Duration) -> anyhow::Result<(Response, Stream)> {
        let (path, bytes) = (self.socket.display(), self.socket.as_os_str().len());
        if bytes > MAX_SOCKET_PATH_BYTES {
            return Err(bad_input(format!(
                "the socket path {path} is too long: it takes {bytes} bytes, of at most \
                 {MAX_SOCKET_PATH_BYTES}; use a relative path, or move the folder"
            )));
        }
        let (line, stream) =
            ask(&self.socket, request, timeout).map_err(|error| explain(&self.socket, &error))?;
        match serde_json::from_slice(&line)
            .with_context(|| format!("what answers at {path} is not an agentd of this release"))?
        {
            Response::Refused(cause) => Err(bad_input(multiline(&cause))),
            Response::Failed(cause) => bail!("{}", multiline(&cause)),
            response => Ok((response, stream)),
        }
    }
}

type Stream = BufReader<UnixStream>;

/// A node's stream of events.
pub(crate) struct EventStream {
    stream: Stream,
    /// As much of the next line as has come.
    line: Vec<u8>,
}

pub(crate) enum Next {
    Event(Event),
    TimedOut,
    Ended,
}

impl EventStream {
    pub(crate) fn next(&mut self, deadline: Option<Instant>) -> anyhow::Result<Next> {
        // A timeout of zero is an error.
        let left = |deadline: Instant| (deadline - Instant::now()).max(Duration::from_millis(1));
        self.stream.get_ref().set_read_timeout(deadline.map(left))?;
        match self.stream.read_until(b'\n', &mut self.line) {
            Ok(_) if self.line.ends_with(b"\n") => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Next::TimedOut),
            Ok(_) | Err(_) => return Ok(Next::Ended),
        }
        match serde_json::from_slice(&std::mem::take(&mut self.line)) {
            Ok(Response::Event(event)) => Ok(Next::Event(event)),
            _ => Err(unexpected()),
        }
    }
}

pub(crate) fn unexpected() -> anyhow::Error {
    anyhow!("the node answered another question; are agentd and agentctl of the same release?")
}

fn multiline(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

fn ask(path: &Path, request: &Request, timeout: Duration) -> io::Result<(Vec<u8>, Stream)> {
    // Set before connecting, which blocks once a paused node's backlog is full.
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_write_timeout(Some(timeout))?;
    socket.set_read_timeout(Some(timeout))?;
    socket.connect(&SockAddr::unix(path)?)?;
    let mut stream = UnixStream::from(socket);
    let sent = stream.write_all(&[serde_json::to_vec(request)?, vec![b'\n']].concat());
    // A node at its limit answers without reading, so there may be a reply even if sending failed.
    let (mut line, mut stream) = (Vec::new(), BufReader::new(stream));
    stream.read_until(b'\n', &mut line)?;
    if line.ends_with(b"\n") {
        Ok((line, stream))
    } else {
        sent.and(Err(ErrorKind::UnexpectedEof.into()))
    }
}

fn explain(socket: &Path, error: &io::Error) -> anyhow::Error {
    let path = socket.display();
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
            "no agentd is running at {path}; start it (`agentd --config FILE`, or `agentctl cluster up DIR`), \
             or name another socket with --socket or AGENTD_SOCKET"
        ),
        ErrorKind::PermissionDenied => {
            anyhow!("{path}: permission denied; run as the daemon's user, or join its group")
        }
        ErrorKind::WouldBlock | ErrorKind::TimedOut => {
            anyhow!("the agentd at {path} does not answer; is it paused?")
        }
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
            anyhow!("the agentd at {path} stopped before it answered")
        }
        _ => anyhow!("{path}: {error}"),
    }
}

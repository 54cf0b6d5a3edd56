//! The control socket: one line of JSON in, and one out, or one for each event or round.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use proto::control::{Request, Response};
use proto::limits::{CONTROL_CLIENTS, REQUEST_BYTES};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::driver::{CLIENT_BACKLOG, Handle, Stream};

/// For a client to send its request, and again to take its answer.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);
/// After a failed accept, which mostly means that descriptors have run out.
pub(crate) const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A listening socket, whose file goes when it does.
#[derive(Debug)]
pub(crate) struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
}

impl ControlSocket {
    pub(crate) fn bind(path: &Path) -> io::Result<Self> {
        remove_stale(path)?;
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.bind(&SockAddr::unix(path)?)?;
        // Nobody can connect before `listen`, so there is no moment at which the mode is wider.
        fs::set_permissions(path, Permissions::from_mode(0o660))?;
        socket.listen(CONTROL_CLIENTS as i32)?;
        socket.set_nonblocking(true)?;
        Ok(Self { listener: UnixListener::from_std(socket.into())?, path: path.into() })
    }

    pub(crate) async fn serve(&self, handle: Handle) {
        let clients = Arc::new(Semaphore::new(CONTROL_CLIENTS));
        loop {
            let Ok((mut stream, _)) = self.listener.accept().await else {
                sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let (handle, permit) = (handle.clone(), clients.clone().try_acquire_owned());
            // A client that has gone, or does not read, needs nothing more.
            tokio::spawn(async move {
                let Ok(_permit) = permit else {
                    let full = format!(
                        "the node is serving its limit of {CONTROL_CLIENTS} control clients"
                    );
                    return respond(&mut stream, &Response::Failed(full)).await;
                };
                match read_request(&mut stream).await {
                    Ok(Request::Watch) => {
                        let events = handle.subscribe(CLIENT_BACKLOG);
                        send_all(&mut stream, events, Response::Event).await
                    }
                    Ok(Request::Trace) => {
                        send_all(&mut stream, handle.trace(), |it| Response::Round(it.into())).await
                    }
                    Ok(request) => respond(&mut stream, &handle.request(request).await).await,
                    Err(cause) => respond(&mut stream, &Response::Refused(cause)).await,
                }
            });
        }
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Takes over from a dead daemon, but never from a live one.
fn remove_stale(path: &Path) -> io::Result<()> {
    let Ok(existing) = fs::symlink_metadata(path) else { return Ok(()) };
    let refuse = |cause| Err(io::Error::other(cause));
    if !existing.file_type().is_socket() {
        return refuse("a file that is not a socket is in the way; move it, or set `socket`");
    }
    match std::os::unix::net::UnixStream::connect(path) {
        Ok(_) => refuse("another agentd answers there; stop it, or set `socket`"),
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) => Err(error),
    }
}

async fn read_request(stream: &mut UnixStream) -> Result<Request, String> {
    let mut line = Vec::new();
    let mut reader = BufReader::with_capacity(512, stream.take(REQUEST_BYTES as u64 + 1));
    match timeout(CLIENT_TIMEOUT, reader.read_until(b'\n', &mut line)).await {
        Ok(Ok(..=REQUEST_BYTES)) => Request::decode(&line)
            .map_err(|error| format!("this agentd does not understand the request: {error}")),
        Ok(Ok(_)) => Err(format!("a request may take at most {REQUEST_BYTES} bytes")),
        _ => Err(format!("no request came within {} s", CLIENT_TIMEOUT.as_secs())),
    }
}

async fn respond(stream: &mut UnixStream, response: &Response) -> io::Result<()> {
    let mut line = serde_json::to_vec(response)?;
    line.push(b'\n');
    timeout(CLIENT_TIMEOUT, stream.write_all(&line)).await?
}

/// Sends `items` until they end, or the client hangs up or stops reading.
async fn send_all<T: Clone>(
    stream: &mut UnixStream,
    mut items: Stream<T>,
    wrap: fn(T) -> Response,
) -> io::Result<()> {
    respond(stream, &Response::Done).await?;
    loop {
        let item = tokio::select! {
            item = items.recv() => item,
            _ = stream.read_u8() => None,
        };
        let Some(item) = item else { return Ok(()) };
        respond(stream, &wrap(Arc::unwrap_or_clone(item))).await?;
    }
}

//! The control socket, on which the whole API is served.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::UnixListener;

use super::server::{self, Policy};
use super::{Access, Api};

/// Connections to the control socket at once.
pub const CLIENTS: usize = 256;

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
        socket.listen(CLIENTS as i32)?;
        socket.set_nonblocking(true)?;
        Ok(Self { listener: UnixListener::from_std(socket.into())?, path: path.into() })
    }

    pub(crate) async fn serve(&self, api: Arc<Api>) {
        // A program may keep its connection for as long as it runs, however seldom it asks.
        let policy = Policy { clients: CLIENTS, keep_alive: true };
        let accept = || async { Ok(self.listener.accept().await?.0) };
        let answer = move |request| api.clone().answer(request, Access::Control);
        server::serve(policy, accept, answer).await;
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

//! Starting, awaiting and stopping the processes of a local cluster.
//!
//! There are no pid files, which outlive their processes. A node runs if its control socket accepts
//! a connection, as even a paused node's does, and the kernel says which process is listening.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, anyhow, bail, ensure};
use infer::{Name, printable};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::folder::Instance;
use crate::terminal::bad_input;

const POLL: Duration = Duration::from_millis(10);
/// How long a node has to leave its cluster, and then to die.
const GRACE: Duration = Duration::from_secs(10);
const LOG_LINES: usize = 3;

/// The process that listens on `socket`, if any does.
pub(super) fn listener(socket: &Path) -> anyhow::Result<Option<Pid>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let peer =
        runtime.block_on(async { tokio::net::UnixStream::connect(socket).await?.peer_cred() });
    let absent = [io::ErrorKind::NotFound, io::ErrorKind::ConnectionRefused];
    match peer.map(|credentials| credentials.pid()) {
        Ok(Some(pid @ 1..)) => Ok(Some(Pid::from_raw(pid))),
        Ok(_) => bail!("{} is held by a process that cannot be seen from here", socket.display()),
        Err(error) if absent.contains(&error.kind()) || !socket.exists() => Ok(None),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            bail!("{} takes no more callers; resume its paused node first", socket.display())
        }
        Err(error) => Err(error).with_context(|| format!("cannot open {}", socket.display())),
    }
}

/// Whether a node runs, perhaps paused. One that is on its way out is waited for.
pub(super) fn is_running(node: &Instance) -> anyhow::Result<bool> {
    let Some(pid) = listener(&node.socket)? else { return Ok(false) };
    if node.status().is_ok() || listener(&node.socket)?.is_some() {
        return Ok(true);
    }
    Ok(survivor(&[(&node.name, pid)]).is_some())
}

/// Whether a node should outlive this command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lifetime {
    /// In a process group of its own, where the terminal's signals do not reach it.
    Detached,
    /// In this command's process group, and killed when its [`Started`] is dropped.
    Owned,
}

/// A node that this command started.
#[derive(Debug)]
pub(crate) struct Started {
    node: Instance,
    child: Child,
    lifetime: Lifetime,
    log_offset: u64,
}

impl Started {
    pub(crate) fn spawn(node: &Instance, lifetime: Lifetime) -> anyhow::Result<Self> {
        let log = File::options().create(true).append(true).open(node.log());
        let log = log.with_context(|| format!("cannot write {}", node.log().display()))?;
        let log_offset = log.metadata()?.len();
        let program = daemon_program()?;
        let mut command = Command::new(&program);
        if !program.ends_with("agentd") {
            command.arg0("agentd");
        }
        if lifetime == Lifetime::Detached {
            command.process_group(0);
        }
        command.arg("--config").arg(&node.config).env_remove("NOTIFY_SOCKET");
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        let child = command.spawn().with_context(|| format!("cannot run {}", program.display()))?;
        Ok(Self { node: node.clone(), child, lifetime, log_offset })
    }

    /// Waits until the node answers, or says why it did not.
    pub(crate) fn await_ready(&mut self, deadline: Instant) -> anyhow::Result<()> {
        let name = &self.node.name;
        loop {
            if let Some(status) = self.child.try_wait()? {
                let said = last_words(&self.node, self.log_offset);
                let message = format!("{name} did not start ({status}): {said}");
                let is_misconfigured = status.code() == Some(2);
                return Err(if is_misconfigured { bad_input(message) } else { anyhow!(message) });
            }
            if self.node.status().is_ok() {
                return Ok(());
            }
            let is_in_time = Instant::now() <= deadline;
            ensure!(is_in_time, "{name} did not answer in time; see {}", self.node.log().display());
            thread::sleep(POLL);
        }
    }

    /// Until this is dropped the process is not reaped, so its id cannot pass to another.
    pub(crate) fn signal(&self, signal: Signal) -> anyhow::Result<()> {
        Ok(kill(Pid::from_raw(self.child.id().cast_signed()), signal)?)
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        if self.lifetime == Lifetime::Owned && self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}

/// The `agentd` beside this program. `cargo run` builds none, and then this program stands in.
fn daemon_program() -> anyhow::Result<PathBuf> {
    let this = env::current_exe().context("cannot find the agentd program")?;
    let sibling = this.with_file_name("agentd");
    Ok(if sibling.is_file() { sibling } else { this })
}

/// The end of what a node has logged since `offset`.
pub(super) fn last_words(node: &Instance, offset: u64) -> String {
    let mut bytes = Vec::new();
    let read = File::open(node.log()).and_then(|mut log| {
        log.seek(SeekFrom::Start(offset.max(log.metadata()?.len().saturating_sub(1 << 16))))?;
        log.read_to_end(&mut bytes)
    });
    let text = String::from_utf8_lossy(&bytes);
    let lines: Vec<_> = text.lines().map(printable).collect();
    match (read, &lines[lines.len().saturating_sub(LOG_LINES)..]) {
        (Err(_), _) | (_, []) => format!("there is nothing in {}", node.log().display()),
        (_, last) => format!("{} ends with\n  {}", node.log().display(), last.join("\n  ")),
    }
}

/// Stops the nodes that run, by force if need be, and returns their names.
pub(super) fn stop(sockets: &[(Name, PathBuf)]) -> anyhow::Result<Vec<Name>> {
    let mut trouble = None;
    let mut signal_all = |signals: &[Signal]| {
        let mut signalled = Vec::new();
        for (name, socket) in sockets {
            match signal_listener(socket, signals) {
                Ok(pid) => signalled.extend(pid.map(|pid| (name, pid))),
                Err(error) => trouble = Some(error.context(format!("cannot stop {name}"))),
            }
        }
        signalled
    };
    // A paused node acts on the first signal only after the second.
    let signalled = signal_all(&[Signal::SIGTERM, Signal::SIGCONT]);
    if survivor(&signalled).is_some() {
        signal_all(&[Signal::SIGKILL]);
        if let Some((name, pid)) = survivor(&signalled) {
            bail!("{name} (process {pid}) has not stopped");
        }
    }
    trouble.map_or(Ok(signalled.into_iter().map(|(name, _)| name.clone()).collect()), Err)
}

fn signal_listener(socket: &Path, signals: &[Signal]) -> anyhow::Result<Option<Pid>> {
    let Some(pid) = listener(socket)? else { return Ok(None) };
    match signals.iter().try_for_each(|&signal| kill(pid, signal)) {
        Ok(()) | Err(nix::Error::ESRCH) => Ok(Some(pid)),
        Err(error) => Err(error.into()),
    }
}

/// Waits for the processes to end, and returns one that did not.
fn survivor<'a>(processes: &'a [(&'a Name, Pid)]) -> Option<&'a (&'a Name, Pid)> {
    let deadline = Instant::now() + GRACE;
    processes.iter().find(|&&(_, pid)| {
        while is_alive(pid) && Instant::now() < deadline {
            thread::sleep(POLL);
        }
        is_alive(pid)
    })
}

/// A zombie is dead enough: in a container, nothing may ever reap it.
fn is_alive(pid: Pid) -> bool {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    kill(pid, None).is_ok() && !status.contains("\nState:\tZ")
}

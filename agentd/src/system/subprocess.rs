//! Running a command from the local configuration: no shell, bounded time and output.

use std::collections::BTreeSet;
use std::io;
use std::process::{ExitStatus, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::process::Command;

use super::patience;
use crate::lock;

/// Output kept; the rest is read and dropped, so that the command does not block.
const OUTPUT_BYTES: u64 = 4096;
/// How long standard error may outlast the command. A daemon that it started may hold it open.
const LAST_COMPLAINTS: Duration = Duration::from_millis(50);

/// The commands whose exit status is waited for, and must not be reaped by anyone else.
static AWAITED: Mutex<BTreeSet<Pid>> = Mutex::new(BTreeSet::new());

/// How a command ended by itself.
#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) status: ExitStatus,
    pub(crate) output: String,
    /// What it wrote to standard error.
    pub(crate) complaints: String,
}

/// Kills a process group when dropped, be it on a timeout, at the end or at shutdown.
struct ProcessGroup(Pid);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = killpg(self.0, Signal::SIGKILL);
        lock(&AWAITED).remove(&self.0);
    }
}

/// Does the duty of process 1, which inherits whatever a command or `docker exec` leaves behind.
#[cfg(target_os = "linux")]
pub(crate) async fn reap_orphans(mut child_ended: tokio::signal::unix::Signal) {
    use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};
    let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    loop {
        match waitid(Id::All, peek).ok().and_then(|status| status.pid()) {
            // It hides any others until its own task has reaped it.
            Some(pid) if lock(&AWAITED).contains(&pid) => tokio::task::yield_now().await,
            Some(pid) => _ = waitpid(pid, None),
            None => _ = child_ended.recv().await,
        }
    }
}

/// Runs `arguments` with `environment` added. Gives `None` on a timeout. Nothing that the command
/// started in its process group outlives it.
pub(crate) async fn run(
    arguments: &[String],
    environment: &[(&str, String)],
    timeout: Duration,
) -> io::Result<Option<Finished>> {
    let (program, arguments) = arguments.split_first().ok_or(io::ErrorKind::InvalidInput)?;
    let mut child = Command::new(program)
        .args(arguments)
        // A variable can hold any character but NUL.
        .envs(environment.iter().map(|(key, text)| (key, text.replace('\0', "\u{fffd}"))))
        .env_remove("NOTIFY_SOCKET")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .process_group(0)
        .spawn()?;
    let leader = child.id().map(|id| Pid::from_raw(id as i32));
    lock(&AWAITED).extend(leader);
    let group = leader.map(ProcessGroup);
    let (mut output, mut complaints) = (Vec::new(), Vec::new());
    let read_output = read(child.stdout.take(), &mut output);
    let mut read_complaints = Box::pin(read(child.stderr.take(), &mut complaints));
    let wait = async {
        let status = child.wait().await;
        // A background child would keep the pipe open.
        drop(group);
        status
    };
    let finish = async move {
        let mut ended =
            std::pin::pin!(patience::within(timeout, async { tokio::join!(wait, read_output).0 }));
        tokio::select! {
            () = &mut read_complaints => ended.await,
            status = &mut ended => {
                patience::within(LAST_COMPLAINTS, read_complaints).await;
                status
            }
        }
    };
    let Some(status) = finish.await else { return Ok(None) };
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into();
    Ok(Some(Finished { status: status?, output: text(&output), complaints: text(&complaints) }))
}

/// Reads `pipe` to its end, and keeps the `start`.
async fn read(pipe: Option<impl AsyncRead + Unpin>, start: &mut Vec<u8>) {
    if let Some(mut pipe) = pipe {
        let _ = (&mut pipe).take(OUTPUT_BYTES).read_to_end(start).await;
        let _ = tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AMPLE: Duration = Duration::from_secs(60);

    fn shell(script: &str) -> Vec<String> {
        ["sh", "-c", script].map(String::from).into()
    }

    #[tokio::test]
    async fn output_is_bounded_and_the_environment_is_not_interpreted() {
        let script =
            shell(r#"printf %s "$PEER"; head -c 1000000 /dev/zero | tee /dev/stderr; exit 2"#);
        let finished = run(&script, &[("PEER", "$(x); y".into())], AMPLE).await.unwrap().unwrap();
        assert!(finished.output.starts_with("$(x); y"));
        assert_eq!((finished.output.len() as u64, finished.status.code()), (OUTPUT_BYTES, Some(2)));
    }

    #[tokio::test]
    async fn a_timeout_kills_the_whole_group() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
        // The pipe reaches its end only when the grandchild that holds it open has died.
        let reader = std::thread::spawn({
            let pipe = pipe.clone();
            || std::fs::read(pipe).unwrap()
        });
        let script = shell(r#"(echo up; exec sleep 600) > "$PIPE" & wait"#);
        let finished =
            run(&script, &[("PIPE", pipe.display().to_string())], Duration::from_secs(2)).await;
        assert!(finished.unwrap().is_none());
        assert_eq!(reader.join().unwrap(), b"up\n");
    }
}

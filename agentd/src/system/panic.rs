//! What a panic does. A runtime would let the other tasks go on, with a node that is half updated
//! or a task that is gone; a process that ends is restarted clean, and its peers notice.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::sync::{Mutex, MutexGuard};

use super::stderr;

/// As for a panic in `main`.
const EXIT_STATUS: i32 = 101;

/// From now on a panic, in any task or thread, is reported and ends the process. The usual report
/// is not used, because it would wait for ever on a stalled log.
pub(crate) fn exit_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        let trace =
            Some(Backtrace::capture()).filter(|it| it.status() == BacktraceStatus::Captured);
        let trace = trace.map(|it| it.to_string()).unwrap_or_default();
        stderr::enqueue(format!("agentd {panic}\n{trace}").into());
        stderr::flush();
        std::process::exit(EXIT_STATUS);
    }));
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic ends the process before it can poison a lock")
}

#[cfg(test)]
mod tests {
    use std::io::{self, Write};
    use std::process::{Command, Stdio};

    use super::*;

    /// Runs itself again in a process of its own, where it panics.
    #[tokio::test]
    async fn a_panic_in_a_task_ends_the_process() {
        if std::env::var_os("AGENTD_TEST_PANIC").is_some() {
            exit_on_panic();
            let _ = tokio::spawn(async { panic!("in a task") }).await;
            std::process::exit(0);
        }
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.args(["--nocapture", "a_panic_in_a_task"]).env("AGENTD_TEST_PANIC", "1");
        let output = again.output().unwrap();
        assert_eq!(output.status.code(), Some(EXIT_STATUS));
        assert!(String::from_utf8_lossy(&output.stderr).contains("in a task"));
    }

    /// Runs itself again in a process that logs more than a pipe holds, and then panics.
    #[test]
    fn a_panic_loses_no_line_that_is_read_and_does_not_wait_for_a_stalled_log() {
        let line = format!("{}\n", "x".repeat(99));
        if std::env::var_os("AGENTD_TEST_PANIC").is_some() {
            exit_on_panic();
            (0..2000).for_each(|_| stderr::Lossy.write_all(line.as_bytes()).unwrap());
            panic!("after the lines");
        }
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.args(["--nocapture", "a_panic_loses_no_line"]).env("AGENTD_TEST_PANIC", "1");
        let said = String::from_utf8(again.output().unwrap().stderr).unwrap();
        assert!(said.strip_prefix(&line.repeat(2000)).unwrap().contains("after the lines"));

        let (_unread, log) = io::pipe().unwrap();
        let status = again.stdout(Stdio::null()).stderr(log).status().unwrap();
        assert_eq!(status.code(), Some(EXIT_STATUS));
    }
}

//! What a panic does. A runtime would let the other tasks go on, with a node that is half updated
//! or a task that is gone; a process that ends is restarted clean, and its peers notice.

use std::sync::{Mutex, MutexGuard};

/// As for a panic in `main`.
const EXIT_STATUS: i32 = 101;

/// From now on a panic, in any task or thread, is reported as usual and ends the process.
pub(crate) fn exit_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(EXIT_STATUS);
    }));
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic ends the process before it can poison a lock")
}

#[cfg(test)]
mod tests {
    use std::process::Command;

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
}

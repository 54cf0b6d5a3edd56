//! How many tasks wait for each of the machine's cores.

use std::fs::File;
use std::os::unix::fs::FileExt;

use nix::unistd::{SysconfVar, sysconf};

/// Linux's count of the tasks that could run.
pub(crate) struct RunQueue {
    file: File,
    /// All of the machine's, as the count is, whichever of them this process may use.
    cores: u32,
}

impl RunQueue {
    /// `None` on a system that does not tell.
    pub(crate) fn open() -> Option<Self> {
        let cores = sysconf(SysconfVar::_NPROCESSORS_ONLN).ok()??.try_into().ok()?;
        Some(Self { file: File::open("/proc/loadavg").ok()?, cores })
    }

    pub(crate) fn waiting_per_core(&self) -> Option<u32> {
        let mut line = [0; 128];
        let length = self.file.read_at(&mut line, 0).ok()?;
        waiting_per_core(str::from_utf8(&line[..length]).ok()?, self.cores)
    }
}

fn waiting_per_core(loadavg: &str, cores: u32) -> Option<u32> {
    let runnable: u32 = loadavg.split(' ').nth(3)?.split('/').next()?.parse().ok()?;
    runnable.saturating_sub(cores).checked_div(cores)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tasks_that_have_a_core_are_not_waiting() {
        let line = "9.10 4.02 1.55 42/731 9120\n";
        assert_eq!(
            [2, 64, 0].map(|cores| waiting_per_core(line, cores)),
            [Some(20), Some(0), None]
        );
        assert_eq!(waiting_per_core("", 2), None);
    }
}

//! A network namespace of the test's own, with a firewall. Needs root and nftables.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use super::stdout;

pub struct Namespace {
    name: String,
}

impl Namespace {
    pub fn create() -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let name =
            format!("agentd-test-{}-{}", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        stdout(&Command::new("ip").args(["netns", "add", &name]).output().unwrap());
        let namespace = Self { name };
        stdout(&namespace.command("ip").args(["link", "set", "lo", "up"]).output().unwrap());
        namespace
    }

    /// `program`, to run inside. `ip` becomes the program, so the process id is the program's.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name, program]);
        command
    }

    /// Drops the arriving packets that match any of `matches`, and no others.
    pub fn drop_packets(&self, matches: &[String]) {
        let rules: String = matches.iter().map(|matching| format!("{matching} drop\n")).collect();
        let script = format!(
            "flush ruleset\ntable inet faults {{ chain arriving {{\ntype filter hook input priority 0;\n{rules}}}\n}}\n"
        );
        self.nft(&script);
    }

    /// Runs a script of nftables, as one transaction.
    pub fn nft(&self, script: &str) {
        feed(self.command("nft").args(["-f", "-"]), script);
    }

    /// Runs a command of `ip` from each line.
    pub fn ip(&self, lines: &str) {
        feed(Command::new("ip").args(["-netns", &self.name, "-batch", "-"]), lines);
    }

    /// Replaces `/etc/hosts` for the programs inside, those that are running included.
    pub fn set_hosts(&self, text: &str) {
        std::fs::create_dir_all(self.etc()).unwrap();
        std::fs::write(self.etc().join("hosts"), text).unwrap();
    }

    fn etc(&self) -> std::path::PathBuf {
        ["/etc/netns", &self.name].iter().collect()
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs `work` on a thread inside. The sockets and devices that it opens stay there.
    #[cfg(target_os = "linux")]
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let handle = std::fs::File::open(format!("/run/netns/{}", self.name)).unwrap();
        let inside = || {
            nix::sched::setns(handle, nix::sched::CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        std::thread::scope(|threads| threads.spawn(inside).join().unwrap())
    }

    /// The bytes that have crossed loopback, headers included.
    pub fn bytes(&self) -> u64 {
        self.sent("lo", "bytes")
    }

    /// The `bytes` or `packets` that `device` has sent.
    pub fn sent(&self, device: &str, unit: &str) -> u64 {
        let counter = format!("/sys/class/net/{device}/statistics/tx_{unit}");
        stdout(&self.command("cat").arg(counter).output().unwrap()).trim().parse().unwrap()
    }
}

fn feed(command: &mut Command, script: &str) {
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    assert!(child.wait().unwrap().success(), "{script}");
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.name]).status();
        let _ = std::fs::remove_dir_all(self.etc());
    }
}

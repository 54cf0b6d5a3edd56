//! A network namespace of the test's own, with a firewall on its loopback. Needs root and nftables.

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
        let mut nft = self.command("nft").args(["-f", "-"]).stdin(Stdio::piped()).spawn().unwrap();
        nft.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
        assert!(nft.wait().unwrap().success(), "{script}");
    }

    /// The bytes that have crossed loopback, headers included.
    pub fn bytes(&self) -> u64 {
        let counter = self.command("cat").arg("/sys/class/net/lo/statistics/tx_bytes").output();
        stdout(&counter.unwrap()).trim().parse().unwrap()
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.name]).status();
    }
}

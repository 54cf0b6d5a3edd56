//! A running `agentctl watch --json`, and when it printed what.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;

use crate::support::{AGENTCTL, Member};

pub struct Watch {
    process: Child,
    lines: Arc<Mutex<Vec<(Instant, Value)>>>,
}

impl Watch {
    pub fn new(node: &Member) -> Self {
        let mut command = Command::new(AGENTCTL);
        command.arg("--socket").arg(&node.socket).args(["watch", "--json"]);
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());
        let watch = Self { process, lines: Arc::default() };
        let lines = watch.lines.clone();
        std::thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                let line = (Instant::now(), serde_json::from_str(&line).unwrap());
                lines.lock().unwrap().push(line);
            }
        });
        watch
    }

    /// Whether the last word on `name` is that it is healthy.
    pub fn shows_healthy(&self, name: &str) -> bool {
        let lines = self.lines.lock().unwrap();
        let last = lines.iter().rfind(|(_, line)| line["node"] == name);
        last.is_some_and(|(_, line)| line["state"] == "healthy")
    }

    /// The seconds from `since` until `name` was shown as faulty.
    pub fn delay(&self, name: &str, since: Instant) -> Option<f64> {
        let lines = self.lines.lock().unwrap();
        let mut later = lines.iter().filter(|(at, _)| *at >= since);
        let (at, _) = later.find(|(_, line)| line["node"] == name && line["state"] == "faulty")?;
        Some((*at - since).as_secs_f64())
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        _ = (self.process.kill(), self.process.wait());
    }
}

//! A cluster from `cluster init`, whose processes the test starts and stops itself.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use super::{
    AGENTCTL, AGENTD, Api, Namespace, agentctl, eventually, is_near, json, require, stdout,
};

pub struct Member {
    pub name: String,
    pub address: String,
    pub config: PathBuf,
    pub socket: PathBuf,
    pub http: Option<String>,
    /// The daemon that the next start runs.
    pub program: PathBuf,
    pub log_level: &'static str,
    /// Its own network namespace, in a room.
    pub host: Option<Namespace>,
    process: Option<Child>,
}

impl Member {
    pub fn port(&self) -> u16 {
        self.address.rsplit(':').next().unwrap().parse().unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("the node is not running").id()
    }

    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.config.with_file_name("test.log")).unwrap_or_default()
    }

    /// The `agentctl` of this node's release, aimed at it.
    pub fn ctl(&self, arguments: &[&str]) -> Output {
        let beside = Some(self.program.with_file_name("agentctl")).filter(|it| it.exists());
        let mut command = Command::new(beside.unwrap_or(AGENTCTL.into()));
        command.arg("--socket").arg(&self.socket).args(arguments).output().unwrap()
    }

    #[track_caller]
    pub fn api(&self) -> Api {
        Api::connect(&self.socket).unwrap()
    }

    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> Value {
        json(&self.ctl(&[&["--json"], arguments].concat()))
    }

    /// What `status --json` prints. Only a released daemon costs a process for each poll.
    pub fn status(&self) -> Result<Value, String> {
        let ask = || -> io::Result<Value> {
            match self.program == Path::new(AGENTD) {
                true => Api::connect(&self.socket)?.ok("GET /v1/status", ""),
                false => Ok(serde_json::from_slice(&self.ctl(&["status", "--json"]).stdout)?),
            }
        };
        ask().map_err(|error| format!("{}: {error}\n{}", self.name, self.log()))
    }

    /// The value of a metric without labels, if the node has one of that name.
    pub fn metric(&self, name: &str) -> Option<String> {
        let address = self.http.as_ref().unwrap().trim_start_matches("http://");
        let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
        reply.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(' ')?.into()))
    }

    /// The names that this node blames, in order.
    pub fn suspects(&self) -> Result<Vec<String>, String> {
        let status = self.status()?;
        Ok(status["suspects"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["node"].as_str().unwrap().into())
            .collect())
    }

    pub fn edit_config(&self, edit: impl FnOnce(&mut toml::Table)) {
        let mut config: toml::Table = fs::read_to_string(&self.config).unwrap().parse().unwrap();
        edit(&mut config);
        fs::write(&self.config, config.to_string()).unwrap();
    }

    /// Replaces the configuration's table `key` by the TOML in `table`.
    pub fn configure(&self, key: &str, table: &str) {
        let table: toml::Table = table.parse().unwrap();
        self.edit_config(|config| _ = config.insert(key.into(), table.into()));
    }

    /// The path that the configuration gives for `key`, or else `default`.
    pub fn path(&self, key: &str, default: &str) -> PathBuf {
        let config: toml::Table = fs::read_to_string(&self.config).unwrap().parse().unwrap();
        self.config.with_file_name(config.get(key).map_or(default, |path| path.as_str().unwrap()))
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    /// Sends `signal`, and waits for the process to end.
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.reap()
    }

    /// How the process ended, if it has.
    pub fn ending(&mut self) -> Option<ExitStatus> {
        let ending = self.process.as_mut().unwrap().try_wait().unwrap();
        ending.inspect(|_| self.process = None)
    }

    pub fn reap(&mut self) -> ExitStatus {
        self.process.take().unwrap().wait().unwrap()
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        if self.process.is_some() {
            self.stop(Signal::SIGKILL);
        }
    }
}

/// Fields drop in order: the processes, then what they were using.
pub struct Cluster {
    pub nodes: Vec<Member>,
    pub namespace: Option<Namespace>,
    flags: Vec<String>,
    scratch: TempDir,
}

impl Cluster {
    /// A cluster, not yet started, from `cluster init` with `flags`.
    pub fn init(flags: &[&str]) -> Self {
        Self::of_release(Path::new(AGENTCTL), None, flags)
    }

    /// One for the score file `text`, under the model `flags`.
    pub fn with_scores(text: &str, flags: &[&str]) -> Self {
        Self::of_release(Path::new(AGENTCTL), Some(text), flags)
    }

    /// One that is made by `agentctl`, and runs the daemon beside it.
    pub fn of_release(agentctl: &Path, scores: Option<&str>, flags: &[&str]) -> Self {
        let scratch = TempDir::new().unwrap();
        let Some(text) = scores else { return Self::init_in(agentctl, scratch, &[], flags) };
        let file = scratch.path().join("scores.csv");
        fs::write(&file, text).unwrap();
        Self::init_in(agentctl, scratch, &["--scores", file.to_str().unwrap()], flags)
    }

    /// One for the file of hosts `text`.
    pub fn on_hosts(text: &str, flags: &[&str]) -> Self {
        let scratch = TempDir::new().unwrap();
        let file = scratch.path().join("hosts");
        fs::write(&file, text).unwrap();
        Self::init_in(Path::new(AGENTCTL), scratch, &["--hosts", file.to_str().unwrap()], flags)
    }

    /// One on scores drawn from the model `flags`.
    pub fn generated(nodes: usize, edges: usize, flags: &[&str]) -> Self {
        let size = [
            "generate",
            "--seed",
            "1",
            "--nodes",
            &nodes.to_string(),
            "--edges",
            &edges.to_string(),
        ];
        Self::with_scores(&stdout(&agentctl(size.iter().chain(flags))), flags)
    }

    fn init_in(agentctl: &Path, scratch: TempDir, source: &[&str], flags: &[&str]) -> Self {
        let folder = scratch.path().join("cluster");
        let init = ["cluster", "init", folder.to_str().unwrap(), "--json"];
        let listing =
            json(&Command::new(agentctl).args([&init, source, flags].concat()).output().unwrap());
        let member = |node: &Value| {
            let text = |key: &str| node[key].as_str().map(String::from);
            let path = |key| text(key).unwrap().into();
            let (name, address) = (text("name").unwrap(), text("address").unwrap());
            Member {
                name,
                address,
                config: path("config"),
                socket: path("socket"),
                http: text("http"),
                program: agentctl.with_file_name("agentd"),
                log_level: "info",
                host: None,
                process: None,
            }
        };
        let nodes = listing["nodes"].as_array().unwrap().iter().map(member).collect();
        Self {
            nodes,
            namespace: None,
            flags: flags.iter().map(|flag| flag.to_string()).collect(),
            scratch,
        }
    }

    /// Has the nodes run in a network namespace of their own.
    pub fn isolated(self) -> Self {
        Self { namespace: Some(Namespace::create()), ..self }
    }

    pub fn started(mut self) -> Self {
        (0..self.nodes.len()).for_each(|index| self.spawn(index));
        self.nodes.iter().for_each(|node| drop(eventually(|| node.status())));
        self
    }

    /// The folder that `cluster init` wrote.
    pub fn folder(&self) -> PathBuf {
        self.scratch().join("cluster")
    }

    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// Takes on a node whose folder was made since, and returns its index.
    pub fn adopt(&mut self, folder: &Path) -> usize {
        let config = folder.join("agentd.toml");
        let loaded = daemon::config::Config::load(&config).unwrap();
        self.nodes.push(Member {
            name: loaded.name.to_string(),
            address: loaded.bind.to_string(),
            config,
            socket: loaded.socket,
            http: loaded.http.map(|http| format!("http://{}", http.listen)),
            program: AGENTD.into(),
            log_level: "info",
            host: None,
            process: None,
        });
        self.nodes.len() - 1
    }

    pub fn everyone(&self) -> Vec<usize> {
        (0..self.nodes.len()).collect()
    }

    pub fn all_but(&self, absent: &[usize]) -> Vec<usize> {
        (0..self.nodes.len()).filter(|index| !absent.contains(index)).collect()
    }

    pub fn spawn(&mut self, index: usize) {
        self.spawn_with(index, |_| {});
    }

    /// The same, with a chance to `adjust` the command.
    pub fn spawn_with(&mut self, index: usize, adjust: impl FnOnce(&mut Command)) {
        let node = &mut self.nodes[index];
        assert!(node.process.is_none(), "{} is running", node.name);
        let log =
            File::options().create(true).append(true).open(node.config.with_file_name("test.log"));
        let program = node.program.to_str().unwrap();
        let namespace = node.host.as_ref().or(self.namespace.as_ref());
        let mut command = namespace.map_or(Command::new(program), |inside| inside.command(program));
        command.args(["--log", node.log_level, "--config"]).arg(&node.config).stderr(log.unwrap());
        adjust(&mut command);
        node.process = Some(command.spawn().unwrap());
    }

    /// Starts a node, and waits until it answers.
    pub fn start(&mut self, index: usize) {
        self.spawn(index);
        eventually(|| self.nodes[index].status());
    }

    /// Every score that the cluster was made with, as `(from, to, level)`, for plain names and levels.
    pub fn scores(&self) -> Vec<(String, String, usize)> {
        let text = fs::read_to_string(self.scratch().join("scores.csv")).unwrap();
        let row = |line: &str| {
            let cells: Vec<_> = line.split(',').collect();
            Some((cells[0].into(), cells[1].into(), cells[2].parse().ok()?))
        };
        text.lines().filter_map(row).collect()
    }

    /// Waits until all of `group` have converged, counting exactly the group, on the shares of
    /// five levels among the `scores` that it has received.
    #[track_caller]
    pub fn await_exact(&self, group: &[usize], scores: &[(String, String, usize)]) {
        let held: Vec<_> = scores
            .iter()
            .filter(|(_, to, _)| group.iter().any(|index| self.nodes[*index].name == *to))
            .collect();
        let share =
            |level| held.iter().filter(|score| score.2 == level).count() as f64 / held.len() as f64;
        let phi = if held.is_empty() { Value::Null } else { (0..5).map(share).collect() };
        eventually(|| {
            let statuses = self.converged(group)?;
            statuses.iter().try_for_each(|status| {
                require(
                    is_near(&status["phi"], &phi, 1e-6),
                    format_args!("phi is not {phi}: {status}"),
                )
            })
        });
    }

    /// The statuses of `group`, if all have converged, counting exactly the group.
    pub fn converged(&self, group: &[usize]) -> Result<Vec<Value>, String> {
        let converged = |index: &usize| {
            let status = self.nodes[*index].status()?;
            require(
                status["phase"] == "converged" && status["contributors"] == group.len(),
                &status,
            )?;
            Ok(status)
        };
        group.iter().map(converged).collect()
    }

    /// Waits for convergence, then compares every node with `fit` on the same scores.
    #[track_caller]
    pub fn assert_matches_fit(&self, parameters: f64, probabilities: f64) -> Value {
        let file = self.scratch().join("scores.csv");
        let flags = self.flags.iter().map(String::as_str);
        let fit =
            json(&agentctl(["fit", "--json", file.to_str().unwrap()].into_iter().chain(flags)));
        for status in eventually(|| self.converged(&self.everyone())) {
            let verdict = &status["classification"];
            let expected = fit["nodes"]
                .as_array()
                .unwrap()
                .iter()
                .find(|node| node["node"] == verdict["node"])
                .unwrap();
            assert!(is_near(&status["phi"], &fit["phi"], 1e-6), "{status} against {}", fit["phi"]);
            assert!(
                is_near(&status["parameters"], &fit["parameters"], parameters),
                "{status} against {}",
                fit["parameters"]
            );
            assert!(is_near(verdict, expected, probabilities), "{verdict} against {expected}");
        }
        fit
    }

    /// Waits until every node but the `culprits` blames them, and nobody else. Fails at once if one
    /// begins to blame another.
    #[track_caller]
    pub fn await_blame(&self, culprits: &[usize]) {
        let mut names: Vec<_> =
            culprits.iter().map(|index| self.nodes[*index].name.clone()).collect();
        names.sort();
        let witnesses = || self.all_but(culprits).into_iter().map(|index| &self.nodes[index]);
        let before: Vec<_> = witnesses().flat_map(Member::suspects).flatten().collect();
        eventually(|| {
            let agrees = |node: &Member| {
                let (blamed, state) =
                    (node.suspects()?, node.status()?["classification"]["state"].take());
                let said = format!("{} is {state} and blames {blamed:?}", node.name);
                let is_wrong = |name: &String| !names.contains(name) && !before.contains(name);
                assert!(!blamed.iter().any(is_wrong), "{said}\n{}", node.log());
                require(blamed == names && state == "healthy", said)
            };
            // All are asked before any is waited for.
            witnesses().map(agrees).collect::<Vec<_>>().into_iter().collect::<Result<(), _>>()
        });
    }

    /// The ports of `group`, as an nftables set.
    pub fn ports(&self, group: &[usize]) -> String {
        let ports: Vec<_> =
            group.iter().map(|index| self.nodes[*index].port().to_string()).collect();
        format!("{{ {} }}", ports.join(", "))
    }

    /// See [`Namespace::drop_packets`].
    pub fn drop_packets(&self, matches: &[String]) {
        self.namespace.as_ref().expect("the cluster is not isolated").drop_packets(matches);
    }

    /// Lets packets pass only within each of `sides`.
    pub fn partition(&self, sides: &[Vec<usize>]) {
        let fence = |side: &Vec<usize>| format!("udp sport {0} udp dport != {0}", self.ports(side));
        self.drop_packets(&sides.iter().map(fence).collect::<Vec<_>>());
    }

    /// Loses `percent` of the packets to and from `group`.
    pub fn lose(&self, group: &[usize], percent: u32) {
        let (ports, dice) = (self.ports(group), format!("numgen random mod 100 < {percent}"));
        self.drop_packets(&[
            format!("udp sport {ports} {dice}"),
            format!("udp sport != {ports} udp dport {ports} {dice}"),
        ]);
    }

    pub fn heal(&self) {
        self.drop_packets(&[]);
    }
}

//! `deploy/slurm/agentd-slurm`, against Slurm itself in a room of hosts.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::client::Server;
use crate::support::room::{Cable, Room};
use crate::support::{AGENTCTL, assert_fails, eventually, require, stdout};

const HOOK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/slurm/agentd-slurm");
const HOSTS: usize = 8;

/// A controller on the first host of a room, and a `slurmd` on each.
struct Slurm {
    folder: PathBuf,
    /// Of the controller.
    namespace: String,
    _servers: Vec<Server>,
}

impl Slurm {
    fn start(room: &Room) -> Self {
        let folder = room.cluster.scratch().join("slurm");
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("slurm.conf"), configuration(room, &folder)).unwrap();
        // Nothing here uses cgroups, but slurmd would otherwise insist on finding them mounted.
        fs::write(folder.join("cgroup.conf"), "CgroupPlugin=cgroup/v1\n").unwrap();
        fs::write(folder.join("munge.key"), [7; 32]).unwrap();
        let serve = |host: usize, program: &str, arguments: &[&str]| {
            let log = File::options().create(true).append(true).open(folder.join("log")).unwrap();
            let mut command = room.host(host).command(program);
            command.current_dir(&folder).env("SLURM_CONF", folder.join("slurm.conf"));
            Server(command.args(arguments).stderr(log).spawn().unwrap())
        };
        let files = ["socket", "key-file", "pid-file", "seed-file"].map(|flag| {
            format!("--{flag}={}/munge.{}", folder.display(), flag.replace("-file", ""))
        });
        let flags = ["--foreground", "--force"].into_iter().chain(files.iter().map(String::as_str));
        let mut servers = vec![serve(0, "munged", &flags.collect::<Vec<_>>())];
        eventually(|| require(folder.join("munge.socket").exists(), "munged has not started"));
        servers.push(serve(0, "slurmctld", &["-D"]));
        servers.extend(
            (0..HOSTS).map(|host| serve(host, "slurmd", &["-D", "-N", &room.node(host).name])),
        );
        let slurm = Self { folder, namespace: room.host(0).name().into(), _servers: servers };
        slurm.await_drained(&[]);
        slurm
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace, program]);
        command.env("SLURM_CONF", self.folder.join("slurm.conf"));
        command
    }

    fn drain(&self, node: &str, reason: &str) {
        let change = [format!("NodeName={node}"), "State=DRAIN".into(), format!("Reason={reason}")];
        stdout(&self.command("scontrol").arg("update").args(change).output().unwrap());
    }

    /// Whether each node that is not idle begins a line of `wanted`: its name, state and reason.
    fn has_drained(&self, wanted: &[&str]) -> Result<(), String> {
        let listing = self.command("sinfo").args(["-N", "-h", "-o", "%N %T %E"]).output().unwrap();
        let listing = String::from_utf8_lossy(&listing.stdout).replace("* ", " ");
        let busy: Vec<_> = listing.lines().filter(|line| !line.ends_with(" idle none")).collect();
        let holds = listing.lines().count() == HOSTS
            && busy.len() == wanted.len()
            && busy.iter().zip(wanted).all(|(line, start)| line.starts_with(start));
        require(holds, listing + &fs::read_to_string(self.folder.join("log")).unwrap())
    }

    #[track_caller]
    fn await_drained(&self, wanted: &[&str]) {
        eventually(|| self.has_drained(wanted));
    }

    /// Runs the hook once, with an `agentctl` that gives `status`, and calls every host `state`.
    fn run_hook(&self, status: Value, state: &str, flags: &[&str]) -> Output {
        let verdict = |host| json!({"node": format!("h{host:03}.lab.example"), "state": state});
        let verdicts = json!({"nodes": Vec::from_iter((0..HOSTS).map(verdict))});
        fs::write(self.folder.join("status"), status.to_string()).unwrap();
        fs::write(self.folder.join("classify"), verdicts.to_string()).unwrap();
        let stub = self.folder.join("agentctl");
        fs::write(&stub, "#!/bin/sh\ncat \"$(dirname \"$0\")/$2\"\n").unwrap();
        fs::set_permissions(&stub, fs::Permissions::from_mode(0o755)).unwrap();
        self.command(HOOK).env("PATH", path_with(&self.folder)).args(flags).output().unwrap()
    }
}

fn path_with(folder: &Path) -> String {
    format!("{}:{}", folder.display(), std::env::var("PATH").unwrap())
}

fn configuration(room: &Room, folder: &Path) -> String {
    let hostname = fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    let (hostname, folder) = (hostname.trim().split('.').next().unwrap(), folder.display());
    let node =
        |host| format!("NodeName={} NodeAddr={}\n", room.node(host).name, Room::address(host));
    format!(
        "ClusterName=room\nSlurmctldHost={hostname}({})\nAuthInfo=socket={folder}/munge.socket\n\
         StateSaveLocation={folder}/state\nSlurmdSpoolDir={folder}/spool-%n\n\
         SlurmctldPidFile={folder}/controller.pid\nSlurmdPidFile={folder}/%n.pid\n\
         ProctrackType=proctrack/linuxproc\nMpiDefault=none\nMailProg=/bin/true\n\
         {}PartitionName=all Nodes=ALL Default=YES\n",
        Room::address(0),
        String::from_iter((0..HOSTS).map(node)),
    )
}

#[test]
#[ignore = "needs root, nftables, jq, munge and Slurm"]
fn a_lossy_host_is_drained_and_resumed_and_a_manual_drain_is_left_alone() {
    let room = Room::new(&[HOSTS / 2, HOSTS / 2]);
    let slurm = Slurm::start(&room);
    let path = path_with(Path::new(AGENTCTL).parent().unwrap());
    let environment = format!("'PATH={path}', 'SLURM_CONF={}/slurm.conf'", slurm.folder.display());
    for node in &room.cluster.nodes {
        let command = format!("command = ['env', {environment}, '{HOOK}']");
        node.configure("hook", &format!("{command}\nrun_on = 'one'\nhold_seconds = 1"));
    }
    let mut room = room.started();

    slurm.drain("h002", "new disk");
    [2, 5].into_iter().for_each(|host| room.lose(Cable::Host(host), 15.0));
    eventually(|| require(room.node(0).suspects()? == ["h002", "h005"], "not both are blamed"));
    slurm.await_drained(&["h002 drained new disk", "h005 drained agentd: h005 loses "]);

    room.repair();
    eventually(|| require(room.node(0).suspects()?.is_empty(), "still blamed"));
    slurm.await_drained(&["h002 drained new disk"]);
}

#[test]
#[ignore = "needs root, nftables, jq, munge and Slurm"]
fn the_hook_keeps_to_its_share_to_majorities_and_to_its_own_drains() {
    let room = Room::new(&[HOSTS]);
    let slurm = Slurm::start(&room);
    let finding = |about: &str, hosts: &[usize]| {
        let nodes = Vec::from_iter(hosts.iter().map(|host| format!("h{host:03}.lab.example")));
        json!({"about": about, "problem": "loss", "nodes": nodes, "summary": "it's \"$(bad)\" | 5%"})
    };
    let status = |minority: bool, uptime: u64, findings: &[Value]| json!({"minority": minority, "findings": findings, "process": {"uptime_seconds": uptime}});
    let findings = [finding("group", &[4, 5]), finding("host", &[1]), finding("link", &[2, 3])];
    let drained = |host| format!("h00{host} drained agentd: it's \"$(bad)\" | 5%");

    stdout(&slurm.run_hook(status(true, 999, &findings), "faulty", &[]));
    stdout(&slurm.run_hook(
        status(false, 999, &findings),
        "faulty",
        &["--dry-run", "--max-percent=99"],
    ));
    slurm.has_drained(&[]).unwrap();
    assert_fails(
        &slurm.run_hook(status(false, 999, &findings), "faulty", &[]),
        1,
        &["more than 25%"],
    );
    slurm.has_drained(&[&drained(1)]).unwrap();
    stdout(&slurm.run_hook(status(false, 999, &findings), "faulty", &["--max-percent", "40"]));

    // Not from a minority, nor just after a start, nor for hosts that are merely no longer blamed.
    for (minority, uptime, state) in
        [(true, 999, "healthy"), (false, 5, "healthy"), (false, 999, "unknown")]
    {
        stdout(&slurm.run_hook(status(minority, uptime, &[]), state, &[]));
        slurm.has_drained(&[&drained(1), &drained(4), &drained(5)]).unwrap();
    }
    slurm.drain("h004", "keep it out");
    stdout(&slurm.run_hook(status(false, 999, &[]), "healthy", &[]));
    slurm.has_drained(&["h004 drained keep it out"]).unwrap();
}

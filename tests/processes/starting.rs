//! What stops a node from starting, and what it then says.

use std::fs;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use nix::sys::signal::Signal;

use crate::support::{AGENTD, Cluster, Member, assert_fails, eventually, require, stdout};

fn pair() -> Cluster {
    Cluster::with_scores("a,b,1\nb,a,2\n", &[])
}

fn agentd(node: &Member, flags: &[&str]) -> Output {
    Command::new(AGENTD).arg("--config").arg(&node.config).args(flags).output().unwrap()
}

/// Both a start and `--check` end with status 2, saying `words`.
#[track_caller]
fn assert_refused(node: &Member, words: &[&str]) {
    assert_fails(&agentd(node, &["--check"]), 2, words);
    assert_fails(&agentd(node, &[]), 2, words);
    assert!(!node.socket.exists());
}

fn contents(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        files.map(|path| (path.display().to_string(), fs::read(path).unwrap())).collect();
    files.sort();
    files
}

#[test]
fn a_bad_score_file_is_named_with_its_line() {
    let cluster = pair();
    let node = &cluster.nodes[0];
    assert!(stdout(&agentd(node, &["--check"])).contains("ready"));
    let file = node.path("scores", "");
    for (text, words) in [
        ("a,b,1\nb,a,9\n", &["2", "cuts"][..]),
        ("a,b,1\nb,a,high\n", &["2", "high"]),
        ("", &["empty"]),
    ] {
        fs::write(&file, text).unwrap();
        assert_refused(node, &[&[file.to_str().unwrap()], words].concat());
    }
    assert!(!node.path("state", "state").exists());
}

#[test]
fn an_unknown_key_and_a_missing_key_file_are_named() {
    let cluster = pair();
    cluster.nodes[0].edit_config(|config| _ = config.insert("colour".into(), "red".into()));
    assert_refused(&cluster.nodes[0], &["agentd.toml", "colour"]);
    cluster.nodes[1].edit_config(|config| config["tls"]["key"] = "lost.key".into());
    assert_refused(&cluster.nodes[1], &["lost.key"]);
}

#[test]
fn a_long_socket_path_and_a_busy_port_say_what_to_do() {
    let cluster = pair();
    cluster.nodes[0]
        .edit_config(|config| _ = config.insert("socket".into(), "s".repeat(120).into()));
    assert_refused(&cluster.nodes[0], &["too long", "shorter"]);
    let _squatter = UdpSocket::bind(&cluster.nodes[1].address).unwrap();
    assert_fails(&agentd(&cluster.nodes[1], &[]), 1, &[&cluster.nodes[1].address, "`bind`"]);
    assert_fails(&cluster.nodes[1].ctl(&["status"]), 1, &["no agentd is running", "--socket"]);
}

#[test]
fn a_live_socket_and_state_folder_are_left_alone_and_stale_ones_taken_over() {
    let mut cluster = pair();
    cluster.start(0);
    assert_fails(&agentd(&cluster.nodes[0], &[]), 1, &["another agentd", "state folder"]);
    let socket = cluster.nodes[0].socket.to_str().unwrap();
    cluster.nodes[1].edit_config(|config| _ = config.insert("socket".into(), socket.into()));
    assert_fails(&agentd(&cluster.nodes[1], &[]), 1, &["another agentd answers"]);
    assert_eq!(cluster.nodes[0].json(&["status"])["node"], "a");

    cluster.nodes[0].stop(Signal::SIGKILL);
    assert!(cluster.nodes[0].socket.exists());
    cluster.start(0);
}

#[test]
fn damaged_and_newer_state_is_refused_untouched() {
    let mut cluster = pair();
    cluster.start(0);
    cluster.nodes[0].stop(Signal::SIGTERM);
    let (node, folder) = (&cluster.nodes[0], cluster.nodes[0].path("state", "state"));
    let file = folder.join("statements.json");
    let sound = fs::read_to_string(&file).unwrap();
    for (text, word) in
        [(sound[..20].into(), "damaged"), (sound.replace("\"format\":1", "\"format\":2"), "newer")]
    {
        fs::write::<_, String>(&file, text).unwrap();
        let before = contents(&folder);
        assert_refused(node, &["statements.json", word]);
        assert_eq!(contents(&folder), before);
    }
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs root, for a namespace of process ids"]
fn as_process_one_the_daemon_reaps_what_commands_leave_behind() {
    use std::os::unix::fs::PermissionsExt;
    let mut cluster = Cluster::init(&["--nodes", "1"]);
    let [wrapper, runs] = ["wrapper", "runs"].map(|file| cluster.scratch().join(file));
    let script = format!("#!/bin/sh\nexec unshare --pid --kill-child '{AGENTD}' \"$@\"\n");
    fs::write(&wrapper, script).unwrap();
    fs::set_permissions(&wrapper, fs::Permissions::from_mode(0o755)).unwrap();
    let probe = format!(
        "kind = 'command'\ninterval_ms = 50\ncommand = ['sh', '-c', 'sleep 60 & echo >>$0', {runs:?}]\n\
         targets = [{{ name = 'self', address = 'localhost' }}]"
    );
    let probe: toml::Table = probe.parse().unwrap();
    cluster.nodes[0].edit_config(|config| _ = config.insert("probe".into(), probe.into()));
    cluster.nodes[0].program = wrapper;
    cluster.start(0);
    assert_eq!(cluster.nodes[0].status().unwrap()["process"]["pid"], 1);

    let children =
        |pid: &str| fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
    let daemon = children(&cluster.nodes[0].pid().to_string());
    eventually(|| require(fs::read(&runs).is_ok_and(|lines| lines.len() > 20), "too few runs"));
    let left = children(daemon.trim());
    assert!(left.split_whitespace().count() < 10, "{left}");
    assert_eq!(cluster.nodes[0].json(&["classify", "self"])["state"], "healthy");
}

/// A node that has run once, and from now on may take 2 GB of address space.
fn with_little_memory() -> (Cluster, PathBuf) {
    let mut cluster = Cluster::init(&["--nodes", "1"]).started();
    assert!(cluster.nodes[0].stop(Signal::SIGTERM).success());
    let limited = cluster.scratch().join("limited");
    let script = format!("#!/bin/sh\nulimit -v 2000000\nexec '{AGENTD}' \"$@\"\n");
    // Another test's child could inherit a descriptor for writing, and the script would be busy.
    let write = r#"printf %s "$1" > "$0" && chmod +x "$0""#;
    stdout(&Command::new("sh").args(["-c", write]).arg(&limited).arg(script).output().unwrap());
    cluster.nodes[0].program = limited;
    let state = cluster.nodes[0].path("state", "state");
    (cluster, state)
}

#[test]
fn a_history_of_many_short_junk_lines_is_set_aside() {
    let (mut cluster, state) = with_little_memory();
    fs::write(state.join("history.jsonl"), "x\n".repeat(30_000_000)).unwrap();
    cluster.spawn(0);
    let node = &mut cluster.nodes[0];
    let status = eventually(|| {
        assert_eq!(node.ending(), None, "{}", node.log());
        node.status()
    });
    assert!(status["warnings"].to_string().contains("history.damaged"));
    assert_eq!(state.join("history.damaged").metadata().unwrap().len(), 60_000_000);
}

#[test]
fn a_state_file_that_is_larger_than_memory_is_named_and_kept() {
    const BYTES: u64 = 3 << 30;
    let (cluster, state) = with_little_memory();
    let node = &cluster.nodes[0];
    for name in ["revocations.json", "memory.json", "statements.json"] {
        // The file is one hole, and takes no room on the disk.
        fs::File::create(state.join(name)).unwrap().set_len(BYTES).unwrap();
        let said = Command::new(&node.program).arg("--config").arg(&node.config).output().unwrap();
        assert_fails(&said, 2, &[name, "damaged", "64 MiB"]);
        assert_eq!(state.join(name).metadata().unwrap().len(), BYTES);
    }
}

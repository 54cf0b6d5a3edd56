//! `cluster init`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::support::{
    AGENTCTL, Cluster, agentctl, assert_fails, eventually, is_near, json, stdout,
};
use crate::{folder_of, text};

#[test]
fn each_node_gets_only_its_own_raw_rows_and_a_private_key() {
    let cluster = Cluster::with_scores("a,b,0.25\nb,../c,7\n../c,d,-3\n", &["--cuts=0,1"]);
    let outsider = &cluster.nodes[2];
    assert_eq!(folder_of(outsider), cluster.folder().canonicalize().unwrap().join("nodes/c"));
    let rows = fs::read_to_string(outsider.path("scores", "")).unwrap().replace('"', "");
    assert_eq!(rows, "from,to,score\nb,../c,7\n../c,d,-3\n");
    for key in [folder_of(outsider).join("node.key"), cluster.folder().join("ca/ca.key")] {
        assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn bad_input_leaves_nothing_behind() {
    let (inputs, scratch) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let file = |name: &str, contents: &str| {
        fs::write(inputs.path().join(name), contents).unwrap();
        text(&inputs.path().join(name)).to_owned()
    };
    let (wide, fine) = (file("wide.csv", "a,b,1\nb,a,9\n"), file("fine.csv", "a,b,1\n"));
    let (one_host, swapped) =
        (file("one", "a 192.0.2.1\n"), file("swapped", "a 192.0.2.1\n192.0.2.2 b\n"));
    let long = "x".repeat(100);
    let cases: [(&str, &[&str], &[&str]); 8] = [
        ("c", &["--nodes", "16385"], &["16384"]),
        ("c", &["--scores", &wide], &["wide.csv", "2", "--cuts"]),
        ("c", &["--nodes", "2", "--estimator", "ml"], &["only fit"]),
        ("c", &["--nodes", "2", "--base-port", "65535"], &["--base-port"]),
        ("c", &["--hosts", &swapped], &["line 2", "name first"]),
        ("c", &["--hosts", &one_host, "--scores", &fine], &["\"b\" has scores"]),
        ("c", &["--hosts", &one_host, "--nodes", "2"], &["1 hosts"]),
        (&long, &["--nodes", "2"], &["too long", "shorter path"]),
    ];
    for (folder, flags, words) in cases {
        let folder = scratch.path().join(folder);
        assert_fails(&agentctl([&["cluster", "init", text(&folder)], flags].concat()), 2, words);
        assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
    }
    let taken = agentctl(["cluster", "init", text(inputs.path()), "--nodes", "1"]);
    assert_fails(&taken, 2, &["already exists"]);
}

#[test]
fn long_names_give_way_to_the_limit_on_a_sockets_path() {
    let long = "n".repeat(200);
    let cluster = Cluster::with_scores(&format!("{long}1,{long}2,0\n"), &[]).started();
    eventually(|| cluster.converged(&[0, 1]));
}

#[test]
fn hosts_bind_a_wildcard_and_advertise_their_own_address() {
    let scratch = TempDir::new().unwrap();
    let (hosts, lab) = (scratch.path().join("hosts"), scratch.path().join("lab"));
    fs::write(&hosts, "a 192.0.2.1\nb 2001:db8::2\nc c.example:9000\n").unwrap();
    let listing =
        json(&agentctl(["cluster", "init", text(&lab), "--hosts", text(&hosts), "--json"]));
    assert_eq!(listing["nodes"][1]["address"], "[2001:db8::2]:7947");

    let config = daemon::config::Config::load(&lab.join("nodes/c/agentd.toml")).unwrap();
    assert_eq!(config.bind.to_string(), "[::]:9000");
    assert_eq!(config.advertise.unwrap().to_string(), "c.example:9000");
    let seeds: Vec<_> = config.seeds.iter().map(ToString::to_string).collect();
    assert_eq!(seeds, ["192.0.2.1:7947", "[2001:db8::2]:7947"]);
    assert_fails(&agentctl(["cluster", "up", text(&lab)]), 2, &["other machines"]);
}

#[test]
fn labels_reach_each_nodes_configuration_and_no_host_is_named_like_a_group() {
    let scratch = TempDir::new().unwrap();
    let (hosts, lab) = (scratch.path().join("hosts"), scratch.path().join("lab"));
    fs::write(&hosts, "all 192.0.2.1 rack=r2 site=north\nweb 192.0.2.2\n").unwrap();
    let output = agentctl(["cluster", "init", text(&lab), "--hosts", text(&hosts)]);
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains("2 hosts") && said.contains("rack=r2 (1 host)"), "{said}");

    let load = |node| daemon::config::Config::load(&lab.join(format!("nodes/{node}/agentd.toml")));
    let (first, second) = (load("all-2").unwrap(), load("web").unwrap());
    assert_eq!((first.name.as_str(), &*first.labels["site"]), ("all", "north"));
    assert!(second.labels.is_empty());
    let inventory = fs::read_to_string(lab.join("inventory.ini")).unwrap();
    assert!(inventory.contains("\nall-2 ansible_host=192.0.2.1\n"), "{inventory}");
}

#[test]
fn a_daemon_counts_a_failed_test_as_the_worst_level() {
    let flags = ["--cuts=100,200,300,400", "--reverse", "--failed", "0"];
    let cluster = Cluster::with_scores("a,b,0\nb,a,0.9 Gbit/s\n", &flags).started();
    let rows = fs::read_to_string(cluster.nodes[0].path("scores", "")).unwrap().replace('"', "");
    assert_eq!(rows, "from,to,score\na,b,failed\nb,a,900\n");
    let statuses = eventually(|| cluster.converged(&[0, 1]));
    assert!(is_near(&statuses[0]["phi"], &serde_json::json!([0.5, 0, 0, 0, 0.5]), 1e-6));
}

#[test]
fn an_interrupted_run_leaves_nothing_and_a_killed_one_no_key_of_the_ca() {
    let (inputs, scratch) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let (hosts, lab) = (inputs.path().join("hosts"), scratch.path().join("lab"));
    fs::write(&hosts, "n[1-9999]\n").unwrap();
    let entries = || fs::read_dir(scratch.path()).unwrap().map(|entry| entry.unwrap().path());
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
        let mut init = Command::new(AGENTCTL);
        init.args(["cluster", "init", text(&lab), "--hosts", text(&hosts)]).stderr(Stdio::null());
        let mut process = init.spawn().unwrap();
        let staged =
            eventually(|| entries().find(|it| it.join("nodes").exists()).ok_or("no nodes".into()));
        kill(Pid::from_raw(process.id() as i32), signal).unwrap();
        assert!(!process.wait().unwrap().success() && !staged.join("ca/ca.key").exists());
        assert_eq!(entries().count(), usize::from(signal == Signal::SIGKILL));
    }
    stdout(&agentctl(["cluster", "init", text(&lab), "--nodes", "1"]));
    assert_eq!(entries().collect::<Vec<_>>(), [lab]);
}

#[cfg(target_os = "linux")]
#[test]
fn generate_refuses_what_would_not_fit_in_memory() {
    let script = r#"ulimit -v 2000000; exec "$0" generate --nodes 50000000 --edges 400000000"#;
    let output = Command::new("sh").args(["-c", script, AGENTCTL]).output().unwrap();
    assert_fails(&output, 2, &["more memory"]);
}

#[test]
fn nodes_are_listed_in_natural_order() {
    let scratch = TempDir::new().unwrap();
    let [scores, out] = ["scores.csv", "c"].map(|name| scratch.path().join(name));
    fs::write(&scores, "n10,n9,1\nn9,n2,1\n").unwrap();
    let listing = stdout(&agentctl(["cluster", "init", text(&out), "--scores", text(&scores)]));
    let names = listing.lines().skip(1).filter_map(|line| line.split(' ').next());
    assert_eq!(names.collect::<Vec<_>>(), ["n2", "n9", "n10"]);
}

//! `cluster init --compose`, on real containers.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

use crate::support::{Cluster, agentctl, eventually, is_near, json, require, stderr, stdout};
use crate::text;

const SCORES: &str = include_str!("../../deploy/compose/scores.csv");
const EVERYONE: [&str; 5] = ["alder", "birch", "cedar", "elm", "fir"];

fn docker(arguments: &[&str]) -> Output {
    Command::new("docker").args(arguments).output().unwrap()
}

/// A Compose project, which is removed when this is dropped.
struct Project {
    name: String,
    cluster: Cluster,
}

impl Project {
    fn new(label: &str, scores: &str, flags: &[&str]) -> Self {
        let cluster = Cluster::with_scores(scores, &[&["--compose"], flags].concat());
        Self { name: format!("agentd-test-{label}-{}", std::process::id()), cluster }
    }

    fn compose(&self, arguments: &[&str]) -> Output {
        let has_plugin = docker(&["compose", "version"]).status.success();
        let mut command = Command::new(if has_plugin { "docker" } else { "docker-compose" });
        command.args(has_plugin.then_some("compose")).args(["--project-name", &self.name]);
        command.current_dir(self.cluster.folder()).args(arguments).output().unwrap()
    }

    fn network(&self) -> String {
        format!("{}_default", self.name)
    }

    fn container(&self, service: &str) -> String {
        let project = format!("label=com.docker.compose.project={}", self.name);
        let service = format!("label=com.docker.compose.service={service}");
        stdout(&docker(&["ps", "-aq", "--filter", &project, "--filter", &service])).trim().into()
    }

    fn inspect(&self, service: &str, template: &str) -> String {
        stdout(&docker(&["inspect", "--format", template, &self.container(service)])).trim().into()
    }

    fn address(&self, service: &str) -> String {
        self.inspect(service, "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}")
    }

    /// Has an idle container take the lowest free address, which a node has just given up.
    fn take_an_address(&self) {
        let (label, network) = (format!("squatter={}", self.name), self.network());
        let run = ["run", "--detach", "--label", &label, "--network", &network, "agentd:local"];
        stdout(&docker(&[&run[..], &["agentctl", "wait", "--timeout", "900"]].concat()));
    }

    fn scores_received_by(&self, group: &[&str]) -> PathBuf {
        let received = |row: &&str| group.contains(&row.split(',').nth(1).unwrap());
        let file = self.cluster.scratch().join("received.csv");
        fs::write(&file, SCORES.lines().filter(received).collect::<Vec<_>>().join("\n")).unwrap();
        file
    }

    /// Waits until each of `group` has converged, counting the group, and compares it with `fit`.
    fn await_exact_answer(&self, group: &[&str]) {
        let fit = json(&agentctl(["fit", "--json", text(&self.scores_received_by(group))]));
        let converged = |service: &&str| {
            let output =
                docker(&["exec", &self.container(service), "agentctl", "status", "--json"]);
            let status: Value =
                serde_json::from_slice(&output.stdout).map_err(|_| stderr(&output))?;
            require(
                status["phase"] == "converged" && status["contributors"] == group.len(),
                &status,
            )?;
            Ok(status)
        };
        for status in eventually(|| group.iter().map(converged).collect::<Result<Vec<_>, _>>()) {
            assert!(is_near(&status["phi"], &fit["phi"], 1e-6), "{status} against {fit}");
            assert!(
                is_near(&status["parameters"], &fit["parameters"], 1e-4),
                "{status} against {fit}"
            );
        }
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        let squatters =
            docker(&["ps", "-aq", "--filter", &format!("label=squatter={}", self.name)]);
        for squatter in String::from_utf8_lossy(&squatters.stdout).lines() {
            docker(&["rm", "--force", squatter]);
        }
        self.compose(&["down", "--volumes", "--timeout", "1"]);
    }
}

#[test]
#[ignore = "needs Docker, and the image from deploy/build-image"]
fn containers_reach_the_exact_answer_again_after_each_fault() {
    let project = Project::new("faults", SCORES, &[]);
    stdout(&project.compose(&["up", "-d"]));
    project.await_exact_answer(&EVERYONE);
    let verdict = json(&project.compose(&["exec", "-T", "elm", "agentctl", "classify", "--json"]));
    assert_eq!(verdict["state"], "faulty");

    stdout(&project.compose(&["kill", "alder"]));
    project.await_exact_answer(&EVERYONE[1..]);
    stdout(&project.compose(&["up", "-d"]));
    project.await_exact_answer(&EVERYONE);

    let before = project.address("birch");
    stdout(&docker(&["rm", "--force", &project.container("birch")]));
    project.take_an_address();
    stdout(&project.compose(&["up", "-d"]));
    assert_ne!(project.address("birch"), before);
    project.await_exact_answer(&EVERYONE);

    // It returns with another address, and without its service's name.
    let (fir, before) = (project.container("fir"), project.address("fir"));
    stdout(&docker(&["network", "disconnect", &project.network(), &fir]));
    project.take_an_address();
    project.await_exact_answer(&EVERYONE[..4]);
    project.await_exact_answer(&["fir"]);
    stdout(&docker(&["network", "connect", &project.network(), &fir]));
    assert_ne!(project.address("fir"), before);
    project.await_exact_answer(&EVERYONE);

    let health = || project.inspect("fir", "{{.State.Health.Status}}");
    eventually(|| require(health() == "healthy", "the health check has not passed"));
    assert!(!project.inspect("fir", "{{.Config.User}}").starts_with("0:"));
}

#[test]
#[ignore = "needs Docker, and the image from deploy/build-image"]
fn awkward_names_become_services_that_find_each_other() {
    let project =
        Project::new("names", "11,no,0\nno,Zoë $HOME,1\nZoë $HOME,Web.lab,0\n", &["--http"]);
    stdout(&project.compose(&["up", "-d"]));
    for service in ["node-11", "no", "Zo-HOME", "Web.lab"] {
        stdout(&docker(&["exec", &project.container(service), "agentctl", "wait", "--nodes", "4"]));
    }
    let page = project.cluster.nodes[0].http.clone().unwrap();
    let metrics =
        Command::new("curl").args(["-fsS", "--noproxy", "*", &format!("{page}/metrics")]).output();
    assert!(stdout(&metrics.unwrap()).contains("agentd_state_probability{node=\"11\""));
}

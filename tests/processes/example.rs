//! The example in `examples/`, run as its guide says.

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::{Child, Command};

use serde_json::{Value, json};

use crate::support::{Cluster, eventually, require};

const PROGRAM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/factors.py");

struct Service(Child);

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
#[ignore = "needs Python"]
fn the_members_of_the_example_stop_using_the_bad_one() {
    let cluster = Cluster::init(&["--nodes", "5"]).started();
    let ports = [(); 5]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|it| it.local_addr().unwrap());
    let members =
        cluster.nodes.iter().zip(ports).map(|(node, port)| format!("{}={port}", node.name));
    let (members, log) =
        (Vec::from_iter(members), |node| cluster.scratch().join(format!("{node}.log")));
    let start = |node: usize| {
        let mut python = Command::new("python3");
        python.arg(PROGRAM).arg("--socket").arg(&cluster.nodes[node].socket).args(&members);
        python.args((node == 4).then_some("--broken")).stdout(File::create(log(node)).unwrap());
        Service(python.spawn().unwrap())
    };
    let _services = [0, 1, 2, 3, 4].map(start);
    eventually(|| {
        (0..4).try_for_each(|node| {
            let said = fs::read_to_string(log(node)).unwrap();
            require(said.lines().last().is_some_and(|it| it.ends_with("avoids: node5")), said)
        })?;
        let audit = cluster.nodes[0].json(&["audit"]);
        let states = Value::from_iter(
            audit["nodes"].as_array().unwrap().iter().map(|it| it["state"].clone()),
        );
        require(states == json!(["healthy", "healthy", "healthy", "healthy", "faulty"]), audit)
    });
}

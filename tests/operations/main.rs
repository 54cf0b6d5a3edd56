//! Setting clusters up and looking after them: `cluster`, `demo`, `cert`, `doctor` and `deploy/`.

mod cert;
mod compose;
mod demo;
mod doctor;
mod enroll;
mod foreign;
mod init;
mod manual;
#[path = "../support/mod.rs"]
mod support;
mod topology;
mod trace;
mod up;

use std::fs;
use std::path::Path;

use daemon::identity::{Authority, Key, in_days};

use crate::support::{Cluster, Member};

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

fn folder_of(node: &Member) -> &Path {
    node.config.parent().unwrap()
}

/// Gives a node a certificate that ends `days` from now, which `cert issue` does only for the future.
fn reissue(cluster: &Cluster, index: usize, days: i32) {
    let (ca, node) = (cluster.folder().join("ca"), &cluster.nodes[index]);
    let authority = Authority::load(&ca.join("ca.pem"), &ca.join("ca.key")).unwrap();
    let key = Key::read(&folder_of(node).join("node.key")).unwrap();
    let issued = authority.issue(&node.name.parse().unwrap(), &key, in_days(days)).unwrap();
    fs::write(folder_of(node).join("node.pem"), issued.pem).unwrap();
}

/// Gives a node the credentials of its namesake in another cluster.
fn make_foreign(cluster: &Cluster, index: usize) {
    let other = Cluster::init(&["--nodes", &cluster.nodes.len().to_string()]);
    for file in ["ca.pem", "crl.pem", "node.pem", "node.key"] {
        let [from, to] = [&other, cluster].map(|it| folder_of(&it.nodes[index]).join(file));
        fs::copy(from, to).unwrap();
    }
}

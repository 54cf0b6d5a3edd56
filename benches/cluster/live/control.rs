//! The control sockets, without a process for each request.

use std::io;
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use infer::{Level, Name, Score};
use serde_json::Value;

use super::world::World;
use crate::support::{Api, Cluster, Member, eventually};

/// A daemon that hangs must not hang the benchmark.
pub const TIMEOUT: Duration = Duration::from_secs(10);

fn connect(socket: &Path) -> io::Result<Api> {
    let api = Api::connect(socket)?;
    api.0.get_ref().set_read_timeout(Some(TIMEOUT)).map(|()| api)
}

pub fn status(socket: &Path) -> Option<Value> {
    connect(socket).ok()?.ok("GET /v1/status", "").ok()
}

/// A score that its scorer has taken.
pub struct Change {
    pub at: Instant,
    pub index: usize,
    pub level: Level,
}

type Order = (usize, Name, Level);

/// A thread for each scorer, so that one which is slow or restarting holds up no other.
pub struct Scorers(Vec<(Sender<Order>, JoinHandle<Vec<Change>>)>);

impl Scorers {
    pub fn new(cluster: &Cluster) -> Self {
        let spawn = |node: &Member| {
            let (socket, (sender, orders)) = (node.socket.clone(), mpsc::channel());
            (sender, thread::spawn(move || orders.iter().map(|it| set(&socket, it)).collect()))
        };
        Self(cluster.nodes.iter().map(spawn).collect())
    }

    /// Has the scorer state the world's score with this index.
    pub fn tell(&self, world: &World, index: usize) {
        self.0[world.scores[index].scorer as usize].0.send(order(world, index)).unwrap();
    }

    /// Waits until every score has been taken, and returns them in that order.
    pub fn finish(self) -> Vec<Change> {
        let threads: Vec<_> = self.0.into_iter().map(|(_, thread)| thread).collect();
        let mut changes: Vec<_> = threads.into_iter().flat_map(|it| it.join().unwrap()).collect();
        changes.sort_by_key(|it| it.at);
        changes
    }
}

/// Changes one score, and returns when its scorer took it.
pub fn nudge(cluster: &Cluster, world: &mut World, index: usize) -> Instant {
    world.nudge(index);
    set(&cluster.nodes[world.scores[index].scorer as usize].socket, order(world, index)).at
}

fn order(world: &World, index: usize) -> Order {
    let Score { scored, level, .. } = world.scores[index];
    (index, world.names[scored as usize].clone(), level)
}

fn set(socket: &Path, (index, peer, level): Order) -> Change {
    let post = || connect(socket)?.post("scores", &[(peer.as_str(), level.into())]);
    eventually(|| post().map_err(|error| error.to_string()));
    Change { at: Instant::now(), index, level }
}

//! The control sockets, without a process for each request.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use infer::{Level, Name, Score};
use serde_json::{Value, json};

use super::world::World;
use crate::support::{Cluster, Member, eventually, require};

/// A daemon that hangs must not hang the benchmark.
pub const TIMEOUT: Duration = Duration::from_secs(10);

fn ask(socket: &Path, request: &Value) -> io::Result<Value> {
    let (mut stream, mut line) = (UnixStream::connect(socket)?, String::new());
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(format!("{request}\n").as_bytes())?;
    BufReader::new(stream).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

pub fn status(socket: &Path) -> Option<Value> {
    Some(ask(socket, &json!("status")).ok()?.get_mut("status")?.take())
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
    let request = json!({ "set_score": [peer, level] });
    eventually(|| {
        let reply = ask(socket, &request).map_err(|error| error.to_string())?;
        require(reply == "done", reply)
    });
    Change { at: Instant::now(), index, level }
}

//! Troubles in a room for which nobody is to blame.

use std::collections::BTreeMap;
use std::thread::available_parallelism;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::gauges::chosen;
use crate::room::{SIXTEEN, settled};
use crate::support::room::{Cable, Room, Watch, Worker};

const MINUTE: Duration = Duration::from_secs(60);

type Found = BTreeMap<String, String>;
/// A key, the trouble in words, and what is found during it.
type Row = (&'static str, &'static str, fn() -> Found);

const ROWS: [Row; 7] = [
    ("loss-1", "1% loss everywhere, 10 minutes", || loss_everywhere(1.0, 10 * MINUTE)),
    ("loss-5", "5% loss everywhere, 5 minutes", || loss_everywhere(5.0, 5 * MINUTE)),
    ("far", "a site 80 ms away, 3 minutes", || far_site(true)),
    ("far-unlabelled", "the same without labels", || far_site(false)),
    ("small-mtu", "an MTU of 1,280 set on five hosts, 3 minutes", small_mtu),
    ("restart", "a rolling restart", rolling_restart),
    ("busy", "four busy threads a core, 10 minutes", busy_cores),
];

pub fn run() {
    println!("| trouble | findings |\n|---|---|");
    for (_, trouble, run) in chosen(&ROWS, |row| row.0) {
        let found = run();
        println!("| {trouble} | {} |", found.len());
        found.values().for_each(|summary| eprintln!("  {summary}"));
    }
}

/// All that any running host finds at any time within `span`.
fn found_within(room: &Room, span: Duration) -> Found {
    Watch::default().observe(room, span, span).wrong
}

fn loss_everywhere(percent: f64, span: Duration) -> Found {
    let mut room = settled(Room::new(SIXTEEN));
    room.lose_everywhere(percent);
    found_within(&room, span)
}

fn far_site(has_labels: bool) -> Found {
    let mut room = Room::new(SIXTEEN);
    if !has_labels {
        room.cluster.nodes.iter().for_each(|it| it.edit_config(|it| _ = it.remove("labels")));
    }
    room.delay(Cable::Uplink(3), 80);
    found_within(&room.started(), 3 * MINUTE)
}

fn small_mtu() -> Found {
    let mut room = Room::new(SIXTEEN);
    for host in [1, 12, 13, 14, 15] {
        room.host(host).ip("link set eth0 mtu 1280\n");
        room.drop_larger(Cable::Host(host), 1280);
    }
    found_within(&room.started(), 3 * MINUTE)
}

fn rolling_restart() -> Found {
    let (mut room, mut found) = (settled(Room::new(SIXTEEN)), Found::new());
    for host in room.cluster.everyone() {
        room.cluster.nodes[host].stop(Signal::SIGTERM);
        found.extend(found_within(&room, Duration::from_secs(3)));
        room.cluster.start(host);
        found.extend(found_within(&room, Duration::from_secs(2)));
    }
    found.extend(found_within(&room, MINUTE / 2));
    found
}

/// The threads have the daemons' own niceness.
fn busy_cores() -> Found {
    let room = settled(Room::new(SIXTEEN));
    let spin = |_| Worker::spawn(|orders| while orders.go_on() {});
    let _threads: Vec<_> = (0..4 * available_parallelism().unwrap().get()).map(spin).collect();
    found_within(&room, 10 * MINUTE)
}

//! What probing costs a host in a room, with and without loss on every cable.

use std::thread::sleep;
use std::time::Duration;

use crate::gauges::cost_of;
use crate::support::Member;
use crate::support::room::{Room, Watch};

/// For the hosts to meet, and publish their first reports.
const SETTLE: Duration = Duration::from_secs(30);
const SPAN: Duration = Duration::from_secs(60);

pub fn run() {
    println!("| hosts | loss everywhere | sent, B/s | CPU, ms/s | memory, MiB | findings |");
    println!("|---|---|---|---|---|---|");
    for racks in [&[5; 4][..], &[10; 10]] {
        let mut room = Room::new(racks).started();
        let pids: Vec<_> = room.cluster.nodes.iter().map(Member::pid).collect();
        sleep(SETTLE);
        for (loss, percent) in [("0%", None), ("1%, first minute", Some(1.0)), ("1%, second", None)]
        {
            percent.into_iter().for_each(|percent| room.lose_everywhere(percent));
            let sent = || room.running().into_iter().map(|host| room.sent_bytes(host)).sum();
            let cost = cost_of(&pids, SPAN, sent);
            // Only afterwards, since answering costs CPU time too.
            let seen = Watch::default().observe(&room, Duration::ZERO, Duration::ZERO);
            println!(
                "| {} | {loss} | {:.0} | {:.1} | {:.1} | {} |",
                pids.len(),
                cost.bytes_per_second,
                cost.cpu_ms_per_second,
                cost.memory_mib,
                seen.wrong.len()
            );
        }
    }
}

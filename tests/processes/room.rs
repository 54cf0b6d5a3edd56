//! Faults in a room of real hosts, racks and cables: each gives its finding, and no other.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::room::{Cable, Room, Watch};

fn twelve() -> Room {
    Room::new(&[3, 3, 3, 3])
}

/// Waits for what `watch` wants, and returns the first finding.
#[track_caller]
fn found(room: &Room, watch: &Watch) -> Value {
    watch.assert(room)["findings"][0].take()
}

#[track_caller]
fn repair(room: &mut Room, watch: &Watch) {
    room.repair();
    watch.cleared().assert(room);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_lossy_host_and_then_a_lossy_uplink_are_named_and_cleared() {
    let mut room = twelve().started();
    room.lose(Cable::Host(4), 10.0);
    let watch = Watch::new([room.host_with(4, "loss")]);
    let finding = found(&room, &watch);
    assert!(finding["loss"].as_f64().unwrap() > 0.02, "{finding}");
    let listed = room.node(0).json(&["findings"]);
    assert!(listed["findings"][0]["name"] == "h004" && listed["minority"] == false, "{listed}");
    repair(&mut room, &watch);

    room.lose(Cable::Uplink(2), 20.0);
    let watch = Watch::new([room.rack_with(2, "loss")]);
    watch.assert(&room);
    repair(&mut room, &watch);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_slow_host_stays_named_when_its_testers_restart() {
    let mut room = twelve().started();
    room.delay(Cable::Host(7), 100);
    let watch = Watch::new([room.host_with(7, "delay")]);
    let finding = found(&room, &watch);
    assert!(finding["delay_ms"].as_f64().unwrap() > 50.0, "{finding}");

    let everyone = room.cluster.everyone();
    everyone.iter().for_each(|host| _ = room.cluster.nodes[*host].stop(Signal::SIGTERM));
    everyone.iter().for_each(|host| room.cluster.spawn(*host));
    watch.assert(&room);
    repair(&mut room, &watch);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_black_hole_for_jumbo_frames_is_named_and_small_mtus_that_are_set_are_not() {
    let mut room = Room::with_mtu(&[3, 3, 3, 3], 9000);
    room.host(1).ip("link set eth0 mtu 1400\n");
    room.host(9).ip("route replace 192.0.2.0/24 dev eth0 mtu 1300\n");
    room.drop_larger(Cable::Host(9), 1300);
    room.drop_larger(Cable::Host(5), 4000);
    room.cluster.everyone().into_iter().for_each(|host| room.cluster.spawn(host));
    let finding = found(&room, &Watch::new([room.host_with(5, "mtu")]));
    assert!(finding["mtu"].as_u64().unwrap() <= 4000, "{finding}");
}

#[test]
#[ignore = "needs root and nftables"]
fn a_dead_link_is_named_and_after_a_power_cut_only_the_dead_are() {
    let mut room = twelve().started();
    let other = room.neighbours(0)[0];
    room.part(0, other);
    let watch = Watch::new([room.link_with(0, other, "unreachable")]);
    watch.assert(&room);
    repair(&mut room, &watch);

    let dead = room.cluster.all_but(&[0, 1, 2, 3]);
    room.lose_power(&dead);
    assert_eq!(Watch::new(room.unreachable(&dead)).assert(&room)["minority"], true);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_service_that_stops_is_named_by_its_check() {
    let room = Room::new(&[3, 3]);
    room.configure_probe("[[checks]]\nname = 'ssh'\nkind = 'tcp'\nport = 22");
    let mut services: Vec<_> = (0..6).map(|host| Some(room.serve(host, 22))).collect();
    let room = room.started();
    services[2] = None;
    let watch = Watch::new([room.host_with(2, "check")]);
    let finding = found(&room, &watch);
    assert!(finding["check"] == "ssh" && finding["error"] == "connection refused", "{finding}");
    services[2] = Some(room.serve(2, 22));
    watch.cleared().assert(&room);
}

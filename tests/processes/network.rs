//! Faults of the network, made with nftables in a namespace of each test's own.

use nix::sys::signal::Signal;

use crate::support::Cluster;

fn twenty() -> Cluster {
    Cluster::generated(20, 160, &[]).isolated()
}

#[test]
#[ignore = "needs root and nftables"]
fn exact_with_a_fifth_of_all_packets_lost() {
    let cluster = twenty();
    cluster.lose(&cluster.everyone(), 20);
    cluster.started().assert_matches_fit(1e-4, 1e-3);
}

#[test]
#[ignore = "needs root and nftables"]
fn exact_after_four_kills_and_their_restart() {
    let mut cluster = twenty().started();
    let (victims, scores) = ([0, 7, 8, 19], cluster.scores());
    cluster.await_exact(&cluster.everyone(), &scores);
    victims.iter().for_each(|victim| _ = cluster.nodes[*victim].stop(Signal::SIGKILL));
    cluster.await_exact(&cluster.all_but(&victims), &scores);
    victims.iter().for_each(|victim| cluster.start(*victim));
    cluster.assert_matches_fit(1e-4, 1e-3);
}

#[test]
#[ignore = "needs root and nftables"]
fn exact_on_each_side_of_a_partition_and_after_healing() {
    let cluster = twenty().started();
    let (sides, scores) = ([(0..11).collect(), (11..19).collect(), vec![19]], cluster.scores());
    cluster.await_exact(&cluster.everyone(), &scores);
    cluster.partition(&sides);
    sides.iter().for_each(|side| cluster.await_exact(side, &scores));

    // Healed in one direction only, it is still a partition.
    cluster.drop_packets(&[format!("udp sport {0} udp dport != {0}", cluster.ports(&sides[1]))]);
    cluster.await_exact(&cluster.all_but(&sides[1]), &scores);
    cluster.await_exact(&sides[1], &scores);
    cluster.heal();
    cluster.assert_matches_fit(1e-4, 1e-3);
}

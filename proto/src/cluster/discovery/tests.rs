use super::*;
use crate::cluster::Cluster;
use crate::cluster::transport::Command;
use crate::testing::{NOW, name, record, rng, seconds};

const SEED: &str = "seed.example:1";

fn at(host: u8) -> SocketAddr {
    ([127, 0, 1, host], 1).into()
}

/// A node whose only seed has just resolved to `hosts`.
fn seeded(hosts: &[u8], joined: bool) -> (Discovery, Cluster) {
    let mut discovery = Discovery::new(vec![SEED.into()], BTreeMap::new(), joined, rng());
    let mut cluster = Cluster::linked(&[]);
    assert!(dials(&mut discovery, &mut cluster, NOW).is_empty());
    assert_eq!(discovery.poll_lookup().as_deref(), Some(SEED));
    discovery.handle_resolved(NOW, SEED, Ok(hosts.iter().copied().map(at).collect()));
    (discovery, cluster)
}

/// What several chores dial, in order.
fn dials(discovery: &mut Discovery, cluster: &mut Cluster, now: Time) -> Vec<SocketAddr> {
    (0..4).for_each(|_| _ = discovery.dial(now, &mut cluster.transport, &cluster.members));
    let commands = std::iter::from_fn(|| cluster.transport.links.poll_command());
    let target = |(_, command)| match command {
        Command::Dial(target) => target.parse().ok(),
        _ => None,
    };
    let mut targets: Vec<_> = commands.filter_map(target).collect();
    targets.sort();
    targets
}

#[test]
fn a_seed_is_dialled_again_after_a_backoff_until_it_answers() {
    let (mut discovery, mut cluster) = seeded(&[1], false);
    assert_eq!(dials(&mut discovery, &mut cluster, NOW), [at(1)]);
    discovery.handle_failed(NOW, &Origin::Contact(at(1)), "no answer", false);
    assert_eq!(discovery.seeds().collect::<Vec<_>>(), [(SEED, Some("no answer"))]);
    assert!(dials(&mut discovery, &mut cluster, NOW).is_empty());
    assert_eq!(dials(&mut discovery, &mut cluster, seconds(1)), [at(1)]);
    assert!(discovery.is_joining());
    discovery.handle_opened(seconds(1), &Origin::Contact(at(1)), &name("a"));
    assert!(!discovery.is_joining());
}

#[test]
fn every_address_of_a_name_is_dialled_though_one_is_our_own() {
    let (mut discovery, mut cluster) = seeded(&[1, 2, 3], false);
    assert_eq!(dials(&mut discovery, &mut cluster, NOW), [1, 2, 3].map(at));
    discovery.handle_failed(NOW, &Origin::Contact(at(1)), "a link to itself", true);
    discovery.handle_failed(NOW, &Origin::Contact(at(2)), "no answer", false);
    assert!(discovery.is_joining());
    assert_eq!(dials(&mut discovery, &mut cluster, seconds(1)), [at(2)]);
}

#[test]
fn a_node_that_is_its_only_seed_is_not_joining_but_goes_on_looking() {
    let (mut discovery, mut cluster) = seeded(&[1], false);
    dials(&mut discovery, &mut cluster, NOW);
    discovery.handle_failed(NOW, &Origin::Contact(at(1)), "a link to itself", true);
    assert!(!discovery.is_joining() && !discovery.has_untried());

    assert_eq!(dials(&mut discovery, &mut cluster, LOOKUP_GAP), [at(1)]);
    assert_eq!(discovery.poll_lookup().as_deref(), Some(SEED));
    discovery.handle_resolved(LOOKUP_GAP, SEED, Ok(vec![at(1), at(2)]));
    assert_eq!(dials(&mut discovery, &mut cluster, LOOKUP_GAP), [at(2)]);
}

#[test]
fn addresses_outlast_a_failed_lookup() {
    let (mut discovery, mut cluster) = seeded(&[1], false);
    discovery.handle_resolved(NOW, SEED, Err("no resolver".into()));
    assert_eq!(dials(&mut discovery, &mut cluster, NOW), [at(1)]);
}

#[test]
fn a_restarted_node_is_stranded_from_its_first_failure_until_it_meets_a_member() {
    let (mut discovery, _) = seeded(&[1], true);
    assert!(!discovery.is_stranded(NOW) && discovery.is_stranded(SEED_PATIENCE));
    discovery.handle_failed(NOW, &Origin::Contact(at(1)), "refused", false);
    assert!(discovery.is_stranded(NOW));
    discovery.handle_opened(NOW, &Origin::Accepted, &name("a"));
    assert!(!discovery.is_stranded(SEED_PATIENCE));
}

#[test]
fn a_member_that_is_down_is_dialled_unless_a_running_one_has_its_address() {
    for (address, is_dialled) in [(at(1), true), (at(2), false)] {
        let mut discovery = Discovery::new(Vec::new(), BTreeMap::new(), true, rng());
        let mut cluster = Cluster::linked(&[]);
        for (member, standing, address) in
            [("up", Standing::Alive, at(2)), ("down", Standing::Down, address)]
        {
            let mut record = record(member, 1, 1, standing);
            record.identity.address = address;
            cluster.members.merge(NOW, record);
        }
        let dialled = (0..10).flat_map(|_| dials(&mut discovery, &mut cluster, NOW)).count();
        assert_eq!(dialled > 0, is_dialled);
    }
}

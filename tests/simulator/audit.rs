//! Audits of clusters in which members lie.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use infer::{Graph, Name, Score, Settings};
use proto::wire::{AccountPage, AccountRow, Message, Relayed, Share, Version};
use proto::{Audit, Keys, SignedScore};
use rand::RngExt;
use rand::rngs::SmallRng;

use crate::faults::{await_exact, for_seeds};
use crate::rogue::{COUNTERS, NUMBERS, any, forge, garble};
use crate::sim::{Topology, World, seconds};

type Scores = BTreeMap<Name, f64>;
/// Every false version of its scores that each liar has sent as its own.
type Signed = Rc<RefCell<BTreeMap<Name, Vec<Scores>>>>;

fn world(seed: u64, nodes: usize) -> World {
    World::generated(seed, Settings::default().resolve().unwrap(), nodes, 4 * nodes)
}

#[test]
fn an_audit_needs_no_handshake_and_finds_nothing_wrong_with_honest_members() {
    for topology in [None, Some(Topology::Line), Some(Topology::DirectedRing)] {
        let mut world = world(1, if topology.is_none() { 60 } else { 10 });
        topology.into_iter().for_each(|it| world.arrange(it));
        world.disturb(seconds(60));
        world.start_all();
        await_exact(&mut world, "the first answer");
        world.run_for(seconds(20));
        let handshakes = world.traffic.handshakes;
        let (audit, scores) = world.audit(5);
        assert_eq!(world.traffic.handshakes, handshakes);
        assert_eq!(
            (scores.len(), &audit.disputed, &audit.unanswered),
            (4 * world.hosts.len(), &vec![], &vec![])
        );
        assert!(audit.warnings.iter().all(|it| !it.contains("push-sum")), "{:?}", audit.warnings);
    }
}

#[test]
fn a_member_that_adds_false_mass_is_caught() {
    let mut world = world(1, 8);
    world.start_all();
    await_exact(&mut world, "the first answer");
    let (honest, mut extra) = (world.snapshot(0).phi, Some(40.0));
    let tamper = move |_: &mut SmallRng, bytes: Vec<u8>, is_datagram: bool| match Message::decode(
        Version::V2,
        &bytes,
    ) {
        Ok(Some(Message::NumberedShare(Share { epoch, mut mass }, number))) if !is_datagram => {
            mass.counts[0] += extra.take().unwrap_or(0.0);
            vec![Message::NumberedShare(Share { epoch, mass }, number).encode(Version::V2).unwrap()]
        }
        _ => vec![bytes],
    };
    world.promise = None;
    world.tampers.insert(3, Box::new(tamper));
    world.call(3, |node, now| node.recount(now));
    world.run_until(seconds(30), "the false answer", |it| {
        it.is_converged() && it.snapshot(0).phi != honest
    });
    let (audit, _) = world.audit(0);
    assert_eq!(audit.phi, honest);
    assert!(
        audit.warnings.iter().any(|it| it.contains("phi cannot be right")),
        "{:?}",
        audit.warnings
    );
}

#[test]
fn a_score_that_only_its_recipient_has_is_named_with_the_phi_that_it_spoils() {
    let mut world = world(1, 8);
    let silent =
        (1..8).map(|it| world.name(it)).find(|it| !world.hosts[0].file.received.contains_key(it));
    world.hosts[0].file.received.insert(silent.unwrap(), 4.0);
    world.promise = None;
    world.start_all();
    world.run_until(seconds(30), "the answer", |it| it.is_converged());
    let warnings = world.audit(1).0.warnings.join("\n");
    assert!(warnings.contains("1 score of itself that the scorer states otherwise"), "{warnings}");
    assert!(warnings.contains("phi cannot be right"), "{warnings}");
}

struct Liar {
    name: Name,
    keys: std::sync::Arc<dyn Keys>,
    names: Vec<Name>,
    signed: Signed,
    forges_members: bool,
}

impl Liar {
    /// Mostly a page that could be true, and otherwise one that could not.
    fn page(&self, rng: &mut SmallRng, mut page: AccountPage) -> AccountPage {
        let peers = BTreeSet::from_iter((0..12).map(|_| any(rng, &self.names)));
        let row = |peer| {
            let (given, received) = ([None, Some(0.0), Some(4.0)], [None, Some(0), Some(4)]);
            AccountRow { peer, given: any(rng, &given), received: any(rng, &received) }
        };
        page.rows = peers.into_iter().filter(|it| *it != self.name).map(row).collect();
        if let Some(claim) = &mut page.claim {
            claim.is_converged = rng.random();
            claim.opinion.probabilities = vec![1.0, 0.0];
            [claim.opinion.received, claim.opinion.given] =
                [(); 2].map(|()| any(rng, &[0, u32::MAX]));
        }
        match (rng.random_range(0..20), &mut page.rows[..], &mut page.claim) {
            (0, [row, ..], _) => row.given = Some(any(rng, &NUMBERS)),
            (1, [row, ..], _) => row.received = Some(255),
            (2, [.., row], _) => row.peer = any(rng, &self.names),
            (3, _, Some(claim)) => claim.opinion.probabilities[0] = any(rng, &NUMBERS),
            (4, _, claim) => *claim = None,
            (5, ..) => page.nonce = any(rng, &COUNTERS),
            _ => {}
        }
        let given = page.rows.iter().filter_map(|row| Some((row.peer.clone(), row.given?)));
        self.signed.borrow_mut().entry(self.name.clone()).or_default().push(given.collect());
        page
    }

    /// Signs anew what it sends or relays, which can only spoil what others wrote.
    fn relayed(&self, rng: &mut SmallRng, relayed: Relayed) -> Option<Relayed> {
        let (mut header, mut frames) = relayed.read().ok()?;
        for frame in &mut frames {
            if let Ok(Some(message)) = Message::decode(Version::V2, &frame.bytes) {
                frame.bytes = self.message(rng, message)?.encode(Version::V2)?;
            }
        }
        match rng.random_range(0..12) {
            0 => return None,
            1 => return Some(Relayed { hops: 0, ..relayed }),
            2 => header.author = any(rng, &self.names),
            3 => header.boot = rng.random(),
            4 => (header.is_reply, header.is_flooded) = rng.random(),
            5 => frames
                .iter_mut()
                .for_each(|it| (it.to, it.ticket) = (any(rng, &self.names), rng.random())),
            _ => {}
        }
        Relayed::new(&header, &frames, relayed.hops, &*self.keys)
    }

    fn message(&self, rng: &mut SmallRng, message: Message) -> Option<Message> {
        Some(match message {
            Message::Account(page) => Message::Account(self.page(rng, page)),
            Message::AccountWanted(mut request) => {
                (request.nonce, request.after) = (rng.random(), Some(any(rng, &self.names)));
                Message::AccountWanted(request)
            }
            Message::Relayed(relayed) => Message::Relayed(self.relayed(rng, relayed)?),
            // With a report, the cluster would be one that probes.
            Message::Digest(_) => message,
            Message::Members(_) if !self.forges_members => message,
            other if rng.random_bool(0.2) => forge(rng, other, &self.names, &*self.keys),
            other => other,
        })
    }

    fn tamper(&self, rng: &mut SmallRng, bytes: Vec<u8>, is_datagram: bool) -> Vec<Vec<u8>> {
        match Message::decode(Version::V2, &bytes) {
            Ok(Some(message)) if !is_datagram => {
                Vec::from_iter(self.message(rng, message).and_then(|it| it.encode(Version::V2)))
            }
            _ if self.forges_members && rng.random_bool(0.02) => vec![garble(rng, bytes)],
            _ => vec![bytes],
        }
    }
}

/// Compares `audit` with `fit` on the `scores` of its members.
fn assert_is_fit(world: &World, audit: &Audit, scores: &[SignedScore]) {
    let members: Vec<_> = audit.nodes.iter().map(|it| it.classification.node.clone()).collect();
    let index = |name| members.iter().position(|it| it == name).map(|it| it as u32);
    let scores = scores.iter().filter_map(|it| {
        Some(Score { scorer: index(&it.from)?, scored: index(&it.to)?, level: it.value as u8 })
    });
    let graph = Graph::new(members.clone(), scores.collect());
    let fit = infer::fit(&world.method, &graph).unwrap();
    assert_eq!((&audit.phi, &audit.parameters), (&fit.phi(), &fit.parameters()));
    for (found, expected) in
        audit.nodes.iter().map(|it| &it.classification).zip(fit.classifications())
    {
        assert_eq!(found.state, expected.state);
        assert!((found.probabilities[0] - expected.probabilities[0]).abs() < 1e-9, "{found:?}");
    }
}

#[test]
#[ignore = "slow"]
fn with_a_fifth_lying_in_every_field_an_audit_is_fit_on_the_scores_that_were_signed() {
    audit_among_liars(true);
}

/// The member list of a cluster of scores is hearsay, and one that it shows as stopped is not asked.
#[test]
#[ignore = "slow"]
fn and_it_has_every_honest_member_unless_they_forge_the_member_list() {
    audit_among_liars(false);
}

fn audit_among_liars(forges_members: bool) {
    for_seeds(0..6, |seed| {
        let (mut world, signed) = (world(seed, 20), Signed::default());
        world.start_all();
        await_exact(&mut world, "the first answer");
        world.promise = None;
        let (honest, mut names) =
            (4..20, Vec::from_iter(world.everyone().map(|it| world.name(it))));
        names.push("nobody".parse().unwrap());
        for host in 0..honest.start {
            let (name, keys) = (world.name(host), world.hosts[host].keys.clone());
            let liar =
                Liar { name, keys, names: names.clone(), signed: signed.clone(), forges_members };
            world.tampers.insert(
                host,
                Box::new(move |rng, bytes, is_datagram| liar.tamper(rng, bytes, is_datagram)),
            );
        }
        world.call(0, |node, now| node.recount(now));
        for _ in 0..3 {
            world.run_for(seconds(3));
            let asker = world.rng.random_range(honest.clone());
            let (audit, scores) = world.audit(asker);
            assert_is_fit(&world, &audit, &scores);
            for (index, host) in world.hosts.iter().enumerate() {
                let given = scores.iter().filter(|it| it.from == host.name);
                let given: Scores = given.map(|it| (it.to.clone(), it.value)).collect();
                let has_answered = audit
                    .nodes
                    .iter()
                    .any(|it| it.classification.node == host.name && it.claimed.is_some());
                if !has_answered && forges_members {
                    assert_eq!(given, Scores::new());
                } else if honest.contains(&index) {
                    assert_eq!(given, host.intended, "{}: {:?}", host.name, audit.warnings);
                } else if !given.is_empty() && given != host.intended {
                    assert!(
                        signed.borrow()[&host.name].contains(&given),
                        "{} never said that",
                        host.name
                    );
                }
            }
        }
    });
}

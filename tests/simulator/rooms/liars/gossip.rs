//! Liars that alter what their whole nodes send, while they accuse the victim.

use std::collections::BTreeMap;
use std::sync::Arc;

use infer::Name;
use infer::diagnosis::{Check, MAIN_CHECK, Report, Role, Test};
use proto::Keys;
use proto::control::Member;
use proto::probing::{decode_report, encode_report};
use proto::wire::{
    Content, Envelope, Identity, Message, Parting, Record, Signed, Standing, Version,
};
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::super::layout::name;
use super::super::{Fault, Nodes, Room, setting};
use super::{Cast, Tactic, Trials};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Trick {
    /// Each peer gets a different report under the same number.
    Equivocate,
    /// The first report and record that they saw of each member stand in for all later ones.
    Replay,
    /// They sign reports in honest names, and declare members down, gone, moved and new.
    Forge,
    /// They announce the reports of others, and relay nothing.
    Withhold,
    /// They send large reports with ever new labels, and suspicions of everyone.
    Flood,
}

const TRICKS: [Trick; 5] =
    [Trick::Equivocate, Trick::Replay, Trick::Forge, Trick::Withhold, Trick::Flood];

struct Liar {
    trick: Trick,
    name: Name,
    keys: Arc<dyn Keys>,
    victim: Name,
    /// The latest that it has sent of each member, or for [`Trick::Replay`] the first.
    reports: BTreeMap<Name, Envelope>,
    flooded: u64,
}

impl Liar {
    fn alter(&mut self, rng: &mut SmallRng, message: Message) -> Vec<Message> {
        let content = match &message {
            Message::Report(envelope) => Some(self.note(envelope)),
            _ => None,
        };
        let is_ours = content.as_ref().is_some_and(|it| it.identity.name == self.name);
        match (self.trick, content, &message) {
            (Trick::Equivocate, Some(content), _) if is_ours => vec![self.relabel(rng, content, 1)],
            (Trick::Replay, Some(content), _) if !is_ours => {
                let old = self.reports[&content.identity.name].clone();
                let record =
                    Record { identity: content.identity, incarnation: 0, standing: Standing::Down };
                vec![Message::Report(Envelope { age_ms: 0, ..old }), Message::Members(vec![record])]
            }
            (Trick::Forge, Some(content), _) if !is_ours => {
                let record = forge_record(rng, content.identity.clone());
                vec![self.forge_report(rng, content), Message::Members(vec![record])]
            }
            (Trick::Withhold, Some(_), _) if !is_ours => Vec::new(),
            (Trick::Withhold, _, Message::Members(records)) => {
                let ours = records.iter().filter(|it| it.identity.name == self.name);
                vec![Message::Members(ours.cloned().collect())]
            }
            (Trick::Flood, _, Message::ReportsHeld(_)) => [self.flood(rng), vec![message]].concat(),
            _ => vec![message],
        }
    }

    fn note(&mut self, envelope: &Envelope) -> Content {
        let content = envelope.report.read().unwrap();
        if self.trick != Trick::Replay || !self.reports.contains_key(&content.identity.name) {
            self.reports.insert(content.identity.name.clone(), envelope.clone());
        }
        content
    }

    fn sign(&self, content: &Content, certificate: Option<Vec<u8>>) -> Message {
        let report = Signed::new(content, &*self.keys).unwrap();
        Message::Report(Envelope { report, twin: None, certificate, age_ms: 0 })
    }

    fn relabel(&self, rng: &mut SmallRng, content: Content, labels: usize) -> Message {
        let mut report = decode_report(&content.body).unwrap();
        let label = |index| (format!("label{index}"), rng.random::<u64>().to_string().repeat(6));
        report.labels.extend((0..labels).map(label));
        let content = Content { body: encode_report(&report), urgent: true, ..content };
        self.sign(&content, Some(self.keys.certificate().into()))
    }

    /// The author of `content` accuses the victim, or leaves.
    fn forge_report(&self, rng: &mut SmallRng, content: Content) -> Message {
        let test =
            Test { streak: 100, retested: true, ..Test::new(self.victim.clone(), Role::Steady) };
        let checks = vec![Check { name: MAIN_CHECK.into(), ping: true, tests: vec![test] }];
        let report = Report { checks, ..decode_report(&content.body).unwrap() };
        let parting = rng.random_bool(0.3).then_some(Parting::ForGood);
        let (body, sequence) = (encode_report(&report), content.sequence + 1000);
        let certificate = rng.random_bool(0.5).then(|| self.keys.certificate().into());
        self.sign(&Content { body, sequence, parting, ..content }, certificate)
    }

    fn flood(&mut self, rng: &mut SmallRng) -> Vec<Message> {
        let contents: Vec<_> = self.reports.values().map(|it| it.report.read().unwrap()).collect();
        self.flooded += 1;
        let (incarnation, standing) = (self.flooded as u16, Standing::Suspect);
        let suspect =
            |it: &Content| Record { identity: it.identity.clone(), incarnation, standing };
        let suspicions = Message::Members(contents.iter().map(suspect).collect());
        let ours = contents.into_iter().find(|it| it.identity.name == self.name);
        let ours = ours.map(|it| Content { sequence: it.sequence + 1000 + self.flooded, ..it });
        ours.map(|it| self.relabel(rng, it, 15)).into_iter().chain([suspicions]).collect()
    }
}

fn forge_record(rng: &mut SmallRng, mut identity: Identity) -> Record {
    let standings = [Standing::Alive, Standing::Down, Standing::Left, Standing::Forgotten];
    match rng.random_range(0..4) {
        0 => identity.name = format!("invented{}", rng.random::<u8>()).parse().unwrap(),
        1 => (identity.generation, identity.boot) = (identity.generation + 9, rng.random()),
        2 => {
            identity.generation += 9;
            identity.address.set_port(1);
        }
        _ => {}
    }
    Record { identity, incarnation: rng.random(), standing: *standings.choose(rng).unwrap() }
}

impl Tactic for Trick {
    type Room = Nodes;

    fn begin(self, room: &mut Nodes, cast: &Cast) {
        for &host in &cast.liars {
            room.inject(Fault::Lies(host, cast.victim));
            let (keys, victim) = (room.world.hosts[host].keys.clone(), name(cast.victim));
            let reports = BTreeMap::new();
            let mut liar =
                Liar { trick: self, name: name(host), keys, victim, reports, flooded: 0 };
            let tamper = move |rng: &mut SmallRng, bytes: Vec<u8>, is_datagram: bool| {
                if is_datagram {
                    return vec![bytes];
                }
                let message = Message::decode(Version::V2, &bytes).unwrap().unwrap();
                liar.alter(rng, message).iter().filter_map(|it| it.encode(Version::V2)).collect()
            };
            room.world.tampers.insert(host, Box::new(tamper));
        }
    }

    fn damage(self, room: &mut Nodes, cast: &Cast) -> Option<String> {
        let is_true = |member: &Member| {
            let host = room.world.hosts.iter().find(|host| host.name == member.name);
            let is_honest = cast.honest.iter().any(|it| name(*it) == member.name);
            host.is_some_and(|host| host.address == member.address)
                && (member.status <= Standing::Down || !is_honest)
        };
        let members =
            room.observers().flat_map(|it| room.world.hosts[it].node().unwrap().members());
        if let Some(member) = members.into_iter().find(|it| !is_true(it)) {
            return Some(format!("an honest node lists {member:?}"));
        }
        let caught = cast.liars.iter().filter(|_| self == Self::Equivocate);
        // A false rumour of its death leaves the victim `unknown` until it has objected.
        caught.map(|it| (*it, "accuser")).chain([(cast.victim, "healthy")]).find_map(
            |(host, due)| {
                let state = |room: &Nodes| room.state(name(host).as_str());
                let took = room.run_until(10.0, |room| state(room) == due);
                took.is_none().then(|| format!("h{host} is {}", state(room)))
            },
        )
    }
}

#[test]
#[ignore = "slow"]
fn a_fifth_of_whole_nodes() {
    Trials { hosts: 25.0..=setting("HOSTS", 30) as f64, certified: false }.run_all(&TRICKS, 15);
}

#[test]
#[ignore = "slow"]
fn a_fifth_of_25_with_real_signatures() {
    Trials { hosts: 25.0..=25.0, certified: true }.run_all(&TRICKS, 5);
}

#[test]
fn one_of_five_whole_nodes() {
    Trials { hosts: 5.0..=5.0, certified: true }.run_all(&TRICKS, 15);
}

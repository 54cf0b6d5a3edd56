//! The most costly frames and datagrams that a member may send.

use std::net::SocketAddr;
use std::time::Duration;

use infer::diagnosis::{Check, Counts, MAIN_CHECK, ProbeScore, Report, Role, Test};
use infer::{Method, Name};
use proto::Keys;
use proto::limits::{BATCH, DATAGRAM_BYTES, FRAME_BYTES, REPORTED_SCORES};
use proto::probing::encode_report;
use proto::wire::*;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::stand_in::StandIn;

pub const VICTIM: &str = "victim";
pub const FLOODER: &str = "flooder";
/// The other members, which each have a score and a report.
pub const HONEST: usize = 200;
/// The CA whose revocation list the victim holds.
pub const CA: u64 = 7;
/// The kind of the frame that holds a report.
pub const REPORT: u8 = 18;

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub fn honest(index: usize) -> Name {
    name(&format!("h{}", index % HONEST))
}

pub fn address() -> SocketAddr {
    ([127, 0, 0, 1], 1).into()
}

pub fn alive(name: Name) -> Record {
    let identity = Identity { name, generation: 1, boot: 1, address: address() };
    Record { identity, incarnation: 0, standing: Standing::Alive }
}

pub fn test(subject: Name, level: u8) -> Test {
    let mut test = Test::new(subject, Role::Steady);
    test.spans[0] = Counts::of(20, f64::from(level) as f32 / 4.0);
    Test { score: Some(ProbeScore { mean: 0.0, level }), ..test }
}

pub fn report(author: Name, sequence: u64, tests: Vec<Test>, targets: Vec<Test>) -> Message {
    let checks = vec![Check { name: MAIN_CHECK.into(), ping: true, tests }];
    let report =
        Report { checks, targets, lifetime: Duration::from_secs(3600), ..Report::default() };
    let (keys, identity, body) =
        (StandIn::new(&author), alive(author).identity, encode_report(&report));
    let content = Content { identity, generation: 1, sequence, urgent: true, parting: None, body };
    let (report, certificate) = (Signed::new(&content, &keys).unwrap(), keys.certificate().into());
    Message::Report(Envelope { report, twin: None, certificate: Some(certificate), age_ms: 0 })
}

/// Makes up each frame anew, since one that repeats the last is often cheap to handle.
pub struct Flooder {
    pub rng: SmallRng,
    pub method: Method,
    pub count: u64,
}

impl Flooder {
    /// A name that has not been used before, as long as names can be or nearly as short.
    fn new_name(&mut self, is_long: bool) -> Name {
        self.count += 1;
        let width = if is_long { Name::MAX_BYTES } else { 0 };
        name(&format!("{:0>width$}", self.count))
    }

    fn any_name(&mut self, is_long: bool) -> Name {
        match self.rng.random_range(0..8) {
            0 => name(VICTIM),
            1 => name(FLOODER),
            2 | 3 => honest(self.rng.random_range(0..HONEST)),
            _ => self.new_name(is_long),
        }
    }

    fn record(&mut self, is_long: bool) -> Record {
        use Standing::{Alive, Down, Forgotten, Left, Suspect};
        let mut record = alive(self.any_name(is_long));
        if record.identity.name.as_str() != FLOODER {
            record.standing =
                *[Alive, Alive, Suspect, Down, Left, Forgotten].choose(&mut self.rng).unwrap();
            record.incarnation = self.count as u16;
            record.identity.generation += self.count * self.rng.random_range(0..2);
        }
        record
    }

    fn batch<T>(&mut self, mut entry: impl FnMut(&mut Self, bool) -> T) -> Vec<T> {
        let is_long = self.rng.random();
        (0..BATCH).map(|_| entry(self, is_long)).collect()
    }

    /// A frame of the kind with this number, or `None` if there is no such kind.
    pub fn message(&mut self, kind: u8) -> Option<Message> {
        self.count += 1;
        let (count, states) = (self.count, self.method.state_names().len());
        let epoch = Epoch { number: count, refresh: 0, tie_break: 0 };
        let opinion =
            Opinion { probabilities: vec![1.0 / states as f64; states], received: 1, given: 1 };
        Some(match kind {
            0 => {
                let hello = Hello {
                    boot: 1,
                    generation: 1,
                    method: "m".repeat(1 << 20),
                    observed: address(),
                };
                Message::Hello(hello, Capabilities::OURS)
            }
            1 => Message::Visit,
            2 => Message::Check,
            3 => Message::Checked,
            4 => Message::Members(self.batch(Self::record)),
            5 => Message::Digest(Digest { members: count, verdicts: count }),
            6 => Message::Namesake(SocketAddr::new(address().ip(), count as u16)),
            7 => Message::Progress(Progress {
                epoch,
                settled_radius: 1,
                totals: count,
                chosen: true,
            }),
            8 | 20 => {
                let (counts, statistics) =
                    (vec![1.0; self.method.levels()], vec![1.0; self.method.statistics_len()]);
                let mass = Mass { node_weight: 1.0, initiator_weight: 1.0, counts, statistics };
                match kind {
                    8 => Message::Share(Share { epoch, mass }),
                    _ => Message::NumberedShare(Share { epoch, mass }, count),
                }
            }
            9 => {
                let value = Some(self.method.scale().value((count % 2) as u8));
                Message::Score(Score { sequence: count, value })
            }
            10 => {
                let (route, probabilities) =
                    (Route::Direct, Some(vec![0.5; self.method.message_len()]));
                Message::Belief(Belief { epoch, route, given: None, received: None, probabilities })
            }
            11 => Message::Verdicts(self.batch(|it, is_long| {
                let (about, author) = (it.any_name(is_long), it.any_name(is_long));
                Verdict { about, author, version: count, epoch, opinion: opinion.clone() }
            })),
            12 => Message::Question(Question { about: self.any_name(true), detail: true }),
            13 => {
                let scores =
                    (0..REPORTED_SCORES).map(|_| (self.new_name(count % 2 == 0), 0)).collect();
                let answer = Answer { opinion, phase: Phase::Converged, scores, explanation: None };
                Message::Answer(name(FLOODER), Some(Box::new(answer)), true)
            }
            14 => Message::EpochCause(EpochCause {
                epoch,
                initiator: self.new_name(true),
                trigger: 1,
                peer: None,
            }),
            15 => Message::Choice(count % 2 == 0),
            16 => Message::ReportsHeld(self.batch(|it, is_long| ReportId {
                author: it.any_name(is_long),
                generation: 1,
                sequence: count,
                hash: 0,
            })),
            17 => Message::ReportsWanted(self.batch(|it, is_long| ReportRequest {
                author: it.any_name(is_long),
                certificate: Some(it.rng.random()),
            })),
            REPORT => {
                let tests =
                    (0..HONEST).map(|it| test(honest(it), self.rng.random_range(0..5))).collect();
                let targets = (0..256).map(|_| test(self.new_name(true), 4)).collect();
                report(name(FLOODER), count, tests, targets)
            }
            19 => Message::Fallback(epoch),
            21 => Message::Taken(epoch, count),
            22 => Message::DetailedProgress(
                Progress { epoch, settled_radius: 1, totals: count, chosen: true },
                ProgressDetail {
                    settled_radius: 1,
                    complete_radius: 1,
                    depth: 1,
                    height: 1,
                    counted: 1,
                    is_amended: true,
                },
            ),
            23 => {
                let question = Message::Question(Question { about: name(VICTIM), detail: true });
                let bytes = question.encode(Version::V2)?;
                let frame = |to| RelayedFrame { to, ticket: count, bytes: bytes.clone() };
                let frames = match count % 2 {
                    0 => self.batch(|it, is_long| frame(it.any_name(is_long))),
                    _ => vec![frame(name(VICTIM))],
                };
                let author = name(FLOODER);
                let keys = StandIn::new(&author);
                let header = RelayHeader {
                    author,
                    boot: 1,
                    attempt: count,
                    is_reply: false,
                    is_flooded: true,
                };
                Message::Relayed(Relayed::new(&header, &frames, u16::MAX, &keys)?)
            }
            24 => {
                let after = (count % 2 == 0).then(|| self.any_name(true));
                Message::AccountWanted(AccountRequest { nonce: count, after })
            }
            25 => {
                let rows = self.batch(|it, is_long| AccountRow {
                    peer: it.new_name(is_long),
                    given: Some(0.0),
                    received: Some(0),
                });
                let claim = Some(Claim { opinion, is_converged: true });
                Message::Account(AccountPage { nonce: count, claim, rows })
            }
            40 => Message::RevocationsHeld(self.batch(|_, _| (CA, ListNumber([9; 20])))),
            41 => Message::RevocationsWanted(CA),
            42 => Message::Revocations(vec![0; FRAME_BYTES - 16]),
            _ => return None,
        })
    }

    /// The same for datagrams.
    pub fn datagram(&mut self, kind: u8) -> Option<Datagram> {
        self.count += 1;
        let number = self.count as u16;
        Some(match kind {
            0 => Datagram::Swim(self.gossip()),
            1 => Datagram::Ping(number),
            2 => Datagram::Pong(number),
            3 => Datagram::LargePing(number, u16::MAX),
            4 => Datagram::ShortSwim(ShortSwim {
                is_ack: false,
                number: number as u8,
                incarnation: number,
            }),
            _ => return None,
        })
    }

    /// A packet of the failure detector that is full of updates.
    fn gossip(&mut self) -> Vec<u8> {
        fn encode(value: &impl serde::Serialize) -> Vec<u8> {
            bincode::serde::encode_to_vec(value, bincode::config::standard()).unwrap()
        }
        let [src, dst] = [FLOODER, VICTIM].map(|it| alive(name(it)).identity);
        let mut packet =
            encode(&foca::Header { src, src_incarnation: 0, dst, message: foca::Message::Gossip });
        let mut updates = Vec::new();
        while packet.len() + updates.iter().map(Vec::len).sum::<usize>() < DATAGRAM_BYTES - 50 {
            updates.push(encode(&foca::Member::from(&self.record(false))));
        }
        packet.extend((updates.len() as u16).to_be_bytes());
        [packet, updates.concat()].concat()
    }
}

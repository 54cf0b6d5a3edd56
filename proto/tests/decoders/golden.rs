//! One of each thing on the wire. Their bytes are fixed in `agentd-1.txt` and `agentd-2.txt`: a
//! release that changes any cannot talk to the last one.

use infer::Name;
use infer::diagnosis::{
    Check, Counts, Large, MAIN_CHECK, ProbeScore, Report, Role, RoundTrip, Stated, Test,
};
use proto::probing::encode_report;
use proto::wire::*;

const EPOCH: Epoch = Epoch { number: 300, refresh: 2, tie_break: 70_000 };

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn opinion() -> Opinion {
    Opinion { probabilities: vec![0.25, 0.75, 0.0], received: 8, given: 7 }
}

fn records() -> Vec<Record> {
    let standings =
        [Standing::Alive, Standing::Suspect, Standing::Down, Standing::Left, Standing::Forgotten];
    let record = |(standing, (text, address)): (Standing, (&str, &str))| {
        let identity = Identity {
            name: name(text),
            generation: 9,
            boot: 7,
            address: address.parse().unwrap(),
        };
        Record { identity, incarnation: 1, standing }
    };
    let members = [
        ("b", "127.0.0.1:1"),
        ("a", "127.0.0.1:2"),
        ("Zoë", "[::1]:3"),
        ("c", "127.0.0.1:4"),
        ("d", "127.0.0.1:5"),
    ];
    standings.into_iter().zip(members).map(record).collect()
}

fn answer() -> Answer {
    let influence = Influence {
        node: name("a"),
        given: None,
        received: Some(4),
        shift: 0.5,
        without: 0.25,
        state: "healthy".into(),
        trust: 1.0,
    };
    let explanation = Explanation {
        node: name("b"),
        state: "faulty".into(),
        states: ["healthy", "faulty", "accuser"].map(String::from).into(),
        prior: vec![0.5, 0.25, 0.25],
        probabilities: opinion().probabilities,
        levels: ["0", "1", "2", "3", "4"].map(String::from).into(),
        neighbours: vec![influence],
        omitted: 3,
    };
    Answer {
        opinion: opinion(),
        phase: Phase::Converged,
        scores: vec![(name("a"), 4)],
        explanation: Some(explanation),
    }
}

fn report_id() -> ReportId {
    ReportId { author: name("b"), generation: 9, sequence: 4, hash: 5 }
}

pub fn content() -> Content {
    let address = ([127, 0, 0, 1], 1).into();
    Content {
        identity: Identity { name: name("b"), generation: 9, boot: 7, address },
        generation: 9,
        sequence: 4,
        urgent: true,
        parting: Some(Parting::ForNow),
        body: encode_report(&report()),
    }
}

pub fn signed(content: &Content) -> Signed {
    Signed::new(content, &crate::target::StandIn::new(&content.identity.name)).unwrap()
}

fn relayed() -> Relayed {
    let header =
        RelayHeader { author: name("b"), boot: 7, attempt: 2, is_reply: false, is_flooded: true };
    let bytes =
        Message::Score(Score { sequence: 5, value: Some(2.0) }).encode(Version::V2).unwrap();
    let frames = [RelayedFrame { to: name("a"), ticket: 1, bytes }];
    Relayed::new(&header, &frames, 3, &crate::target::StandIn::new(&name("b"))).unwrap()
}

fn report() -> Report {
    let test = |subject, role| Test {
        spans: [(20, 0.5), (100, 0.0), (1000, 0.25)].map(|(tries, share)| Counts::of(tries, share)),
        streak: 2,
        round_trip: Some(RoundTrip { now_ms: 50.0, usual_ms: Some(0.5) }),
        large: Some(Large { size: 1500, passes: Some(1400) }),
        error: Some("refused".into()),
        score: Some(ProbeScore { mean: 0.5, level: 3 }),
        ..Test::new(name(subject), role)
    };
    let tests = vec![test("a", Role::Steady), test("c", Role::Opinion)];
    Report {
        labels: [("rack".into(), "r2".into())].into(),
        lifetime: std::time::Duration::from_secs(35),
        mtu: Some(1500),
        checks: vec![Check { name: MAIN_CHECK.into(), ping: true, tests }],
        targets: vec![test("switch", Role::Steady)],
        stated: vec![Stated { subject: name("d"), level: 4, share: 1.0 }],
        equivocation: None,
    }
}

pub fn messages(statistics: usize) -> Vec<Message> {
    let address = "127.0.0.1:7947".parse().unwrap();
    let belief = |route| {
        Message::Belief(Belief {
            epoch: EPOCH,
            route,
            given: Some(4),
            received: None,
            probabilities: Some(vec![0.5, 0.25, 0.25]),
        })
    };
    let mass = Mass {
        node_weight: 0.5,
        initiator_weight: 0.25,
        counts: vec![1.0, 0.0, 2.0, 0.0, 0.5],
        statistics: vec![-1.5; statistics],
    };
    vec![
        Message::Hello(
            Hello { boot: 7, generation: 1 << 40, method: "m".into(), observed: address },
            Capabilities::default(),
        ),
        Message::Visit,
        Message::Check,
        Message::Checked,
        Message::Members(records()),
        Message::Digest(Digest { members: u64::MAX, verdicts: 0 }),
        Message::Namesake(address),
        Message::Progress(Progress {
            epoch: EPOCH,
            settled_radius: 3,
            totals: 12_345,
            chosen: true,
        }),
        Message::Share(Share { epoch: EPOCH, mass: mass.clone() }),
        Message::Score(Score { sequence: 5, value: Some(2.0) }),
        belief(Route::Direct),
        belief(Route::ToWard(name("c"))),
        belief(Route::FromWard(name("c"))),
        Message::Verdicts(vec![Verdict {
            about: name("c"),
            author: name("b"),
            version: 2,
            epoch: EPOCH,
            opinion: opinion(),
        }]),
        Message::Question(Question { about: name("a"), detail: true }),
        Message::Answer(name("b"), Some(Box::new(answer())), false),
        Message::EpochCause(EpochCause {
            epoch: EPOCH,
            initiator: name("a"),
            trigger: 2,
            peer: Some(name("c")),
        }),
        Message::Choice(true),
        Message::ReportsHeld(vec![report_id()]),
        Message::ReportsWanted(vec![ReportRequest { author: name("b"), certificate: Some(6) }]),
        Message::Report(Envelope {
            report: signed(&content()),
            twin: Some(Signed { content: vec![1], signature: vec![2] }),
            certificate: Some(vec![0x30, 0]),
            age_ms: 300,
        }),
        Message::Fallback(EPOCH),
        Message::NumberedShare(Share { epoch: EPOCH, mass }, 3),
        Message::Taken(EPOCH, 3),
        Message::DetailedProgress(
            Progress { epoch: EPOCH, settled_radius: 3, totals: 12_345, chosen: true },
            ProgressDetail {
                settled_radius: 3,
                complete_radius: 0,
                depth: 1,
                height: 2,
                counted: 4,
                is_amended: true,
            },
        ),
        Message::Relayed(relayed()),
        Message::AccountWanted(proto::wire::AccountRequest { nonce: 9, after: Some(name("c")) }),
        Message::Account(proto::wire::AccountPage {
            nonce: 9,
            claim: Some(proto::wire::Claim { opinion: opinion(), is_converged: true }),
            rows: vec![proto::wire::AccountRow {
                peer: name("d"),
                given: Some(2.0),
                received: Some(4),
            }],
        }),
        Message::RevocationsHeld(vec![(7, proto::wire::ListNumber([1; 20]))]),
        Message::RevocationsWanted(7),
        Message::Revocations(vec![0x30, 0]),
    ]
}

/// A ping of the failure detector with one update, in foca's types and framing.
fn swim_ping() -> Datagram {
    let [from, to, dead] = [0, 1, 2].map(|index| records().swap_remove(index).identity);
    let header =
        foca::Header { src: from, src_incarnation: 1, dst: to, message: foca::Message::Ping(5) };
    let update = foca::Member::new(dead, 1, foca::State::Down);
    let packet = (header, [0_u8, 1], update);
    Datagram::Swim(bincode::serde::encode_to_vec(packet, bincode::config::standard()).unwrap())
}

/// Every sample, encoded, with room in the share for so many `statistics`.
pub fn samples(version: Version, statistics: usize) -> Vec<Vec<u8>> {
    let mut datagrams = vec![swim_ping(), Datagram::Ping(300), Datagram::Pong(300)];
    datagrams.extend((version > Version::V1).then_some(Datagram::LargePing(301, 1500)));
    let short = proto::wire::ShortSwim { is_ack: true, number: 5, incarnation: 1 };
    datagrams.extend((version > Version::V1).then_some(Datagram::ShortSwim(short)));
    let reasons = [
        CloseReason::Leaving,
        CloseReason::Idle,
        CloseReason::Unanswered,
        CloseReason::Myself,
        CloseReason::OtherModel("m".into()),
        CloseReason::DuplicateName("127.0.0.1:1".parse().unwrap()),
        CloseReason::BadMessage("m".into()),
        CloseReason::OverLimit("m".into()),
        CloseReason::Certificate("m".into()),
    ];
    let messages = messages(statistics);
    let encoded = messages
        .iter()
        .filter_map(|message| message.encode(version))
        .chain(datagrams.iter().map(Datagram::encode));
    encoded.chain(reasons.iter().map(CloseReason::encode)).collect()
}

#[test]
fn the_bytes_on_the_wire_are_those_of_the_last_release() {
    let hex =
        |bytes: &Vec<u8>| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + "\n";
    for (version, fixed) in
        [(Version::V1, include_str!("agentd-1.txt")), (Version::V2, include_str!("agentd-2.txt"))]
    {
        let found: String = samples(version, 1).iter().map(hex).collect();
        assert!(found == fixed, "the frames of {version:?} are now:\n{found}");
        for message in messages(1) {
            let Some(bytes) = message.encode(version) else { continue };
            assert_eq!(Message::decode(version, &bytes), Ok(Some(message)));
        }
    }
}

#[test]
fn an_answer_says_that_it_is_informed_in_a_byte_that_released_nodes_skip_or_are_not_sent() {
    let [plain, informed] = [false, true].map(|it| Message::Answer(name("b"), None, it));
    assert_eq!(informed.encode(Version::V1), plain.encode(Version::V1));
    let bytes = informed.encode(Version::V2).unwrap();
    assert_eq!(bytes, [plain.encode(Version::V2).unwrap(), vec![1]].concat());
    assert_eq!(Message::decode(Version::V2, &bytes), Ok(Some(informed)));
}

#[test]
fn peers_describe_a_method_and_hash_a_name_as_the_last_release_did() {
    assert_eq!(
        infer::Settings::default().resolve().unwrap().describe(),
        "reliability, 2 states, 5 levels from 0, fr, local"
    );
    assert_eq!(name("Zoë").stable_hash(1), 0xaa50_7ccc_1379_aefe);
}

//! What the fuzzer and the seeded tests both do with arbitrary bytes.

#[path = "../support/stand_in.rs"]
mod stand_in;

use std::sync::Arc;
use std::time::Duration;

use infer::{ModelName, Settings};
use proto::control::Scope;
use proto::wire::{
    Capabilities, CloseReason, Content, Datagram, Envelope, Hello, Identity, Message, Record,
    Signed, Standing, Version,
};
use proto::{Keys, Memory, Node, Remote, Setup, Statements, Time, Timers};

pub use self::stand_in::StandIn;

/// The frame in which the author that `content` names has signed it, so that it reaches the
/// decoders behind the check of the signature.
#[allow(dead_code, reason = "not every fuzz target uses it")]
pub fn signed(content: &[u8]) -> Option<Vec<u8>> {
    let content: Content = Signed { content: content.into(), signature: Vec::new() }.read().ok()?;
    let keys = StandIn::new(&content.identity.name);
    let (report, certificate) = (Signed::new(&content, &keys)?, Some(keys.certificate().into()));
    Message::Report(Envelope { report, twin: None, certificate, age_ms: 0 }).encode(Version::V2)
}

/// The parts of `data` between the bytes `ff 00 ff`.
#[allow(dead_code, reason = "only the fuzz targets use it")]
pub fn split(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(data);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = bytes.windows(3).position(|window| window == [0xff, 0, 0xff]);
        rest = end.map(|end| &bytes[end + 3..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    })
}

/// Hands `packets` to a node as a member's frames and datagrams, and lets it act on them.
pub fn receive<'a>(version: Version, packets: impl Iterator<Item = &'a [u8]>) -> Node {
    let method = Settings { model: Some(ModelName::Diagnosis), ..Settings::default() };
    let (method, address) = (Arc::new(method.resolve().unwrap()), ([127, 0, 0, 1], 1).into());
    let hello = Hello { boot: 7, generation: 9, method: method.describe(), observed: address };
    let hello = Message::Hello(hello, Capabilities::OURS).encode(version).unwrap();
    let identity = Identity { name: "b".parse().unwrap(), generation: 9, boot: 7, address };
    let record = Record { identity, incarnation: 0, standing: Standing::Alive };
    let introduction = Message::Members(vec![record]).encode(version).unwrap();
    let mut node = Node::new(Setup {
        neighbours: Vec::new(),
        patience: None,
        level_counts: Vec::new(),
        name: "a".parse().unwrap(),
        keys: Arc::new(StandIn::new(&"a".parse().unwrap())),
        method,
        address,
        seeds: Vec::new(),
        timers: Timers::new(Duration::from_millis(30)).unwrap(),
        probing: Default::default(),
        missing_after: None,
        forget_after: None,
        usual_times: Default::default(),
        statements: Statements::default(),
        memory: Memory::default(),
        seed: 1,
    });
    let mut now = Time::ZERO;
    for packet in packets {
        let _ = CloseReason::decode(packet);
        // A bad packet costs its link, so each gets a new one.
        let Some(link) = node.accept(now) else { break };
        node.handle_connected(now, link, Remote { name: "b".parse().unwrap(), address, version });
        node.handle_frame(now, link, &hello);
        node.handle_frame(now, link, &introduction);
        if Message::decode(Version::V1, packet).is_err()
            && Datagram::decode(version, packet).is_ok()
        {
            node.handle_datagram(now, link, packet);
        }
        node.handle_frame(now, link, packet);
        node.survey(now, &Scope::All, true);
        node.audit(now);
        for _ in 0..3 {
            now = now.max(node.poll_timeout());
            node.handle_timeout(now);
        }
        while node.poll_output().is_some() {}
    }
    node
}

//! What the fuzzer and the seeded tests both do with arbitrary bytes.

use std::sync::Arc;
use std::time::Duration;

use infer::{ModelName, Settings};
use proto::control::Scope;
use proto::wire::{
    Capabilities, CloseReason, Datagram, Hello, Identity, Message, Record, Standing, Version,
};
use proto::{Memory, Node, Remote, Setup, Statements, Time, Timers};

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
        name: "a".parse().unwrap(),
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
        for _ in 0..3 {
            now = now.max(node.poll_timeout());
            node.handle_timeout(now);
        }
        while node.poll_output().is_some() {}
    }
    node
}

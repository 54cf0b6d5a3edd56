//! Getting frames to members that cannot be reached directly, through the overlay.
//!
//! The author signs them, so a relay can drop or delay a frame but not forge one. The first frames
//! for a member are flooded. Each node notes the link on which an author's frames first arrive, and
//! sends replies and later frames for that author back over it, as a learning bridge does. The author
//! repeats a frame, by flooding, until a reply comes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use infer::Name;

use super::membership::Membership;
use super::overlay::Overlay;
use super::transport::{Confirm, LinkId, Outbox, Transport, frame_cost};
use crate::time::{ENTRY_COST, SIGNATURE_COST, WORK_CREDIT};
use crate::wire::{
    Capabilities, CloseReason, Keys, Message, RelayHeader, Relayed, RelayedFrame, Version,
};
use crate::{Time, limits};

/// At least this many of the latest frames are recognised when they come again, which is more than
/// a node relays at once.
const REMEMBERED: usize = 4096;

/// A frame that has been relayed to this node, and whose signature is good.
#[derive(Debug)]
pub(crate) struct Arrival {
    /// The link that it came over.
    pub(crate) link: LinkId,
    pub(crate) author: Name,
    pub(crate) boot: u32,
    pub(crate) ticket: u64,
    pub(crate) is_reply: bool,
    pub(crate) message: Message,
}

/// The parts of the core over which frames are relayed.
pub(super) struct Network<'a> {
    pub(super) now: Time,
    pub(super) transport: &'a mut Transport,
    pub(super) overlay: &'a Overlay,
    pub(super) members: &'a Membership,
}

pub(super) struct Relay {
    pub(super) keys: Arc<dyn Keys>,
    /// The link on which each member's latest frames first arrived.
    routes: BTreeMap<Name, LinkId>,
    /// Hashes of the latest frames, and of as many before those.
    seen: [BTreeSet<u64>; 2],
    /// Numbers tickets and attempts.
    issued: u64,
    /// When what has been relayed so far will have been paid for.
    paid_at: Time,
}

impl Relay {
    /// The process's `boot` keeps its tickets apart from those of the processes before it.
    pub(super) fn new(keys: Arc<dyn Keys>, boot: u32) -> Self {
        let (routes, seen, paid_at) = Default::default();
        Self { keys, routes, seen, issued: u64::from(boot) << 32, paid_at }
    }

    pub(super) fn forget(&mut self, member: &Name) {
        self.routes.remove(member);
    }

    /// Relays the messages of `outbox` that cannot go directly.
    pub(super) fn flush(&mut self, outbox: &mut Outbox, network: Network) {
        let Network { now, members, .. } = network;
        let is_direct = outbox.is_direct;
        let is_troubled = |name: &Name| {
            members.is_active(name) && (!is_direct || network.transport.is_troubled(now, name))
        };
        let due = outbox.take_for_relay(now, is_troubled, || issue(&mut self.issued));
        // The route may be what failed the last attempt.
        let is_flooded = due.len() > 1 || due.iter().any(|(.., it)| it.since < now);
        let frames = due.into_iter().filter_map(|(to, message, it)| frame(to, it.ticket, message));
        self.originate(frames.collect(), false, is_flooded, network);
    }

    /// Sends `message` once.
    pub(super) fn send(&mut self, to: &Name, message: &Message, network: Network) {
        self.originate(Vec::from_iter(frame(to, 0, message)), false, true, network);
    }

    pub(super) fn reply(&mut self, request: &Arrival, message: &Message, network: Network) {
        let frames = Vec::from_iter(frame(&request.author, request.ticket, message));
        self.originate(frames, true, false, network);
    }

    fn originate(
        &mut self,
        frames: Vec<RelayedFrame>,
        is_reply: bool,
        is_flooded: bool,
        network: Network,
    ) {
        if frames.is_empty() || self.is_overdrawn(network.now) {
            return;
        }
        let ours = &network.members.myself().identity;
        let (author, boot, attempt) = (ours.name.clone(), ours.boot, issue(&mut self.issued));
        let header = RelayHeader { author, boot, attempt, is_reply, is_flooded };
        let hops = network.members.active() as u16;
        if let Some(relayed) = Relayed::new(&header, &frames, hops, &*self.keys) {
            self.forward(relayed, &header, &frames, None, network);
        }
    }

    /// Passes on what has come over `link`. Returns the frame in it for this node, if there is one.
    pub(super) fn handle(
        &mut self,
        link: LinkId,
        relayed: Relayed,
        network: Network,
    ) -> Result<Option<Arrival>, CloseReason> {
        let (header, frames) = relayed.read().map_err(CloseReason::bad_message)?;
        let (now, members, author) = (network.now, network.members, &header.author);
        network.transport.charge(now, link, ENTRY_COST * frames.len() as u32);
        let myself = members.myself().name();
        let Some(record) = members.get(author).filter(|_| author != myself) else {
            return Ok(None);
        };
        if !self.is_new(&relayed) {
            return Ok(None);
        }
        self.routes.insert(author.clone(), link);
        let (ours, others): (Vec<_>, _) = frames.into_iter().partition(|it| it.to == *myself);
        // What an earlier process signed is not taken, since a relay could have held it back.
        let ours = ours.first().filter(|_| record.identity.boot == header.boot);
        let arrival = ours.and_then(|RelayedFrame { ticket, bytes, .. }| {
            network.transport.charge(now, link, cost_at_recipient(&header));
            // The peer on the link has not checked the frame, and is not to blame for a bad one.
            relayed.is_by(author, &*self.keys).then_some(())?;
            let message = Message::decode(Version::V2, bytes).ok()??;
            let RelayHeader { author, boot, is_reply, .. } = header.clone();
            Some(Arrival { link, author, boot, ticket: *ticket, is_reply, message })
        });
        self.forward(relayed, &header, &others, Some(link), network);
        Ok(arrival)
    }

    fn is_new(&mut self, Relayed { signed, certificate, .. }: &Relayed) -> bool {
        let parts = [&signed.content, &signed.signature, certificate];
        let hash = parts.into_iter().fold(0, |hash, part| infer::stable_hash(hash, part));
        let [latest, earlier] = &mut self.seen;
        if latest.len() == REMEMBERED {
            *earlier = std::mem::take(latest);
        }
        !earlier.contains(&hash) && latest.insert(hash)
    }

    fn is_overdrawn(&self, now: Time) -> bool {
        self.paid_at > now + WORK_CREDIT * limits::PEER_SHARE
    }

    /// Sends `relayed` towards the recipients of `frames`, but not back over the link that it `came`.
    fn forward(
        &mut self,
        relayed: Relayed,
        header: &RelayHeader,
        frames: &[RelayedFrame],
        came: Option<LinkId>,
        Network { now, transport, overlay, .. }: Network,
    ) {
        let (Some(first), Some(hops)) = (frames.first(), relayed.hops.checked_sub(1)) else {
            return;
        };
        if self.is_overdrawn(now) {
            return;
        }
        let bytes = relayed.signed.content.len() + relayed.signed.signature.len();
        let cost = frame_cost(bytes + relayed.certificate.len()) + ENTRY_COST * frames.len() as u32;
        self.paid_at =
            self.paid_at.max(now) + (cost + cost_at_recipient(header)) * limits::RELAY_SHARE;

        let relays = |link: &LinkId| {
            let peer = transport.links.peer(*link);
            peer.is_some_and(|it| it.capabilities.include(Capabilities::RELAY))
                && Some(*link) != came
                && transport.has_room(now, *link)
        };
        let direct =
            transport.links.to(&first.to).filter(|it| !transport.links.is_stalled(now, *it));
        let route = direct.into_iter().chain(self.routes.get(&first.to).copied()).find(relays);
        let links: Vec<_> = match route.filter(|_| !header.is_flooded) {
            Some(link) => vec![link],
            None => overlay.links().filter(relays).collect(),
        };
        let message = Message::Relayed(Relayed { hops, ..relayed });
        links.into_iter().for_each(|link| _ = transport.links.send(link, &message, Confirm::Never));
    }
}

/// The recipient checks the signature, and may have to sign a reply.
fn cost_at_recipient(header: &RelayHeader) -> Duration {
    if header.is_reply { SIGNATURE_COST } else { 2 * SIGNATURE_COST }
}

fn issue(issued: &mut u64) -> u64 {
    *issued = issued.wrapping_add(1);
    *issued
}

fn frame(to: &Name, ticket: u64, message: &Message) -> Option<RelayedFrame> {
    Some(RelayedFrame { to: to.clone(), ticket, bytes: message.encode(Version::V2)? })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::{Cluster, ClusterEvent};
    use crate::testing::{NOW, StandIn, name, record};
    use crate::wire::Standing;

    /// A node with the neighbours `a` to `c`, which knows of `far`.
    fn relay() -> Cluster {
        let mut cluster = Cluster::gossiping("me", &["a", "b", "c"]);
        cluster.members.merge(NOW, record("far", 1, 1, Standing::Alive));
        cluster.drain();
        cluster
    }

    fn header(author: &str, attempt: u64) -> RelayHeader {
        RelayHeader { author: name(author), boot: 1, attempt, is_reply: false, is_flooded: false }
    }

    /// Has a frame for `to`, which `signer` has signed, come from the peer `over`. Returns the peers
    /// that it is passed on to, and whether the node takes it.
    fn pass(
        cluster: &mut Cluster,
        over: &str,
        header: RelayHeader,
        signer: &str,
        to: &str,
    ) -> (String, bool) {
        let frames = Vec::from_iter(frame(&name(to), 7, &Message::Check));
        let relayed = Relayed::new(&header, &frames, 5, &StandIn::new(&name(signer))).unwrap();
        cluster.receive(cluster.link(over), &Message::Relayed(relayed)).unwrap();
        let is_taken = cluster.drain().iter().any(|it| matches!(it, ClusterEvent::Relayed(_)));
        let sent = cluster.sent().into_iter();
        (sent.map(|(link, _)| cluster.peer(link).unwrap().name.to_string()).collect(), is_taken)
    }

    #[test]
    fn a_frame_is_flooded_once_until_its_recipient_has_been_heard_from() {
        let mut cluster = relay();
        assert_eq!(pass(&mut cluster, "a", header("a", 1), "a", "far").0, "bc");
        assert_eq!(pass(&mut cluster, "b", header("a", 1), "a", "far").0, "");
        assert_eq!(pass(&mut cluster, "c", header("far", 1), "far", "a").0, "a");
        assert_eq!(pass(&mut cluster, "a", header("a", 2), "a", "far").0, "c");
        let again = RelayHeader { is_flooded: true, ..header("a", 3) };
        assert_eq!(pass(&mut cluster, "a", again, "a", "far").0, "bc");
    }

    #[test]
    fn only_what_the_running_process_of_a_member_has_signed_is_taken() {
        let mut cluster = relay();
        let mut is_taken = |header, signer| pass(&mut cluster, "a", header, signer, "me").1;
        assert!(!is_taken(header("far", 1), "a"));
        assert!(!is_taken(header("stranger", 1), "stranger"));
        assert!(!is_taken(RelayHeader { boot: 0, ..header("far", 1) }, "far"));
        assert!(is_taken(header("far", 1), "far"));
    }

    #[test]
    fn no_more_is_relayed_than_the_next_node_would_read_without_a_pause() {
        let mut cluster = relay();
        let is_passed =
            |attempt: &u64| !pass(&mut cluster, "a", header("a", *attempt), "a", "b").0.is_empty();
        let passed = (0..5000).filter(is_passed).count() as u32;
        assert!(passed > 500 && 2 * SIGNATURE_COST * passed < WORK_CREDIT, "{passed}");
    }
}

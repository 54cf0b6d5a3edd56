//! The MTU that this machine is set to use towards an address, asked of Linux over netlink.
//!
//! A socket's `IP_MTU` will not do: it falls with each ICMP message that says "too big", and would
//! hide the narrow path that is to be found.

use std::collections::HashMap;
use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use netlink_packet_core::{NLM_F_REQUEST, NetlinkBuffer, NlasIterator, parse_u32};
use socket2::{Domain, Socket, Type};

// From Linux's `rtnetlink.h` and `if_link.h`.
const AF_NETLINK: i32 = 16;
const RTM_GETLINK: u16 = 18;
const RTM_GETROUTE: u16 = 26;
/// Asks for the route as it was set, without what the kernel has learned about the destination.
const RTM_F_FIB_MATCH: u32 = 0x2000;
const RTA_DST: u16 = 1;
const RTA_SRC: u16 = 2;
const RTA_OIF: u16 = 4;
const RTA_METRICS: u16 = 8;
const RTAX_MTU: u16 = 2;
const IFLA_MTU: u16 = 4;
const HEADER_BYTES: usize = 16;

/// A link's description takes one or two kilobytes.
const REPLY_BYTES: usize = 32 << 10;
const TIMEOUT: Duration = Duration::from_secs(1);

/// The routing table, for one round of questions. They may wait for a lock in the kernel.
pub(crate) struct Routes {
    socket: Socket,
    reply: Vec<u8>,
    sequence: u32,
    /// MTUs by the interface's index.
    interfaces: HashMap<u32, Option<u32>>,
}

impl Routes {
    /// Gives `None` on other systems, and where netlink is forbidden.
    pub(crate) fn open() -> Option<Self> {
        if !cfg!(target_os = "linux") {
            return None;
        }
        let socket = Socket::new(Domain::from(AF_NETLINK), Type::DGRAM, None).ok()?;
        socket.set_read_timeout(Some(TIMEOUT)).ok()?;
        Some(Self { socket, reply: vec![0; REPLY_BYTES], sequence: 0, interfaces: HashMap::new() })
    }

    /// The MTU of the interface towards `to`, or of the route if that is set lower.
    pub(crate) fn mtu(&mut self, from: Option<IpAddr>, to: SocketAddr) -> Option<u32> {
        let route = self.route(from, to, RTM_F_FIB_MATCH)?;
        let of_route = attribute(route, RTA_METRICS).and_then(|it| number(it, RTAX_MTU));
        // A route with several next hops names no interface, until one of them is chosen.
        let index = number(route, RTA_OIF).or_else(|| number(self.route(from, to, 0)?, RTA_OIF))?;
        let of_interface = self.interface_mtu(index)?;
        Some(of_route.filter(|mtu| *mtu > 0).map_or(of_interface, |mtu| mtu.min(of_interface)))
    }

    fn route(&mut self, from: Option<IpAddr>, to: SocketAddr, flags: u32) -> Option<&[u8]> {
        let octets = |ip: IpAddr| match ip.to_canonical() {
            IpAddr::V4(ip) => ip.octets().to_vec(),
            IpAddr::V6(ip) => ip.octets().to_vec(),
        };
        let destination = octets(to.ip());
        let source = from.map(octets).filter(|source| source.len() == destination.len());
        let (family, bits) = if destination.len() == 4 { (2, 32) } else { (10, 128) };
        // `struct rtmsg`
        let source_bits = if source.is_some() { bits } else { 0 };
        let fixed =
            [&[family, bits, source_bits, 0, 0, 0, 0, 0][..], &flags.to_ne_bytes()].concat();
        let mut attributes = vec![(RTA_DST, destination)];
        attributes.extend(source.map(|source| (RTA_SRC, source)));
        if let SocketAddr::V6(scoped) = to
            && scoped.scope_id() != 0
        {
            attributes.push((RTA_OIF, scoped.scope_id().to_ne_bytes().into()));
        }
        self.ask(RTM_GETROUTE, &fixed, &attributes)
    }

    fn interface_mtu(&mut self, index: u32) -> Option<u32> {
        if let Some(known) = self.interfaces.get(&index) {
            return *known;
        }
        // `struct ifinfomsg`
        let fixed = [0, index, 0, 0].map(u32::to_ne_bytes).concat();
        let mtu = self.ask(RTM_GETLINK, &fixed, &[]).and_then(|link| number(link, IFLA_MTU));
        self.interfaces.insert(index, mtu);
        mtu
    }

    /// The attributes of the reply. Each value that is sent must take a multiple of four bytes.
    fn ask(&mut self, kind: u16, fixed: &[u8], attributes: &[(u16, Vec<u8>)]) -> Option<&[u8]> {
        let mut body = fixed.to_vec();
        for (kind, value) in attributes {
            body.extend([4 + value.len() as u16, *kind].map(u16::to_ne_bytes).concat());
            body.extend(value);
        }
        self.sequence += 1;
        let length = ((HEADER_BYTES + body.len()) as u32).to_ne_bytes();
        let kind_and_flags = [kind, NLM_F_REQUEST].map(u16::to_ne_bytes).concat();
        let request = [&length[..], &kind_and_flags, &self.sequence.to_ne_bytes(), &[0; 4], &body];
        self.socket.send(&request.concat()).ok()?;

        let read = self.socket.read(&mut self.reply).ok()?;
        let reply = NetlinkBuffer::new(&self.reply[..read]).ok()?;
        // Each `RTM_GET` is answered by the `RTM_NEW` two below it, or else by an error.
        let answers = reply.message_type() == kind - 2 && reply.sequence_number() == self.sequence;
        let attributes = HEADER_BYTES + fixed.len()..reply.length() as usize;
        self.reply.get(attributes).filter(|_| answers)
    }
}

fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    Some(NlasIterator::new(attributes).ok()?.find(|it| it.kind_bare() == kind)?.value())
}

fn number(attributes: &[u8], kind: u16) -> Option<u32> {
    parse_u32(attribute(attributes, kind)?).ok()
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn loopback_has_the_mtu_that_the_system_shows() {
        let shown = std::fs::read_to_string("/sys/class/net/lo/mtu").unwrap().trim().parse().ok();
        let mut routes = Routes::open().unwrap();
        for to in ["127.0.0.1:1", "[::ffff:127.0.0.2]:1"] {
            for from in [None, Some([127, 0, 0, 1].into())] {
                assert_eq!(routes.mtu(from, to.parse().unwrap()), shown, "{from:?} to {to}");
            }
        }
    }
}

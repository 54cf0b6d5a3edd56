//! The format of a padded packet, which is plain UDP beside a QUIC connection.
//!
//! ```text
//! mark (6) | tag (8) | number (8) | length (1) | content | MAC (16) | zeros
//! ```
//!
//! Each direction of a connection has a tag and a key of its own. The MAC covers the packet's size
//! and all that precedes the MAC, so a packet that was cut short or padded further does not pass.

use ring::hmac;

/// A QUIC long header of version 0 whose connection ID is too long. No QUIC packet begins so, and
/// a QUIC endpoint drops it without an answer: version 0 is itself an answer (RFC 8999, section 6).
const MARK: [u8; 6] = [0x80, 0, 0, 0, 0, 0xff];
const MAC_BYTES: usize = 16;
const TAG_BYTES: usize = 8;
/// The secret of one direction: its tag, then its key.
pub(super) type Secret = [u8; TAG_BYTES + 32];

/// Names one direction of one connection.
pub(super) type Tag = [u8; TAG_BYTES];

/// Whether `packet` is not for QUIC.
pub(super) fn is_padded(packet: &[u8]) -> bool {
    packet.starts_with(&MARK)
}

/// Whose packet this claims to be.
pub(super) fn tag(packet: &[u8]) -> Option<&Tag> {
    packet.strip_prefix(&MARK)?.first_chunk()
}

/// One direction of a connection. The sender seals with its copy, and the receiver opens with its own.
#[derive(Debug)]
pub(super) struct Direction {
    pub(super) tag: Tag,
    key: hmac::Key,
    /// The highest number that has been sealed, or opened.
    highest: u64,
    /// Bit `n` is set if the number `highest - n` has been opened.
    seen: u64,
}

impl Direction {
    pub(super) fn new(secret: &Secret) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &secret[TAG_BYTES..]);
        Self { tag: std::array::from_fn(|index| secret[index]), key, highest: 0, seen: 0 }
    }

    fn mac(&self, size: usize, head: &[u8]) -> [u8; MAC_BYTES] {
        let mut context = hmac::Context::with_key(&self.key);
        context.update(&(size as u64).to_be_bytes());
        context.update(head);
        let whole = context.sign();
        std::array::from_fn(|index| whole.as_ref()[index])
    }

    /// A UDP payload of `size` bytes, unless `content` does not fit.
    pub(super) fn seal(&mut self, content: &[u8], size: usize) -> Option<Vec<u8>> {
        let length = [u8::try_from(content.len()).ok()?];
        self.highest += 1;
        let number = self.highest.to_be_bytes();
        let mut packet = [&MARK[..], &self.tag, &number, &length, content].concat();
        packet.extend(self.mac(size, &packet));
        (packet.len() <= size).then(|| {
            packet.resize(size, 0);
            packet
        })
    }

    /// The content of `packet`, if it is genuine and no replay.
    pub(super) fn open<'a>(&mut self, packet: &'a [u8]) -> Option<&'a [u8]> {
        let (number, rest) = packet.get(MARK.len() + TAG_BYTES..)?.split_first_chunk()?;
        let (length, rest) = rest.split_first()?;
        let (content, rest) = rest.split_at_checked(usize::from(*length))?;
        let expected = self.mac(packet.len(), &packet[..packet.len() - rest.len()]);
        // Compared as numbers, so that the time taken does not tell how many bytes were right.
        let is_genuine = u128::from_ne_bytes(*rest.first_chunk()?) == u128::from_ne_bytes(expected);
        (is_genuine && self.is_new(u64::from_be_bytes(*number))).then_some(content)
    }

    fn is_new(&mut self, number: u64) -> bool {
        let shifted = |bits: u64, by: u64| if by < 64 { bits << by } else { 0 };
        if number > self.highest {
            (self.seen, self.highest) = (shifted(self.seen, number - self.highest), number);
        }
        let bit = shifted(1, self.highest - number);
        let is_new = !self.seen & bit != 0;
        self.seen |= bit;
        is_new
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Instant;

    use super::*;

    const SECRET: Secret = [7; 40];

    #[test]
    fn a_packet_opens_once_in_any_order() {
        let (mut sealer, mut opener) = (Direction::new(&SECRET), Direction::new(&SECRET));
        let packets: Vec<_> = (0..70).map(|it| sealer.seal(&[it], 100).unwrap()).collect();
        assert!(packets.iter().all(|it| it.len() == 100 && tag(it) == Some(&opener.tag)));
        for (index, opens) in [(1, true), (0, true), (1, false), (69, true), (0, false), (9, true)]
        {
            assert_eq!(opener.open(&packets[index]), opens.then_some(&[index as u8][..]));
        }
        assert_eq!(sealer.seal(&[0; 70], 100), None);
    }

    #[test]
    fn a_changed_cut_or_lengthened_packet_does_not_open() {
        let packet = Direction::new(&SECRET).seal(b"ping", 100).unwrap();
        let mut opener = Direction::new(&SECRET);
        for index in 0..packet.iter().rposition(|byte| *byte != 0).unwrap() {
            let mut changed = packet.clone();
            changed[index] ^= 1;
            assert_eq!(opener.open(&changed), None, "byte {index}");
        }
        assert!((0..packet.len()).all(|end| opener.open(&packet[..end]).is_none()));
        assert_eq!(opener.open(&[&packet[..], &[0]].concat()), None);
        assert_eq!(Direction::new(&[8; 40]).open(&packet), None);
        assert_eq!(opener.open(&packet), Some(&b"ping"[..]));
    }

    /// As when a released daemon has taken over the port.
    #[test]
    fn plain_quic_does_not_answer_one() {
        let mut config = quinn_proto::EndpointConfig::default();
        // Any connection ID passes for one that this generator made.
        config.cid_generator(|| Box::new(quinn_proto::RandomConnectionIdGenerator::new(8)));
        let mut endpoint = quinn_proto::Endpoint::new(Arc::new(config), None, false, None);
        let mut is_answered = |packet: &[u8]| {
            let from = ([127, 0, 0, 1], 9).into();
            endpoint.handle(Instant::now(), from, None, None, packet.into(), &mut vec![]).is_some()
        };
        let packet = Direction::new(&SECRET).seal(b"ping", 1400).unwrap();
        assert!(!is_answered(&packet));
        assert!(is_answered(&packet[1..]), "without the mark it draws a stateless reset");
    }
}

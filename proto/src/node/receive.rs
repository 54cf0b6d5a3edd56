//! Where everything from a peer comes in. Nothing is believed before it has been checked, and a
//! frame that no honest node would send ends the link.

use std::net::SocketAddr;

use infer::Name;

use super::{Node, Output};
use crate::wire::{Datagram, Farewell, Message};
use crate::{LinkId, Time};

pub(super) fn bad_message(cause: impl ToString) -> Farewell {
    Farewell::BadMessage(cause.to_string())
}

impl Node {
    /// A frame has arrived on a link's stream.
    pub fn handle_frame(&mut self, now: Time, id: LinkId, bytes: &[u8]) {
        self.advance(now);
        let Some(link) = self.links.get(id) else { return };
        let Some((peer, address)) = link.peer.clone() else { return };
        let is_open = link.is_open();
        self.links.touch(self.now, id);
        let handled = Message::decode(bytes).map_err(bad_message).and_then(|message| {
            if is_open {
                self.handle_message(id, &peer, message)
            } else {
                self.handle_first_message(id, &peer, address, message)
            }
        });
        if let Err(reason) = handled {
            self.hang_up(id, reason);
        }
    }

    /// A datagram has arrived on a link.
    pub fn handle_datagram(&mut self, now: Time, id: LinkId, bytes: &[u8]) {
        self.advance(now);
        // A datagram can overtake the greeting; it is then as good as lost.
        let open = self.links.get(id).filter(|link| link.is_open());
        let Some(peer) = open.and_then(|link| link.name().cloned()) else { return };
        self.links.touch(self.now, id);
        let handled = Datagram::decode(bytes).and_then(|datagram| {
            match datagram {
                Datagram::Swim(packet) => {
                    self.membership.handle_packet(self.now, &peer, &packet)?
                }
                Datagram::Ping(sequence) => {
                    self.output(Output::Datagram {
                        link: id,
                        bytes: Datagram::Pong(sequence).encode(),
                    });
                }
                Datagram::Pong(sequence) => {
                    self.prober
                        .iter_mut()
                        .for_each(|prober| prober.handle_pong(self.now, &peer, sequence));
                }
            }
            Ok(())
        });
        self.follow_membership();
        if let Err(error) = handled {
            self.hang_up(id, bad_message(error));
        }
    }

    fn handle_first_message(
        &mut self,
        id: LinkId,
        peer: &Name,
        address: SocketAddr,
        message: Message,
    ) -> Result<(), Farewell> {
        match message {
            Message::Hello(hello) => self.handle_hello(id, peer, address, hello),
            Message::Visit => {
                let namesake = self.membership.get(peer).cloned();
                self.links.post(id, &Message::Members(namesake.into_iter().collect()));
                Ok(())
            }
            _ => Err(bad_message("no greeting")),
        }
    }

    fn handle_message(
        &mut self,
        id: LinkId,
        peer: &Name,
        message: Message,
    ) -> Result<(), Farewell> {
        match message {
            Message::Hello(_) | Message::Visit => return Err(bad_message("a second greeting")),
            Message::Check => self.links.post(id, &Message::Checked),
            Message::Checked => self.links.handle_checked(id),
            Message::Members(records) => {
                records.into_iter().for_each(|record| self.membership.merge(self.now, record));
                self.follow_membership();
            }
            Message::Digest { members, verdicts } => self.handle_digest(id, members, verdicts),
            Message::Namesake(address) => {
                self.note_refusal(
                    address.to_string(),
                    &Farewell::DuplicateName(address).to_string(),
                );
            }
            Message::Progress(progress) => self.handle_progress(id, progress),
            Message::Parcel(epoch, parcel) => self.handle_parcel(id, epoch, &parcel)?,
            Message::Score { sequence, value } => self.handle_score(id, peer, sequence, value)?,
            Message::Note(note) => self.handle_note(id, peer, note)?,
            Message::Verdicts(verdicts) => self.handle_verdicts(verdicts)?,
            Message::Ask { about, detail } => self.handle_ask(id, about, detail),
            Message::Answer(about, answer) => {
                self.handle_answer(peer, &about, answer.map(|answer| *answer))?
            }
        }
        Ok(())
    }
}

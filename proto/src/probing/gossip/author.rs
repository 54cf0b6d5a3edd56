//! This node's own reports: their numbers, their signature, and the last one.

use std::sync::Arc;

use super::opened::Opened;
use crate::time::{GOODBYE, OUTBIDDING_GAP};
use crate::wire::Keys;
use crate::wire::{Content, Envelope, Identity, Parting, Signed};
use crate::{Time, is_ahead};

#[derive(Debug)]
pub(crate) struct Author {
    pub(crate) keys: Arc<dyn Keys>,
    /// The last report's identity, generation and sequence number.
    last: Option<(Identity, u64, u64)>,
    /// The generation of another process's report in our name, such as one from before a clock
    /// was set back.
    rival: Option<u64>,
    outbid_after: Time,
    parting: Option<Parting>,
    /// Until when the node waits to leave, if it does.
    pub(crate) waits_until: Option<Time>,
}

impl Author {
    pub(crate) fn new(keys: Arc<dyn Keys>) -> Self {
        let (last, rival, outbid_after, parting, waits_until) = Default::default();
        Self { keys, last, rival, outbid_after, parting, waits_until }
    }

    pub(crate) fn handle_rival(&mut self, generation: u64) {
        self.rival = Some(generation);
    }

    /// A node that was told to leave for good still does so if it gets a signal afterwards.
    pub(crate) fn part(&mut self, now: Time, parting: Parting) {
        self.parting = self.parting.filter(|it| *it == Parting::ForGood).or(Some(parting));
        self.waits_until.get_or_insert(now + GOODBYE);
    }

    /// Whether we must publish again, because the latest report in our name has an old identity or
    /// is another process's.
    pub(crate) fn is_misrepresented(&self, now: Time, identity: &Identity) -> bool {
        self.last.as_ref().is_some_and(|(signed, ..)| signed != identity)
            || (self.rival.is_some() && now >= self.outbid_after)
    }

    /// The next report, with numbers that beat any other in our name.
    pub(crate) fn sign(
        &mut self,
        now: Time,
        identity: &Identity,
        urgent: bool,
        body: Vec<u8>,
    ) -> Option<Opened> {
        let (mut generation, sequence) = match self.last {
            Some((_, generation, sequence)) => (generation, sequence + 1),
            None => (identity.generation, 0),
        };
        if let Some(rival) = self.rival.take().filter(|rival| !is_ahead(generation, *rival)) {
            (generation, self.outbid_after) = (rival.wrapping_add(1), now + OUTBIDDING_GAP);
        }
        self.last = Some((identity.clone(), generation, sequence));
        let (identity, parting) = (identity.clone(), self.parting);
        let content = Content { identity, generation, sequence, urgent, parting, body };
        let report = Signed::new(&content, &*self.keys)?;
        let certificate = Some(self.keys.certificate().to_vec());
        Opened::new(Envelope { report, twin: None, certificate, age_ms: 0 })
    }
}

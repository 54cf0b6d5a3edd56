//! The last few connections that were refused, for `status` to show.

use crate::Time;
use crate::api::control::Refusal;
use crate::time::REFUSAL_SHOWN;

const KEPT: usize = 16;
/// A peer's words can be of any length.
const REASON_CHARACTERS: usize = 600;

#[derive(Debug, Default)]
pub(crate) struct Refusals {
    recent: Vec<(Time, Refusal)>,
    /// How many there have been since the start.
    pub(crate) total: u64,
}

impl Refusals {
    /// Returns the entry if it is news, so that each trouble is logged once.
    pub(crate) fn add(&mut self, now: Time, peer: String, reason: &str) -> Option<Refusal> {
        self.total += 1;
        let reason = infer::printable(&reason.chars().take(REASON_CHARACTERS).collect::<String>());
        let refusal = Refusal { peer, reason };
        let is_news = !self.shown(now).any(|shown| *shown == refusal);
        self.recent.retain(|(_, old)| *old != refusal);
        if self.recent.len() == KEPT {
            self.recent.remove(0);
        }
        self.recent.push((now, refusal.clone()));
        is_news.then_some(refusal)
    }

    pub(crate) fn clear(&mut self, peer: &str) {
        self.recent.retain(|(_, refusal)| refusal.peer != peer);
    }

    pub(crate) fn shown(&self, now: Time) -> impl Iterator<Item = &Refusal> {
        self.recent
            .iter()
            .filter(move |(at, _)| now < *at + REFUSAL_SHOWN)
            .map(|(_, refusal)| refusal)
    }
}

//! Telling score neighbours our beliefs, whenever they have moved.

use std::collections::BTreeMap;

use infer::{Method, Name};

use crate::transport::{Topic, Transport};
use crate::wire::{Belief, CloseReason, Message, Route};

/// Whether a message in the outbox is a belief.
pub(crate) fn is_belief(topic: &Topic) -> bool {
    matches!(topic, Topic::Belief(_))
}

/// Refuses what no honest node would send.
pub(crate) fn check_belief(belief: &Belief, method: &Method) -> Result<(), CloseReason> {
    let fits = |probabilities: &Vec<f64>| {
        probabilities.len() == method.message_len() && probabilities.iter().all(|it| it.is_finite())
    };
    let mut levels = belief.given.into_iter().chain(belief.received);
    match levels.all(|level| method.has_level(level)) && belief.probabilities.iter().all(fits) {
        true => Ok(()),
        false => Err(CloseReason::bad_message("an impossible score or belief")),
    }
}

/// The last belief for each recipient by each route, in one epoch.
#[derive(Debug, Default)]
pub(crate) struct SentBeliefs(BTreeMap<(Name, Route), Belief>);

impl SentBeliefs {
    /// Records `belief` as the last, unless it is empty or much like the last. Returns whether it did.
    pub(crate) fn record(&mut self, recipient: &Name, belief: &Belief, method: &Method) -> bool {
        let differs = |last: &Belief| {
            let has_moved = match (&last.probabilities, &belief.probabilities) {
                (Some(old), Some(new)) => method.message_moved(old, new),
                (old, new) => old.is_some() != new.is_some(),
            };
            has_moved || (last.given, last.received) != (belief.given, belief.received)
        };
        let key = (recipient.clone(), belief.route.clone());
        let has_content =
            belief.given.or(belief.received).is_some() || belief.probabilities.is_some();
        let is_news = has_content && self.0.get(&key).is_none_or(differs);
        if is_news {
            self.0.insert(key, belief.clone());
        }
        is_news
    }

    /// Sends `belief` if it is worth recording.
    pub(crate) fn send(
        &mut self,
        to: &Name,
        belief: Belief,
        method: &Method,
        over: &mut Transport,
    ) {
        if self.record(to, &belief, method) {
            let topic = Topic::Belief(belief.route.clone());
            over.outbox_mut().insert(topic, to.clone(), Message::Belief(belief));
        }
    }
}

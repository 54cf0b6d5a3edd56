//! The small pings to one member: which were answered, and how quickly.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Time;
use crate::time::LINK_SET_UP;

/// The round trips whose median is the time now. One stall of either end cannot move it.
const SAMPLES: usize = 15;
const LEAST_SAMPLES: usize = 3;
/// How many lost pings are remembered, so that an answer after the timeout can show as delay.
const OVERDUE: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Ping {
    sequence: u16,
    sent: Time,
    answered: bool,
}

#[derive(Debug, Default)]
pub(super) struct Pings {
    /// Oldest first.
    pending: VecDeque<Ping>,
    /// The latest of the current run of lost pings, oldest first.
    overdue: VecDeque<Ping>,
    /// In milliseconds, oldest first.
    round_trips: VecDeque<f32>,
    /// When a link was first found to be lacking.
    dialled_at: Option<Time>,
}

/// How an answer came.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Pong {
    Timely,
    /// After its ping was counted as lost.
    Late,
    Unasked,
}

impl Pings {
    pub(super) fn send(&mut self, now: Time, sequence: u16) {
        self.pending.push_back(Ping { sequence, sent: now, answered: false });
    }

    /// A ping could not be sent. It will count as lost, unless a first link is still being set up.
    pub(super) fn handle_no_link(&mut self, now: Time, sequence: u16) {
        if !self.has_answered() && now < *self.dialled_at.get_or_insert(now) + LINK_SET_UP {
            self.pending.retain(|ping| ping.sequence != sequence);
        }
    }

    /// Call [`Self::settle`] first, so that no pending ping is past its timeout. While we
    /// `are_late` ourselves, a round trip slower than the median is ignored, since the wait may be
    /// ours.
    pub(super) fn handle_pong(&mut self, now: Time, sequence: u16, are_late: bool) -> Pong {
        let awaits = |ping: &Ping| ping.sequence == sequence && !ping.answered;
        let pending = self.pending.iter_mut().map(|ping| (ping, Pong::Timely));
        let overdue = self.overdue.iter_mut().map(|ping| (ping, Pong::Late));
        let Some((ping, pong)) = pending.chain(overdue).find(|(ping, _)| awaits(ping)) else {
            return Pong::Unasked;
        };
        ping.answered = true;
        let ms = now.saturating_sub(ping.sent).as_secs_f32() * 1e3;
        if are_late && self.has_answered() && self.median_ms().is_none_or(|median| ms > median) {
            return pong;
        }
        if self.round_trips.len() == SAMPLES {
            self.round_trips.pop_front();
        }
        self.round_trips.push_back(ms);
        pong
    }

    /// Whether the oldest ping was answered, once that is known. Results thus keep their order.
    pub(super) fn settle(&mut self, now: Time, timeout: Duration) -> Option<bool> {
        let ping = *self.pending.front()?;
        if ping.answered {
            self.overdue.clear();
        } else if now >= ping.sent + timeout {
            if self.overdue.len() == OVERDUE {
                self.overdue.pop_front();
            }
            self.overdue.push_back(ping);
        } else {
            return None;
        }
        self.pending.pop_front();
        Some(ping.answered)
    }

    pub(super) fn discard_pending(&mut self) {
        self.pending.retain(|ping| ping.answered);
        self.overdue.clear();
    }

    pub(super) fn has_answered(&self) -> bool {
        !self.round_trips.is_empty()
    }

    /// Whether there are enough round trips for their median to be remembered as the usual one.
    pub(super) fn is_representative(&self) -> bool {
        self.round_trips.len() > SAMPLES / 3
    }

    pub(super) fn median_ms(&self) -> Option<f32> {
        let mut sorted = [0.0; SAMPLES];
        let sorted = &mut sorted[..self.round_trips.len()];
        sorted.iter_mut().zip(&self.round_trips).for_each(|(slot, time)| *slot = *time);
        sorted.sort_unstable_by(f32::total_cmp);
        (sorted.len() >= LEAST_SAMPLES).then(|| sorted[(sorted.len() - 1) / 2])
    }
}

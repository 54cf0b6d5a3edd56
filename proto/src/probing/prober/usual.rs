//! The usual round-trip time to each member, against which delay is judged.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;
use infer::diagnosis::RoundTrip;
use serde::{Deserialize, Serialize};

use crate::time::{USUAL_DRIFT, USUAL_PROBATION};
use crate::{Time, limits};

/// Usual round-trip times, to be kept across restarts. Otherwise a standing delay would become usual.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct UsualTimes {
    milliseconds: BTreeMap<Name, f32>,
    /// The members whose usual time was first measured less than [`USUAL_PROBATION`] ago, and when.
    #[serde(skip)]
    recent: Vec<(Name, Time)>,
}

impl UsualTimes {
    pub(super) fn get(&self, name: &Name) -> Option<f32> {
        self.milliseconds.get(name).copied().filter(|usual| usual.is_finite() && *usual >= 0.0)
    }

    /// Moves the usual time towards the round trip `now_ms`, which has held for `elapsed`. A rise
    /// is ignored if it is large enough to be a delay, or if the path is `suspect`.
    pub(super) fn learn(
        &mut self,
        now: Time,
        name: &Name,
        now_ms: f32,
        elapsed: Duration,
        suspect: bool,
    ) {
        self.recent.retain(|(_, at)| now < *at + USUAL_PROBATION);
        if suspect && self.is_recent_and_long(name) {
            self.forget(name);
        }
        let learned = match self.get(name) {
            None if suspect && exceeds(now_ms, 0.0) => return,
            None => {
                self.recent.push((name.clone(), now));
                now_ms
            }
            // The path is now so much faster that the stored time must have included a delay.
            Some(usual) if exceeds(usual, now_ms) => now_ms,
            Some(usual) if exceeds(now_ms, usual) || (suspect && now_ms > usual) => return,
            Some(usual) => {
                usual + (now_ms - usual) * elapsed.div_duration_f32(USUAL_DRIFT).min(1.0)
            }
        };
        if let Some(usual) = self.milliseconds.get_mut(name) {
            *usual = learned;
        } else if self.milliseconds.len() < limits::MEMBERS {
            self.milliseconds.insert(name.clone(), learned);
        }
    }

    fn is_recent_and_long(&self, name: &Name) -> bool {
        self.recent.iter().any(|(recent, _)| recent == name)
            && self.get(name).is_some_and(|usual| exceeds(usual, 0.0))
    }

    pub(super) fn forget(&mut self, name: &Name) {
        self.milliseconds.remove(name);
    }
}

/// Whether `now_ms` would be a delay on a path that usually takes `usual_ms`.
fn exceeds(now_ms: f32, usual_ms: f32) -> bool {
    RoundTrip { now_ms, usual_ms: Some(usual_ms) }.delay_ms().is_some()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    fn usual_after(times: &[(f32, bool)]) -> Option<f32> {
        let mut usual = UsualTimes::default();
        for &(now_ms, suspect) in times {
            usual.learn(Time::ZERO, &name("peer"), now_ms, USUAL_DRIFT, suspect);
        }
        usual.get(&name("peer"))
    }

    #[test]
    fn drift_becomes_usual_and_a_delay_does_not() {
        assert_eq!(usual_after(&[(1.0, false), (4.0, false), (54.0, false)]), Some(4.0));
    }

    #[test]
    fn a_suspect_path_has_no_usual_time_until_it_is_quick() {
        assert_eq!(usual_after(&[(50.0, true)]), None);
        assert_eq!(usual_after(&[(50.0, false), (50.0, true)]), None);
        assert_eq!(usual_after(&[(50.0, true), (1.0, true)]), Some(1.0));
    }
}

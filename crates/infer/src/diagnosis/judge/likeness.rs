//! Hosts that have been slow for as long as anyone has measured them.
//!
//! Such a host's usual round-trip times already include the delay. So it is compared with the hosts
//! that have exactly the same labels, if those are close to each other. Without labels, a slow host
//! cannot be told from a distant one. Liars could copy a distant host's labels to make it look
//! slow, so the hosts compared with must be more than a fifth of the running members.

use std::collections::BTreeMap;

use super::case::Case;
use super::words;
use crate::diagnosis::RoundTrip;
use crate::diagnosis::paths::{PathData, Room};
use crate::diagnosis::table::LEAST_DELAY_MS;

/// Hosts are close if the round trip between them is shorter than this.
const CLOSE_MS: f32 = LEAST_DELAY_MS / 3.0;

/// The hosts that have always been slow, each with its delay in milliseconds. A slow host delays
/// all its paths, so the delay is estimated from the fastest one.
pub(super) fn standing_delays(
    room: &Room,
    paths: &[PathData],
    case: &mut Case,
) -> BTreeMap<usize, f32> {
    let usual = |time: RoundTrip| time.usual_ms.unwrap_or(time.now_ms);
    let times = || paths.iter().filter_map(|path| Some((path, usual(path.round_trip?))));
    let are_alike = |path: &PathData| {
        let labels = |host: usize| room.hosts[host].labels.filter(|labels| !labels.is_empty());
        labels(path.tester).filter(|ours| Some(*ours) == labels(path.subject))
    };
    if !times().any(|(path, usual)| usual >= LEAST_DELAY_MS && are_alike(path).is_some()) {
        return BTreeMap::new();
    }
    let mut shortest = vec![f32::INFINITY; room.hosts.len()];
    for (path, usual) in times() {
        [path.tester, path.subject]
            .into_iter()
            .for_each(|end| shortest[end] = shortest[end].min(usual));
    }
    let is_remote = |host: usize| shortest[host] >= LEAST_DELAY_MS;
    // For each set of labels, the longest time among its hosts that are not remote.
    let mut spread = BTreeMap::new();
    let mut remote = BTreeMap::new();
    for (path, usual) in times() {
        let Some(labels) = are_alike(path) else { continue };
        let ends = [path.tester, path.subject];
        remote.extend(ends.into_iter().filter(|end| is_remote(*end)).map(|end| (end, labels)));
        if !ends.into_iter().any(is_remote) {
            let longest = spread.entry(labels).or_insert(usual);
            *longest = usual.max(*longest);
        }
    }
    let delay = |(host, labels)| {
        let spread = spread.get(labels).filter(|spread| **spread < CLOSE_MS)?;
        let added_ms = shortest[host] - spread;
        let is_alike =
            |other: &usize| room.hosts[*other].labels == Some(labels) && !is_remote(*other);
        if (0..room.hosts.len()).filter(is_alike).count() * 5 <= room.running {
            case.warnings.push(words::always_slow(room.name(host), added_ms));
            return None;
        }
        Some((host, added_ms))
    };
    remote.into_iter().filter_map(delay).collect()
}

//! A suspect's *panel*: the testers that give second opinions on it, and then vote. Every node
//! computes the same panels from the same table.

use crate::diagnosis::paths::Room;

/// The panel's size on each side of a suspect in the ring: 4 steady testers and 12 more. If a fifth
/// of all members lie, the chance that they are 60% of a panel is below one in a million.
const SIDE: usize = 16;

/// The testers of one check, in the order of the ring on which they choose their subjects.
pub(super) struct Panels {
    ring: Vec<usize>,
    /// For each host, its position in `ring`, as a range that is empty if it is not a tester.
    places: Vec<std::ops::Range<usize>>,
}

impl Panels {
    pub(super) fn new(room: &Room, testers: &[usize]) -> Self {
        let hosts = 0..room.hosts.len();
        let mut order: Vec<_> = hosts.map(|host| (room.name(host).stable_hash(0), host)).collect();
        order.sort_unstable();
        let (mut ring, mut places) = (Vec::new(), vec![0..0; order.len()]);
        for (_, host) in order {
            let start = ring.len();
            ring.extend(testers.binary_search(&host).is_ok().then_some(host));
            places[host] = start..ring.len();
        }
        Self { ring, places }
    }

    /// The panel of `suspect`: the testers nearest to it in the ring, sorted.
    pub(super) fn of(&self, suspect: usize) -> Vec<usize> {
        let place = &self.places[suspect];
        let clockwise = || self.ring[place.end..].iter().chain(&self.ring[..place.start]).copied();
        let mut panel: Vec<_> =
            clockwise().take(SIDE).chain(clockwise().rev().take(SIDE)).collect();
        panel.sort_unstable();
        panel.dedup();
        panel
    }

    /// Whether `tester` is on the panel of `suspect`.
    pub(super) fn has(&self, suspect: usize, tester: usize) -> bool {
        let (ours, theirs, all) = (&self.places[suspect], &self.places[tester], self.ring.len());
        let is_near = |from: usize, to: usize| (to + all - from) % all < SIDE;
        tester != suspect
            && !theirs.is_empty()
            && (is_near(ours.end, theirs.start) || is_near(theirs.end, ours.start))
    }
}

//! Who gives a second opinion on whom. Every node works it out from the same table.

use super::room::Room;

/// The testers on each side of a suspect: its 4 steady ones and 12 more. If a fifth of all members
/// lie, they are 60% of a panel less than once in a million.
const SIDE: usize = 16;

/// The testers of one check, in the order of the ring on which they choose their subjects.
pub(super) struct Panels<'r> {
    room: &'r Room<'r>,
    ring: Vec<(u64, usize)>,
}

impl<'r> Panels<'r> {
    pub(super) fn new(room: &'r Room<'r>, testers: &[usize]) -> Self {
        let mut ring: Vec<_> = testers.iter().map(|host| place(room, *host)).collect();
        ring.sort_unstable();
        Self { room, ring }
    }

    /// The testers nearest to `suspect`, in order.
    pub(super) fn of(&self, suspect: usize) -> Vec<usize> {
        let place = place(self.room, suspect);
        let before = &self.ring[..self.ring.partition_point(|other| *other < place)];
        let after = &self.ring[self.ring.partition_point(|other| *other <= place)..];
        let clockwise = || after.iter().chain(before).map(|(_, host)| *host);
        let mut panel: Vec<_> =
            clockwise().take(SIDE).chain(clockwise().rev().take(SIDE)).collect();
        panel.sort_unstable();
        panel.dedup();
        panel
    }
}

fn place(room: &Room, host: usize) -> (u64, usize) {
    (room.name(host).stable_hash(0), host)
}

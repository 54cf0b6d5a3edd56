//! Whom a node tests, by their places on the ring.

use std::collections::BTreeMap;

use infer::Name;
use infer::diagnosis::{Member, Presence, Role};

/// The most members that are down which one check tests. It bounds the size of the report.
const MOST_DOWN: usize = 128;

/// The other members that run or are down, clockwise from this node in the order of
/// [`crate::cluster::ring::neighbours`].
#[derive(Debug, Default)]
pub(super) struct Ring {
    places: Vec<Place>,
    origin: u64,
}

#[derive(Debug)]
struct Place {
    /// Clockwise from this node.
    distance: u64,
    name: Name,
    member: Member,
}

impl Ring {
    pub(super) fn new(myself: &Name, members: impl Iterator<Item = (Name, Member)>) -> Self {
        let origin = myself.stable_hash(0);
        let mut places: Vec<Place> = members
            .filter(|(name, member)| {
                name != myself && !matches!(member.presence, Presence::Stopped(_))
            })
            .map(|(name, member)| {
                let distance = name.stable_hash(0).wrapping_sub(origin);
                Place { distance, name, member }
            })
            .collect();
        places.sort_unstable_by(|a, b| (a.distance, &a.name).cmp(&(b.distance, &b.name)));
        Self { places, origin }
    }

    pub(super) fn get(&self, name: &Name) -> Option<Member> {
        let key = (name.stable_hash(0).wrapping_sub(self.origin), name);
        let index = self.places.binary_search_by(|place| (place.distance, &place.name).cmp(&key));
        Some(self.places[index.ok()?].member)
    }

    pub(super) fn runs(&self, name: &Name) -> bool {
        self.get(name).is_some_and(|member| member.presence == Presence::Running)
    }

    /// How many members publish reports, this node included.
    pub(super) fn reporters(&self) -> usize {
        1 + self.places.iter().filter(|place| place.runs() && place.member.can_report).count()
    }

    /// The `peers` nearest running members, and those among them that are down. A member that is
    /// down thus has as many testers as any other.
    pub(super) fn subjects(&self, peers: usize) -> BTreeMap<Name, Role> {
        let mut subjects = BTreeMap::new();
        let sides: [&mut dyn Iterator<Item = &Place>; 2] =
            [&mut self.places.iter(), &mut self.places.iter().rev()];
        for side in sides {
            let (mut running, mut down) = (0, 0);
            for place in side {
                if running == peers.div_ceil(2) {
                    break;
                } else if place.runs() {
                    running += 1;
                    subjects.insert(place.name.clone(), Role::Steady);
                } else if down < MOST_DOWN / 2 {
                    down += 1;
                    subjects.insert(place.name.clone(), Role::Down);
                }
            }
        }
        subjects
    }

    /// The running members that follow `last`, once round the ring, less those whose own roving
    /// test visits this node. One end of each pair is enough, and halves the handshakes.
    pub(super) fn tour(&self, last: Option<&Name>) -> impl Iterator<Item = &Name> {
        let from = last.map_or(0, |name| name.stable_hash(0).wrapping_sub(self.origin));
        let (before, after) =
            self.places.split_at(self.places.partition_point(|place| place.distance <= from));
        // The peer sees the negation of our distance. The two differ in the bit above the lowest
        // one that is set, so that bit decides which of us makes the visit.
        let is_ours = |place: &Place| {
            let bit = place.distance.trailing_zeros() + 1;
            place.distance.checked_shr(bit).is_none_or(|rest| rest & 1 == 0)
        };
        (after.iter().chain(before))
            .filter(move |place| place.runs() && (is_ours(place) || !place.member.can_report))
            .map(|place| &place.name)
    }
}

impl Place {
    fn runs(&self) -> bool {
        self.member.presence == Presence::Running
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(count: usize) -> Vec<Name> {
        (0..count).map(|index| crate::testing::name(&format!("node{index}"))).collect()
    }

    /// The ring of node `index`, when only the first `running` run.
    fn ring(names: &[Name], index: usize, running: usize) -> Ring {
        let members = names.iter().enumerate().map(|(index, name)| {
            let presence = if index < running { Presence::Running } else { Presence::Down };
            (name.clone(), Member { presence, can_report: true })
        });
        Ring::new(&names[index], members)
    }

    #[test]
    fn the_dead_take_no_place_from_the_living_and_have_as_many_testers() {
        let names = names(120);
        let all: Vec<_> = (0..20).map(|index| ring(&names, index, 20).subjects(8)).collect();
        let mut nearest = crate::cluster::ring::neighbours(&names[0], names[1..20].iter(), 8);
        nearest.sort();
        let steady = all[0].iter().filter(|(_, role)| **role == Role::Steady);
        assert!(steady.map(|(name, _)| name).eq(&nearest));
        for name in &names {
            assert_eq!(all.iter().filter(|subjects| subjects.contains_key(name)).count(), 8);
        }
    }

    #[test]
    fn each_pair_is_on_the_tour_of_exactly_one_end() {
        let names = names(30);
        let visits = |a: usize, b: usize| ring(&names, a, 30).tour(None).any(|to| *to == names[b]);
        assert!((1..30).all(|other| visits(0, other) != visits(other, 0)));
    }
}

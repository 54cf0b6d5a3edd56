//! A node's nearest members, which every node can work out from its member list.

use infer::Name;

/// The nearest to `myself` on a ring ordered by hash, half on each side.
///
/// This makes nearness mutual, so every node is watched by exactly as many as it watches. When a
/// member comes or goes, each of its neighbours changes one peer, and no other node changes any.
pub(crate) fn neighbours<'a>(
    myself: &Name,
    others: impl Iterator<Item = &'a Name>,
    count: usize,
) -> Vec<Name> {
    let origin = myself.stable_hash(0);
    let mut ring: Vec<_> =
        others.map(|name| (name.stable_hash(0).wrapping_sub(origin), name)).collect();
    let side = count.div_ceil(2);
    if let Some(between) = ring.len().checked_sub(2 * side).filter(|between| *between > 0) {
        ring.select_nth_unstable(side);
        ring[side..].select_nth_unstable(between - 1);
        ring.drain(side..side + between);
    }
    ring.sort_unstable();
    ring.into_iter().map(|(_, name)| name.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mesh(size: usize) -> Vec<Vec<Name>> {
        let names: Vec<Name> =
            (0..size).map(|index| crate::testing::name(&format!("node{index}"))).collect();
        names
            .iter()
            .map(|me| neighbours(me, names.iter().filter(|other| *other != me), 8))
            .collect()
    }

    #[test]
    fn every_node_is_tested_by_as_many_as_it_tests() {
        for size in [2, 5, 9, 10, 100] {
            let mesh = mesh(size);
            for (index, tested) in mesh.iter().enumerate() {
                let me = crate::testing::name(&format!("node{index}"));
                assert_eq!(tested.len(), 8.min(size - 1));
                assert_eq!(mesh.iter().filter(|theirs| theirs.contains(&me)).count(), tested.len());
            }
        }
    }

    #[test]
    fn a_new_member_moves_only_its_own_testers() {
        assert_eq!(mesh(100).iter().zip(mesh(101)).filter(|(old, new)| **old != *new).count(), 8);
    }
}

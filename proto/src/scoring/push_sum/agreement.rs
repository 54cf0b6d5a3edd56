//! How far a node and its neighbours agree on the totals.

use super::neighbours::Told;
use super::sums::Sums;
use crate::wire::Epoch;

#[derive(Clone, Copy, Debug)]
pub(super) struct Agreement {
    /// The number of nodes, if it is whole and every neighbour has the same. Changing scores do not
    /// disturb that.
    pub(super) counted: Option<usize>,
    /// Whether the same holds of all the totals.
    pub(super) is_full: bool,
    pub(super) has_neighbours: bool,
}

impl Agreement {
    pub(super) fn new(epoch: Epoch, sums: &Sums, neighbours: impl Iterator<Item = Told>) -> Self {
        let (counted, is_full) = (sums.headcount.map(|it| it as usize), sums.census.is_some());
        let (mut agreement, digest) =
            (Self { counted, is_full, has_neighbours: false }, sums.digest());
        for (progress, detail) in neighbours {
            let is_current = progress.epoch == epoch;
            let has_totals = is_current && is_full && progress.totals == digest;
            // A peer of an earlier release tells its count only as part of its totals.
            let has_count =
                detail.map_or(has_totals, |it| is_current && Some(it.counted as usize) == counted);
            agreement.counted.take_if(|_| !has_count);
            agreement.is_full &= has_totals;
            agreement.has_neighbours = true;
        }
        agreement
    }
}

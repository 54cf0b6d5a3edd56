//! Whether times depend on where the nodes are.
//!
//! A slow host adds the same to all its times, and noise is no more alike for one pair of nodes than
//! for another. Only distance makes a node's times resemble those of its nearest neighbour.

use super::cuts::median;
use crate::Table;
use crate::values::FAILED;

pub(crate) const WARNING: &str = "these times look like geography: nodes that are near each other \
    have similar times to the rest. A far node cannot be told from a slow one, so a sound node may \
    be blamed and a fault missed; give an earlier file as --baseline";

/// Only the times among this many of the first nodes are looked at.
const MOST_NODES: usize = 128;
/// The fewest third nodes over which to compare two nodes.
const LEAST_COMMON: usize = 3;
/// Near nodes must differ by less than this share of what any two do.
const ALIKE: f64 = 0.4;
/// Any two must differ by more than this share of the median time.
const MATERIAL: f64 = 0.1;

pub(crate) fn explains(table: &Table) -> bool {
    let nodes = table.names.len().min(MOST_NODES);
    let mut times = vec![vec![None; nodes]; nodes];
    for (from, to, value) in table.rows() {
        let (from, to) = (from as usize, to as usize);
        if from.max(to) < nodes && value != FAILED {
            times[from][to] = Some(value);
            times[to][from].get_or_insert(value);
        }
    }
    let (mut near, mut any) = (0.0, 0.0);
    let mut compared = 0.0;
    for own in &times {
        let others = own.iter().zip(&times);
        let others: Vec<(f64, f64)> =
            others.filter_map(|(time, other)| Some(((*time)?, unlikeness(own, other)?))).collect();
        if let Some(nearest) = others.iter().min_by(|left, right| left.0.total_cmp(&right.0)) {
            near += nearest.1;
            any += others.iter().map(|other| other.1).sum::<f64>() / others.len() as f64;
            compared += 1.0;
        }
    }
    let typical = median(&mut Vec::from_iter(times.into_iter().flatten().flatten()));
    typical.is_some_and(|it| it > 0.0 && any > MATERIAL * it * compared) && near < ALIKE * any
}

/// The mean gap between two nodes' times to the others, apart from a constant.
fn unlikeness(one: &[Option<f64>], other: &[Option<f64>]) -> Option<f64> {
    let mut gaps: Vec<f64> =
        one.iter().zip(other).filter_map(|(a, b)| Some((*a)? - (*b)?)).collect();
    let offset = median(&mut gaps).filter(|_| gaps.len() >= LEAST_COMMON)?;
    Some(gaps.iter().map(|gap| (gap - offset).abs()).sum::<f64>() / gaps.len() as f64)
}

//! What makes `fit` and every node seed, rank and label the starts of EM alike.

use crate::Name;
use crate::name::unit_interval;
use crate::tables::first_best;

/// Starts whose log-likelihoods are closer than this tie, and the earlier one wins.
pub(crate) const TIE_MARGIN: f64 = 1e-3;

/// The index of the best start, given each one's log-likelihood.
pub(crate) fn best(log_likelihoods: impl Iterator<Item = f64>) -> usize {
    first_best(&Vec::from_iter(log_likelihoods), TIE_MARGIN)
}

/// Breaks the symmetry between exchangeable states: adds to a node's log-prior a bias of up to
/// `strength`, which depends only on its name and the index of the start.
pub(crate) fn add_bias(name: &Name, start: usize, strength: f64, log_prior: &mut [f64]) {
    if strength > 0.0 {
        for (state, log) in log_prior.iter_mut().enumerate() {
            *log += strength * unit_interval(name.stable_hash((start << 8 | state) as u64));
        }
    }
}

/// What a node adds to the size of its group. Groups are numbered by size, so it differs a little
/// from 1 to break ties.
pub(crate) fn size_weight(name: &Name) -> f64 {
    0.95 + 0.1 * unit_interval(name.stable_hash(u64::MAX))
}

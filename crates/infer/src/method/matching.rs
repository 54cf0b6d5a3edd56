//! Which verdict stands for which true state, where a model's labels are arbitrary.

use crate::Method;

impl Method {
    /// Whether the states are groups whose labels mean nothing.
    pub fn has_arbitrary_labels(&self) -> bool {
        self.model.properties.exchangeable
    }

    /// For each true state, the verdict that counts as right, given each node's `(truth, verdict)`.
    ///
    /// That is the state itself, unless the model cannot tell one labelling from another and the
    /// other gets more nodes right: any order of arbitrary labels, or a ranking's mirror image.
    pub fn match_states(&self, nodes: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
        let states = self.model.states();
        let mut overlaps = vec![vec![0; states]; states];
        nodes.into_iter().for_each(|(truth, verdict)| overlaps[truth][verdict] += 1);
        let mut matching: Vec<usize> = (0..states).collect();
        if self.has_arbitrary_labels() {
            while improve(&mut matching, &overlaps) {}
        } else if self.model.formula().is_some_and(|formula| formula.is_mirror_symmetric()) {
            let gain = |at: usize| overlaps[at][states - 1 - at] - overlaps[at][at];
            if (0..states).map(gain).sum::<i64>() > 0 {
                matching.reverse();
            }
        }
        matching
    }
}

/// Passes verdicts round a cycle of true states, if that gets more nodes right. A matching without
/// such a cycle is the best. This is Bellman and Ford's search for a cycle.
fn improve(matching: &mut [usize], overlaps: &[Vec<i64>]) -> bool {
    let states = matching.len();
    let (mut gains, mut takes_from, mut last) = (vec![0; states], vec![0; states], None);
    for _ in 0..states {
        last = None;
        for (taker, giver) in crate::model::pairs(states) {
            let own = &overlaps[taker];
            let gain = gains[giver] + own[matching[giver]] - own[matching[taker]];
            if gain > gains[taker] {
                (gains[taker], takes_from[taker], last) = (gain, giver, Some(taker));
            }
        }
    }
    // What still gains after so many passes leads back into a cycle.
    let Some(last) = last else { return false };
    let first = (0..states).fold(last, |taker, _| takes_from[taker]);
    let mut taker = first;
    while takes_from[taker] != first {
        matching.swap(taker, takes_from[taker]);
        taker = takes_from[taker];
    }
    true
}

//! Who scored whom.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Level, Name};

/// A graph with more links is laid out on all cores.
const MANY_LINKS: usize = 1 << 19;

/// One node's score of another, both given by their index in a [`Graph`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Score {
    /// Who gave it.
    pub scorer: u32,
    /// Who received it.
    pub scored: u32,
    /// Its level.
    pub level: Level,
}

/// The scores between a node and one neighbour, as the node sees them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tie {
    /// The node's score of the neighbour.
    pub given: Option<Level>,
    /// The neighbour's score of the node.
    pub received: Option<Level>,
}

impl Tie {
    /// Whether there is no score either way.
    pub fn is_empty(self) -> bool {
        self.given.is_none() && self.received.is_none()
    }
}

/// One end of a pair of neighbours.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct HalfEdge {
    pub(crate) neighbour: u32,
    pub(crate) tie: Tie,
}

/// How many scores these links hold: received, then given.
pub(crate) fn degrees(links: &[HalfEdge]) -> (usize, usize) {
    let received = links.iter().filter(|link| link.tie.received.is_some()).count();
    (received, links.iter().filter(|link| link.tie.given.is_some()).count())
}

/// Named nodes and the scores between them.
#[derive(Clone, Debug)]
pub struct Graph {
    names: Vec<Name>,
    /// Where each node's links begin, and finally where the last node's end.
    starts: Vec<usize>,
    /// Sorted by node, then by neighbour.
    links: Vec<HalfEdge>,
}

impl Graph {
    /// A graph of `scores`, of which no two are for the same ordered pair and none is a self-score.
    ///
    /// # Panics
    /// If a score refers to a node beyond `names`.
    pub fn new(names: Vec<Name>, scores: Vec<Score>) -> Self {
        let mut starts = vec![0; names.len() + 1];
        for score in &scores {
            starts[score.scorer as usize + 1] += 1;
            starts[score.scored as usize + 1] += 1;
        }
        for node in 1..starts.len() {
            starts[node] += starts[node - 1];
        }
        let mut links = vec![HalfEdge::default(); 2 * scores.len()];
        // Any call to rayon starts its threads, which a daemon with few scores does not need.
        let threads = if links.len() > MANY_LINKS { rayon::current_num_threads() } else { 1 };
        lay_out(&scores, 0, &starts, &mut links, threads);
        drop(scores);
        let mut graph = Self { names, starts, links };
        graph.merge_mutual_scores();
        graph
    }

    fn merge_mutual_scores(&mut self) {
        let mut kept = 0;
        for node in 0..self.names.len() {
            let span = self.span(node..node + 1);
            self.starts[node] = kept;
            for index in span {
                let link = self.links[index];
                if kept > self.starts[node] && self.links[kept - 1].neighbour == link.neighbour {
                    let tie = &mut self.links[kept - 1].tie;
                    tie.given = tie.given.or(link.tie.given);
                    tie.received = tie.received.or(link.tie.received);
                } else {
                    self.links[kept] = link;
                    kept += 1;
                }
            }
        }
        self.starts[self.names.len()] = kept;
        self.links.truncate(kept);
        self.links.shrink_to_fit();
    }

    /// The nodes, in the order of their indices.
    pub fn names(&self) -> &[Name] {
        &self.names
    }

    /// The index of the node called `name`, by linear search.
    pub fn index_of(&self, name: &Name) -> Option<usize> {
        self.names.iter().position(|other| other == name)
    }

    /// Every score, by scorer and then by the node scored.
    pub fn scores(&self) -> impl Iterator<Item = Score> + '_ {
        (0..self.names.len()).flat_map(move |node| {
            self.links(node).iter().filter_map(move |link| {
                Some(Score { scorer: node as u32, scored: link.neighbour, level: link.tie.given? })
            })
        })
    }

    /// The number of scores.
    pub fn score_count(&self) -> usize {
        degrees(&self.links).0
    }

    /// The neighbours of `node`, by index, with the scores between it and each.
    pub fn ties(&self, node: usize) -> impl Iterator<Item = (usize, Tie)> + '_ {
        self.links(node).iter().map(|link| (link.neighbour as usize, link.tie))
    }

    /// How many scores have each of `levels` levels.
    pub fn level_counts(&self, levels: usize) -> Vec<f64> {
        received_levels(&self.links, levels)
    }

    /// Twice the number of pairs of neighbours.
    pub(crate) fn link_count(&self) -> usize {
        self.links.len()
    }

    pub(crate) fn links(&self, node: usize) -> &[HalfEdge] {
        &self.links[self.span(node..node + 1)]
    }

    /// The positions, among all links, of those of `nodes`.
    pub(crate) fn span(&self, nodes: Range<usize>) -> Range<usize> {
        self.starts[nodes.start]..self.starts[nodes.end]
    }

    /// For each link, the position of the same pair's other end.
    pub(crate) fn opposites(&self) -> Vec<u32> {
        // Links are sorted, so each node is reached by its neighbours in the order of its links.
        let mut next: Vec<u32> = self.starts.iter().map(|&start| start as u32).collect();
        let opposite = |link: &HalfEdge| {
            next[link.neighbour as usize] += 1;
            next[link.neighbour as usize] - 1
        };
        self.links.iter().map(opposite).collect()
    }
}

/// Fills `links`, sorted, for the nodes from `first` on whose `starts` are given, with up to
/// `threads`.
fn lay_out(
    scores: &[Score],
    first: usize,
    starts: &[usize],
    links: &mut [HalfEdge],
    threads: usize,
) {
    let (nodes, offset) = (starts.len() - 1, starts[0]);
    if threads > 1 {
        let left_threads = threads / 2;
        let half = nodes * left_threads / threads;
        let (left, right) = links.split_at_mut(starts[half] - offset);
        rayon::join(
            || lay_out(scores, first, &starts[..=half], left, left_threads),
            || lay_out(scores, first + half, &starts[half..], right, threads - left_threads),
        );
        return;
    }
    let mut next: Vec<u32> = starts[..nodes].iter().map(|start| (start - offset) as u32).collect();
    let mut place = |node: u32, neighbour, given, received| {
        if let Some(next) = next.get_mut((node as usize).wrapping_sub(first)) {
            links[*next as usize] = HalfEdge { neighbour, tie: Tie { given, received } };
            *next += 1;
        }
    };
    for &Score { scorer, scored, level } in scores {
        place(scorer, scored, Some(level), None);
        place(scored, scorer, None, Some(level));
    }
    for span in starts.windows(2) {
        links[span[0] - offset..span[1] - offset].sort_unstable_by_key(|link| link.neighbour);
    }
}

/// How many of the scores received over `links` have each level.
pub(crate) fn received_levels(links: &[HalfEdge], levels: usize) -> Vec<f64> {
    let mut counts = [0_u64; 256];
    for link in links {
        counts[usize::from(link.tie.received.unwrap_or(Level::MAX))] += 1;
    }
    counts.iter().take(levels).map(|&count| count as f64).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mutual_scores_share_a_link_whose_ends_find_each_other() {
        let names = ["a", "b", "c", "alone"].map(|name| name.parse().unwrap()).to_vec();
        let mut scores = [(2, 0, 1), (0, 1, 2), (1, 0, 0), (1, 2, 2)]
            .map(|(scorer, scored, level)| Score { scorer, scored, level });
        let graph = Graph::new(names, scores.to_vec());
        scores.sort();
        assert_eq!(graph.scores().collect::<Vec<_>>(), scores);
        assert_eq!(graph.ties(0).next(), Some((1, Tie { given: Some(2), received: Some(0) })));
        assert_eq!(graph.ties(3).count(), 0);
        assert_eq!(graph.opposites(), [2, 4, 0, 5, 1, 3]);
        assert_eq!(graph.level_counts(3), [1.0, 1.0, 2.0]);
    }

    #[test]
    fn any_number_of_threads_lays_out_the_same_links() {
        let scores = [(2, 0), (0, 1), (4, 1), (1, 2)].map(|(scorer, scored)| Score {
            scorer,
            scored,
            level: 0,
        });
        for threads in 1..=16 {
            let mut links = [HalfEdge::default(); 8];
            lay_out(&scores, 0, &[0, 2, 5, 7, 7, 8], &mut links, threads);
            assert_eq!(links.map(|link| link.neighbour), [1, 2, 0, 2, 4, 0, 1, 1]);
        }
    }
}

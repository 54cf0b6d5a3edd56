//! Random graphs, with the gaps that real ones have.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

/// Each score by the names of its scorer and its scored node.
pub(super) type Scores = BTreeMap<(String, String), f64>;

pub(super) fn pick<T: Copy>(random: &mut StdRng, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())]
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Half {
    Both,
    Lower,
    Upper,
}

pub(super) struct Graph {
    pub(super) names: Vec<String>,
    /// By scorer, then by scored node. Infinity is a failed test.
    pub(super) cells: Vec<Vec<Option<f64>>>,
    pub(super) half: Half,
}

impl Graph {
    pub(super) fn random(random: &mut StdRng) -> Self {
        let size = if random.random_bool(0.005) { 70 } else { random.random_range(3..=8) };
        let half = pick(random, &[Half::Both, Half::Both, Half::Lower, Half::Upper]);
        let density = pick(random, &[1.0, 1.0, 0.9, 0.6]);
        let (most, step) = pick(random, &[(5, 1.0), (200, 1.0), (2000, 0.25)]);
        let is_symmetric = half == Half::Both && random.random_bool(0.3);
        // A node that was down gives nothing, and perhaps receives nothing or failures.
        let down = random.random_range(0..2 * size);
        let received = pick(random, &[None, Some(None), Some(Some(f64::INFINITY))]);
        let mut cells = vec![vec![None; size]; size];
        for (row, column) in (0..size).flat_map(|row| (0..size).map(move |column| (row, column))) {
            let value = f64::from(random.random_range(1..=most)) * step;
            let value = Some(value).filter(|_| random.random_bool(density));
            cells[row][column] = match half {
                _ if row == column || row == down => None,
                Half::Lower if row < column => None,
                Half::Upper if row > column => None,
                _ if column == down => received.unwrap_or(value),
                _ if is_symmetric && row > column => cells[column][row],
                _ => value,
            };
        }
        let graph = Self { names: names(random, size), cells, half };
        // Scores of 1, 2, 3… along the top and down the side are written just as names would be.
        let counts_up =
            |node: usize| [graph.cells[0][node], graph.cells[node][0]] == [Some(node as f64); 2];
        if graph.scores().len() < 2 || (1..size).all(counts_up) {
            Self::random(random)
        } else {
            graph
        }
    }

    /// The same graph with the names that a file without any implies.
    pub(super) fn unnamed(self) -> Self {
        Self { names: (1..=self.names.len()).map(|node| node.to_string()).collect(), ..self }
    }

    pub(super) fn edges(&self) -> Vec<(usize, usize, f64)> {
        let cells = self.cells.iter().enumerate().flat_map(|(row, cells)| {
            cells.iter().enumerate().map(move |(column, cell)| (row, column, cell))
        });
        cells.filter_map(|(row, column, cell)| Some((row, column, (*cell)?))).collect()
    }

    pub(super) fn scores(&self) -> Scores {
        let name = |node: usize| self.names[node].clone();
        self.edges().into_iter().map(|(from, to, value)| ((name(from), name(to)), value)).collect()
    }
}

fn names(random: &mut StdRng, size: usize) -> Vec<String> {
    let mut words = ["web", "db", "mail", "dns", "Zoë", "Max", "log", "s", "cache", "source-1"];
    words.shuffle(random);
    let (kind, first) = (random.random_range(0..5), pick(random, &[0, 1, 101]));
    let name = |node: usize| match kind {
        0 | 1 if size <= words.len() => words[node].to_owned(),
        2 => (first + node).to_string(),
        3 => format!("192.0.2.{node}"),
        _ => format!("node{node}"),
    };
    (0..size).map(name).collect()
}

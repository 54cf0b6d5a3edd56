//! Where the nodes of a graph go. No two ever overlap, and the same graph always looks the same.

use std::f64::consts::TAU;

use crate::Scene;

pub(crate) type Xy = [f64; 2];

/// Points on a circle around the origin, for the nodes in `order`, clockwise from the top.
pub(crate) fn ring(order: &[usize], radius: f64) -> Vec<Xy> {
    let mut points = vec![[0.0; 2]; order.len()];
    for (place, &node) in order.iter().enumerate() {
        let angle = TAU * place as f64 / order.len() as f64;
        points[node] = [radius * angle.sin(), -radius * angle.cos()];
    }
    points
}

/// Points that fill a disc around the origin evenly, at least `spacing` apart, with neighbours
/// near each other.
///
/// The places are fixed, like the seeds of a sunflower. In each round every node wishes to be at
/// the mean of its neighbours, and the places are dealt out again to suit those wishes. That
/// needs no forces between all pairs, so it serves for a million nodes as for fifty.
pub(crate) fn disc(scene: &Scene<'_>, spacing: f64) -> Vec<Xy> {
    const GOLDEN_ANGLE: f64 = 2.399_963_229_728_653;
    /// The least distance between seeds at radius `√(k + 1/2)`.
    const SEED_GAP: f64 = 1.54;
    /// Nodes and scores visited, over all rounds.
    const BUDGET: usize = 4_000_000;

    let seed = |k: usize| {
        let (radius, angle) =
            (spacing / SEED_GAP * (k as f64 + 0.5).sqrt(), GOLDEN_ANGLE * k as f64);
        [radius * angle.cos(), radius * angle.sin()]
    };
    let mut places: Vec<Xy> = (0..scene.nodes.len()).map(seed).collect();
    arrange(&mut places, 0, &|place| *place);
    let mut nodes = scene.by_state(false);
    let mut points = places.clone();
    for round in 0..(BUDGET / (10 * nodes.len() + scene.scores.len() + 1)).clamp(1, 40) {
        if round > 0 {
            let wishes = wishes(scene, &points);
            arrange(&mut nodes, 0, &|&node| wishes[node]);
        }
        nodes.iter().zip(&places).for_each(|(&node, &place)| points[node] = place);
    }
    points
}

/// The mean of each node's own point and its neighbours', weighed by how strongly each tie is drawn.
fn wishes(scene: &Scene<'_>, points: &[Xy]) -> Vec<Xy> {
    let mut sums: Vec<_> = points.iter().map(|&point| (point, 1.0)).collect();
    for score in &scene.scores {
        let pull = 0.2 + scene.emphasis(score.level.into()).powi(2);
        for (node, other) in [(score.scorer, score.scored), (score.scored, score.scorer)] {
            let ([x, y], weight) = &mut sums[node as usize];
            *x += pull * points[other as usize][0];
            *y += pull * points[other as usize][1];
            *weight += pull;
        }
    }
    sums.into_iter().map(|(sum, weight)| sum.map(|sum| sum / weight)).collect()
}

/// Orders `items` as the leaves of a k-d tree. Two lists so ordered pair up left with left and
/// top with top.
fn arrange<T>(items: &mut [T], axis: usize, point: &impl Fn(&T) -> Xy) {
    if items.len() > 1 {
        let middle = items.len() / 2;
        items.select_nth_unstable_by(middle, |a, b| point(a)[axis].total_cmp(&point(b)[axis]));
        let (low, high) = items.split_at_mut(middle);
        arrange(low, 1 - axis, point);
        arrange(high, 1 - axis, point);
    }
}

#[cfg(test)]
mod tests {
    use infer::{Score, Settings};

    use super::*;
    use crate::Vertex;

    #[test]
    fn nodes_keep_apart_and_neighbours_come_together() {
        let method = Settings::default().resolve().unwrap();
        let node = |index: u32| Vertex {
            name: index.to_string().parse().unwrap(),
            verdict: None,
            trouble: None,
            truth: None,
        };
        // Ten cliques, whose members start far apart.
        let pairs =
            (0..200).flat_map(|a| (0..a).map(move |b| (a, b))).filter(|(a, b)| a % 10 == b % 10);
        let scores = pairs.map(|(scorer, scored)| Score { scorer, scored, level: 0 }).collect();
        let scene = Scene { method: &method, nodes: (0..200).map(node).collect(), scores };

        let points = disc(&scene, 10.0);
        let distance =
            |a: usize, b: usize| (points[a][0] - points[b][0]).hypot(points[a][1] - points[b][1]);
        let all: Vec<_> = (0..200)
            .flat_map(|a| (0..a).map(move |b| (a, b)))
            .map(|(a, b)| distance(a, b))
            .collect();
        let tied: f64 = scene
            .scores
            .iter()
            .map(|score| distance(score.scorer as usize, score.scored as usize))
            .sum();
        assert!(all.iter().all(|&distance| distance >= 10.0));
        assert!(
            tied / (scene.scores.len() as f64) < 0.5 * all.iter().sum::<f64>() / all.len() as f64
        );
    }
}

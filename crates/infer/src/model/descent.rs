//! Projected gradient descent in a box, with Barzilai-Borwein steps and a line search.

use std::array;

use super::{dot, largest_gap};

pub(crate) type Position = [f64; 2];

/// The lowest and highest value of each coordinate; equal for one that is held fixed.
pub(crate) type Bounds = [(f64, f64); 2];

/// No coordinate moves further in a step, so that descent stays in the basin where it began.
const LONGEST_MOVE: f64 = 0.2;
const SHORTEST_MOVE: f64 = 1e-11;
/// The share of the promised decrease that a step must deliver (Armijo's rule).
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Relative error of a cost. Below it only the gradient is informative.
const ROUNDING: f64 = 1e-14;

pub(crate) fn project(position: Position, bounds: Bounds) -> Position {
    array::from_fn(|axis| position[axis].clamp(bounds[axis].0, bounds[axis].1))
}

/// Takes up to `steps` steps down `cost`, which gives a value and its gradient.
pub(crate) fn descend(
    cost: impl Fn(Position) -> (f64, Position),
    start: Position,
    bounds: Bounds,
    steps: usize,
) -> Position {
    let mut here = project(start, bounds);
    let (mut value, mut gradient) = cost(here);
    let mut rate = 1.0;
    for _ in 0..steps {
        let (next, next_value, next_gradient) = loop {
            let stride = gradient.map(|slope| (rate * slope).clamp(-LONGEST_MOVE, LONGEST_MOVE));
            let next = project(difference(here, stride), bounds);
            if largest_gap(&next, &here) < SHORTEST_MOVE {
                return here;
            }
            let (next_value, next_gradient) = cost(next);
            let promised = dot(&gradient, &difference(here, next));
            if next_value <= value - SUFFICIENT_DECREASE * promised + ROUNDING * value.abs() {
                break (next, next_value, next_gradient);
            }
            rate /= 4.0;
        };
        let moved = difference(next, here);
        let curvature = dot(&moved, &difference(next_gradient, gradient));
        rate = if curvature > 0.0 { dot(&moved, &moved) / curvature } else { 4.0 * rate }.min(1e12);
        (here, value, gradient) = (next, next_value, next_gradient);
    }
    here
}

fn difference(left: Position, right: Position) -> Position {
    array::from_fn(|axis| left[axis] - right[axis])
}

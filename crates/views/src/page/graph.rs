//! The score graph, with each node a pie of its probabilities. Where the truth is known, it is
//! drawn as in the paper: as the colour of the rim, with a tick or a cross for the verdict.

use std::fmt::Write;

use infer::Level;
use maud::{Markup, html};

use super::layout::{self, Xy};
use crate::scene::{grouped, shortened};
use crate::svg::{Legend, Px, pie, text_width};
use crate::{Scene, Vertex, anchor, palette};

/// Up to this many nodes stand in a ring, where each keeps its place whatever the scores do.
const RING_NODES: usize = 32;
/// More arrows than this only make the file larger.
const MOST_ARROWS: usize = 25_000;
const LEAST_WIDTH: f64 = 720.0;

/// The graph as an SVG document.
pub fn graph_svg(scene: &Scene<'_>) -> String {
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}\n", draw(scene, true).into_string())
}

/// Whether the graph can be taken in at a glance, rather than being a hairball.
pub(crate) fn is_legible(scene: &Scene<'_>) -> bool {
    scene.nodes.len() <= 60 && scene.scores.len() <= 250
}

/// The nodes' places around the origin, and the room that they take.
struct Placement {
    points: Vec<Xy>,
    node_radius: f64,
    is_ring: bool,
    half_size: [f64; 2],
}

impl Placement {
    fn new(scene: &Scene<'_>) -> Self {
        let count = scene.nodes.len();
        let is_ring = count <= RING_NODES;
        let label_width =
            scene.nodes.iter().map(|node| text_width(&label(node, is_ring))).fold(0.0, f64::max);
        let (points, node_radius, margin) = if is_ring {
            // Groups sit together. Suspects stay put, so that a live picture does not jump.
            let order =
                if scene.blames() { scene.sorted_by(|_| ()) } else { scene.by_state(false) };
            let radius = if count > 1 { (120.0 + 6.0 * count as f64).min(250.0) } else { 0.0 };
            let node_radius = (32.0 - 0.55 * count as f64).max(14.0);
            (layout::ring(&order, radius), node_radius, node_radius + label_width + 24.0)
        } else {
            (layout::disc(scene, (label_width + 6.0).max(50.0)), 12.0, label_width / 2.0 + 24.0)
        };
        let reach = |axis: usize| points.iter().map(|point| point[axis].abs()).fold(0.0, f64::max);
        let half_size = [(reach(0) + margin).max(LEAST_WIDTH / 2.0), reach(1) + node_radius + 36.0];
        Self { points, node_radius, is_ring, half_size }
    }
}

/// A `standalone` drawing brings its own patterns and background, and has no links.
pub(crate) fn draw(scene: &Scene<'_>, standalone: bool) -> Markup {
    let placement = Placement::new(scene);
    let [half_width, half_height] = placement.half_size;
    let legend = legend(scene, 2.0 * half_height, 2.0 * half_width);
    let (width, height) = (Px(2.0 * half_width), Px(legend.bottom()));
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox={ "0 0 " (width) " " (height) } width=(width) height=(height)
            font-family=(palette::FONT) font-size="12" role="group" aria-label="Score graph" {
            @if standalone {
                (palette::patterns(scene.method.state_names().len()))
                rect width="100%" height="100%" fill="#fff" {}
            }
            g transform={ "translate(" (Px(half_width)) "," (Px(half_height)) ")" } {
                (arrows(scene, &placement))
                @for index in scene.sorted_by(|_| ()) {
                    @let node = &scene.nodes[index];
                    @let drawn = draw_node(scene, node, placement.points[index], &placement);
                    @if standalone { (drawn) } @else {
                        a href={ "#" (anchor(&node.name)) } aria-label=(scene.describe(node)) { (drawn) }
                    }
                }
            }
            (legend)
        }
    }
}

fn label(node: &Vertex, is_ring: bool) -> String {
    let name = shortened(&node.name, if is_ring { 24 } else { 12 });
    match node.trouble.filter(|_| is_ring) {
        Some(trouble) => format!("{name} ({trouble})"),
        None => name,
    }
}

fn draw_node(scene: &Scene<'_>, node: &Vertex, [x, y]: Xy, placement: &Placement) -> Markup {
    let (radius, from_centre) = (placement.node_radius, x.hypot(y));
    // A ring's labels go outside it, clear of the arrows.
    let (align, label_x, label_y) = match placement.is_ring && from_centre > 0.0 {
        true if x.abs() < 1.0 => ("middle", 0.0, y.signum() * (radius + 16.0) + 4.0),
        true => {
            let out = (radius + 11.0) / from_centre;
            (if x > 0.0 { "start" } else { "end" }, x * out, y * out + 4.0)
        }
        false => ("middle", 0.0, radius + 15.0),
    };
    let stands_out = scene.is_suspect(node) || node.trouble.is_some();
    let corner = Px(0.7 * radius + 1.0);
    html! {
        g transform={ "translate(" (Px(x)) "," (Px(y)) ")" } {
            title { (scene.describe(node)) }
            circle.rim r=(Px(radius + 2.5)) fill="#fff" stroke=(if stands_out { palette::INK } else { "#fff" })
                stroke-width="1.5" stroke-dasharray=[node.trouble.map(|_| "4 3")] {}
            @if let Some(state) = node.truth { (true_rim(state, radius + 3.2)) }
            (pie(node.probabilities(), radius))
            @if let Some(is_right) = node.is_right() {
                g transform={ "translate(" (corner) ",-" (corner) ")" } { (mark(is_right)) }
            }
            text x=(Px(label_x)) y=(Px(label_y)) text-anchor=(align) fill=(palette::INK) font-weight=[stands_out.then_some("bold")]
                stroke="#fff" stroke-width="3" stroke-linejoin="round" paint-order="stroke" { (label(node, placement.is_ring)) }
        }
    }
}

fn true_rim(state: usize, radius: f64) -> Markup {
    html! { circle r=(Px(radius)) fill="none" stroke=(palette::state_colour(state)) stroke-width="3.4" {} }
}

/// A tick on white, or a cross on black. They are paths, since a font may lack the signs.
fn mark(is_right: bool) -> Markup {
    let (ground, ink, path) = match is_right {
        true => ("#fff", palette::INK, "M-3.4,0.2L-1,2.8 3.4,-2.8"),
        false => (palette::INK, "#fff", "M-2.8,-2.8L2.8,2.8M-2.8,2.8L2.8,-2.8"),
    };
    html! {
        circle r="7" fill=(ground) stroke=(palette::INK) {}
        path d=(path) fill="none" stroke=(ink) stroke-width="1.8" stroke-linecap="round" stroke-linejoin="round" {}
    }
}

fn stroke(scene: &Scene<'_>, level: Level, path: &str, opacity: f64) -> Markup {
    let emphasis = scene.emphasis(level.into());
    html! {
        path d=(path) fill="none" stroke=(scene.level_colour(level.into())) stroke-width=(Px(1.1 + 0.9 * emphasis))
            stroke-opacity=(Px(opacity)) stroke-linecap="round" stroke-linejoin="round" {}
    }
}

/// One path a level, the strongest on top. The faintest scores may be left out.
fn arrows(scene: &Scene<'_>, placement: &Placement) -> Markup {
    let mut room = MOST_ARROWS;
    let mut paths = Vec::new();
    for level in scene.levels_by_emphasis().into_iter().rev() {
        let mut path = String::new();
        for score in scene.scores.iter().filter(|score| score.level == level).take(room) {
            let [from, to] = [score.scorer, score.scored].map(|it| placement.points[it as usize]);
            arrow(&mut path, from, to, placement);
            room -= 1;
        }
        let crowded = 0.3 + 0.5 * scene.emphasis(level.into()).powi(3);
        paths.push(stroke(scene, level, &path, if is_legible(scene) { 0.9 } else { crowded }));
    }
    html! { @for path in paths.iter().rev() { (path) } }
}

/// Bows to its right, so that the two scores of a pair do not hide each other.
fn arrow(path: &mut String, from: Xy, to: Xy, placement: &Placement) {
    let step = |start: Xy, towards: Xy, length: f64, turn: f64| {
        let angle = (towards[1] - start[1]).atan2(towards[0] - start[0]) + turn;
        [start[0] + length * angle.cos(), start[1] + length * angle.sin()]
    };
    let bow = step(from, to, (to[0] - from[0]).hypot(to[1] - from[1]) / 2.0, 0.14);
    // In a ring it also bows inwards, clear of the nodes that it passes.
    let bow = if placement.is_ring { bow.map(|offset| 0.72 * offset) } else { bow };
    let tip = step(to, bow, placement.node_radius + 6.0, 0.0);
    let [from, bow, tip, left, right] =
        [from, bow, tip, step(tip, bow, 6.5, 0.42), step(tip, bow, 6.5, -0.42)]
            .map(|[x, y]| format!("{},{}", Px(x), Px(y)));
    let _ = write!(path, "M{from}Q{bow} {tip}M{left}L{tip} {right}");
}

fn legend(scene: &Scene<'_>, top: f64, width: f64) -> Legend {
    let mut legend = Legend::new(top, width);
    legend.add(None, "Pies show the chance of");
    for (state, name) in scene.method.state_names().iter().enumerate() {
        let swatch = html! { circle r="8" fill=(palette::state_fill(state)) {} };
        legend.add(Some(swatch), &scene.state_label(name));
    }
    let marks: Vec<_> = scene.nodes.iter().filter_map(Vertex::is_right).collect();
    if !marks.is_empty() {
        legend.break_row();
        legend.add(None, "Rims show the truth");
        for (state, name) in scene.method.state_names().iter().enumerate() {
            legend.add(Some(true_rim(state, 6.5)), &scene.state_label(name));
        }
        for (is_right, word) in [(true, "right"), (false, "wrong")] {
            let count = marks.iter().filter(|&&it| it == is_right).count();
            legend.add(Some(mark(is_right)), &format!("{} {word}", grouped(count)));
        }
    }
    legend.break_row();
    legend.add(None, scene.levels_caption());
    for level in scene.levels_by_emphasis() {
        let swatch = stroke(scene, level, "M-10,0H10M4,-3L10,0 4,3", 1.0);
        legend.add(Some(swatch), &scene.method.scale().label(level));
    }
    let omitted = scene.scores.len().saturating_sub(MOST_ARROWS);
    if omitted > 0 {
        legend.break_row();
        legend.add(None, &format!("The {} faintest scores are not drawn.", grouped(omitted)));
    }
    legend
}

//! The scores as a grid: each row a scorer, each column a scored node. A faulty node shows as a
//! dark column, an accuser as a dark row, and groups as blocks on the diagonal.

use std::collections::BTreeMap;
use std::fmt::Write;

use maud::{Markup, html};

use crate::scene::{counted, grouped, shortened};
use crate::svg::{Legend, Px, pie, text_width};
use crate::{Scene, anchor, palette};

/// The most rows. With more nodes than this, each row stands for several.
pub(crate) const MOST_ROWS: usize = 110;
/// The most rows that can each have a label.
pub(crate) const LABELLED_ROWS: usize = 50;
const WIDTH: f64 = 760.0;
/// Of the strip that shows each row's and column's state.
const STRIP: f64 = 18.0;
const LABEL_LETTERS: usize = 18;

struct HeatMap<'a> {
    scene: &'a Scene<'a>,
    /// The nodes of each row, which are also those of each column.
    rows: Vec<&'a [usize]>,
    cell: f64,
}

/// Draws the nodes in `order`, which keeps those of a state together.
pub(crate) fn draw(scene: &Scene<'_>, order: &[usize]) -> Markup {
    let per_row = order.len().div_ceil(MOST_ROWS).max(1);
    let states = order.chunk_by(|&a, &b| scene.nodes[a].state() == scene.nodes[b].state());
    let rows: Vec<_> = states.flat_map(|nodes| nodes.chunks(per_row)).collect();
    let widest =
        order.iter().map(|&node| text_width(&shortened(&scene.nodes[node].name, LABEL_LETTERS)));
    let margin =
        34.0 + STRIP + if rows.len() <= LABELLED_ROWS { widest.fold(0.0, f64::max) } else { 60.0 };
    let cell = ((WIDTH - margin - 12.0) / rows.len().max(1) as f64).min(56.0);
    let (side, grid) = (cell * rows.len() as f64, HeatMap { scene, rows, cell });
    let top = if grid.rows.len() <= LABELLED_ROWS { margin } else { 14.0 + STRIP };
    let left = margin.max((WIDTH - side) / 2.0);
    let legend = grid.legend(top + side + 14.0, per_row);
    html! {
        svg viewBox={ "0 0 " (WIDTH) " " (Px(legend.bottom())) } width=(WIDTH) font-size="12" role="group" aria-label="Heat map of the scores" {
            g transform={ "translate(" (Px(left)) "," (Px(top)) ")" } {
                g fill=(palette::MUTED) text-anchor="middle" {
                    text x=(Px(side / 2.0)) y=(Px(12.0 - top)) { "Scored node" }
                    text transform="rotate(-90)" x=(Px(-side / 2.0)) y=(Px(16.0 - margin)) { "Scorer" }
                }
                rect width=(Px(side)) height=(Px(side)) fill="none" stroke="#dfe3e8" {}
                (grid.cells())
                @if grid.rows.len() > LABELLED_ROWS { (grid.state_bands()) }
                @if per_row == 1 { @for row in 0..grid.rows.len() { (grid.node_link(row)) } }
            }
            (legend)
        }
    }
}

impl HeatMap<'_> {
    /// The mean level of the scores in each cell that has any, by row and column.
    fn means(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let side = self.rows.len();
        let mut row_of = vec![None; self.scene.nodes.len()];
        for (row, nodes) in self.rows.iter().enumerate() {
            nodes.iter().for_each(|&node| row_of[node] = Some(row));
        }
        let mut sums = vec![(0.0, 0.0); side * side];
        for score in &self.scene.scores {
            let [row, column] = [score.scorer, score.scored].map(|node| row_of[node as usize]);
            if let Some((row, column)) = row.zip(column) {
                let (sum, count) = &mut sums[row * side + column];
                (*sum, *count) = (*sum + f64::from(score.level), *count + 1.0);
            }
        }
        let filled = sums.into_iter().enumerate().filter(|(_, (_, count))| *count > 0.0);
        filled.map(move |(at, (sum, count))| (at / side, at % side, sum / count))
    }

    /// One path a colour, in units of a cell, which is far smaller than a `rect` for each.
    fn cells(&self) -> Markup {
        let size = if self.cell > 9.0 { Px(1.0 - (1.0 / self.cell).max(0.06)) } else { Px(1.0) };
        let mut paths = BTreeMap::<String, String>::new();
        for (row, column, level) in self.means() {
            let path =
                paths.entry(self.scene.level_colour((4.0 * level).round() / 4.0)).or_default();
            let _ = write!(path, "M{column},{row}h{size}v{size}h-{size}z");
        }
        let inset = (1.0 - (10.0 * size.0).round() / 10.0) / 2.0;
        html! {
            g transform=(format!("scale({:.3}) translate({inset:.2},{inset:.2})", self.cell)) shape-rendering="crispEdges" {
                @for (colour, path) in &paths { path d=(path) fill=(colour) {} }
            }
        }
    }

    /// Where there is no room for names: a strip for each state along both edges.
    fn state_bands(&self) -> Markup {
        let first = |row: &[usize]| &self.scene.nodes[row[0]];
        let side = Px(self.cell * self.rows.len() as f64);
        let bands = self.rows.chunk_by(|a, b| first(a).state() == first(b).state());
        let (mut end, mut label_end) = (0.0, f64::MIN);
        let band = |rows: &[&[usize]]| {
            let (node, start, length) = (first(rows[0]), end, self.cell * rows.len() as f64);
            let fill = node.state().map_or("#e4e7eb".to_owned(), palette::state_fill);
            let label_y = (start + length / 2.0 - 2.0).max(label_end + 30.0);
            (end, label_end) = (start + length, label_y);
            html! {
                rect x=(Px(start)) y="-12" width=(Px(length)) height="8" fill=(fill) {}
                rect y=(Px(start)) x="-12" height=(Px(length)) width="8" fill=(fill) {}
                @if start > 0.0 {
                    path d={ "M" (Px(start)) ",0V" (side) "M0," (Px(start)) "H" (side) } stroke=(palette::INK) stroke-width="0.6" {}
                }
                g text-anchor="end" {
                    text x="-18" y=(Px(label_y)) { (self.scene.state_label(node.state_name())) }
                    text x="-18" y=(Px(label_y + 14.0)) fill=(palette::MUTED) { (grouped(rows.iter().map(|row| row.len()).sum())) }
                }
            }
        };
        html! { @for band in bands.map(band) { (band) } }
    }

    /// A node's labels and its column, which lead to its explanation.
    fn node_link(&self, row: usize) -> Markup {
        let node = &self.scene.nodes[self.rows[row][0]];
        let (start, side) = (self.cell * row as f64, self.cell * self.rows.len() as f64);
        let (middle, name) = (Px(start + self.cell / 2.0), shortened(&node.name, LABEL_LETTERS));
        let icon = pie(node.probabilities(), (self.cell / 2.0 - 0.5).min(7.0));
        let is_labelled = self.rows.len() <= LABELLED_ROWS;
        html! {
            // Unlabelled columns would be a hundred blind stops for the Tab key; the table has them all.
            a href={ "#" (anchor(&node.name)) } aria-label=(self.scene.describe(node)) tabindex=[(!is_labelled).then_some(-1)] {
                title { (self.scene.describe(node)) }
                @if is_labelled {
                    g font-size=(Px((self.cell - 1.5).min(12.0))) font-weight=[self.scene.is_suspect(node).then_some("bold")] {
                        g transform={ "translate(-11," (middle) ")" } { (icon) text x="-12" y="4" text-anchor="end" { (name) } }
                        g transform={ "translate(" (middle) ",-11)" } { (icon) text transform="rotate(-90)" x="12" y="4" { (name) } }
                    }
                }
                rect.cross x=(Px(start)) width=(Px(self.cell)) height=(Px(side)) {}
                rect.cross.row y=(Px(start)) height=(Px(self.cell)) width=(Px(side)) {}
            }
        }
    }

    fn legend(&self, top: f64, per_row: usize) -> Legend {
        let mut legend = Legend::new(top, WIDTH);
        legend.add(None, self.scene.levels_caption());
        for level in self.scene.levels_by_emphasis() {
            let colour = self.scene.level_colour(level.into());
            legend.add_colour(&colour, &self.scene.method.scale().label(level));
        }
        legend.add_colour("#fff", "none");
        if per_row > 1 {
            legend.break_row();
            let nodes = counted(per_row, "node");
            legend.add(None, &format!("A row or column is up to {nodes}, the busiest first; a cell is the mean of their scores."));
        }
        legend
    }
}

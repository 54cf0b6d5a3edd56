//! The main probe's loss or round-trip time as a grid: each row a tester, each column its subject.
//! A faulty host is a dark column and row, and a faulty uplink a dark band with a pale crossing.

use std::collections::BTreeMap;
use std::ops::Range;

use infer::diagnosis::{MAIN_CHECK, Measurement};
use maud::{Markup, html};

use super::racks::RoomView;
use super::words::share;
use crate::palette;
use crate::scene::{abridged, counted, shown};
use crate::svg::{Legend, Px, text_width};

const WIDTH: f64 = 590.0;
/// The most rows. With more hosts than this, each row stands for a rack or a run of hosts.
const MOST_ROWS: usize = 48;
const LABEL_LETTERS: usize = 16;

/// What a grid shows.
pub(super) struct Metric {
    value: fn(&Measurement) -> Option<f64>,
    words: fn(f64) -> String,
    /// Where each shade after the first begins.
    steps: [f64; 4],
    blames: bool,
}

pub(super) const LOSS: Metric =
    Metric { value: |it| it.loss, words: share, steps: [0.005, 0.03, 0.15, 0.6], blames: true };
pub(super) const TIME: Metric = Metric {
    // A dead path keeps the last time that it had.
    value: |it| it.rtt_ms.filter(|_| it.loss != Some(1.0)).map(f64::from),
    words: |milliseconds| format!("{} ms", Px(milliseconds)),
    steps: [1.0, 5.0, 20.0, 100.0],
    blames: false,
};

impl Metric {
    /// The colour of a value that has reached so many steps.
    fn shade(&self, steps: usize) -> String {
        palette::level_colour(steps as f64 / 4.0, self.blames)
    }
}

/// A row, and the column of the same number.
struct Band {
    label: String,
    hosts: Range<usize>,
}

fn bands(room: &RoomView<'_>) -> Vec<Band> {
    let hosts = room.hosts.len();
    if hosts > MOST_ROWS && (4..=MOST_ROWS).contains(&room.racks.len()) {
        let racks = room.racks.iter();
        return racks.map(|it| Band { label: it.title.clone(), hosts: it.hosts.clone() }).collect();
    }
    let size = hosts.div_ceil(MOST_ROWS).max(1);
    let band = |start: usize| Band {
        label: shown(room.hosts[start].name) + if size > 1 { "…" } else { "" },
        hosts: start..hosts.min(start + size),
    };
    (0..hosts).step_by(size).map(band).collect()
}

pub(super) fn draw(room: &RoomView<'_>, measured: &[Measurement], metric: &Metric) -> Markup {
    let bands = bands(room);
    let band = |name| room.place(name).map(|at| bands.partition_point(|it| it.hosts.end <= at));
    // The values in each cell that has any, by row and column.
    let mut cells = BTreeMap::<_, Vec<f64>>::new();
    for it in measured.iter().filter(|it| it.counted && it.check == MAIN_CHECK) {
        let cell = band(&it.tester).zip(band(&it.subject));
        if let Some((cell, value)) = cell.zip((metric.value)(it)) {
            cells.entry(cell).or_default().push(value);
        }
    }
    let labels: Vec<_> = bands.iter().map(|band| abridged(&band.label, LABEL_LETTERS)).collect();
    let margin = 26.0 + labels.iter().map(|label| text_width(label)).fold(0.0, f64::max);
    let cell = ((WIDTH - margin - 2.0) / bands.len().max(1) as f64).min(44.0);
    let (side, at) = (cell * bands.len() as f64, |band: usize| cell * band as f64);
    let legend = legend(margin + side + 10.0, metric, bands.len() < room.hosts.len());
    let is_blamed = |band: &Band| room.hosts[band.hosts.clone()].iter().any(|it| it.is_blamed());
    let is_first_of_rack =
        |band: &Band| room.racks.iter().any(|it| it.hosts.start == band.hosts.start);
    html! {
        svg viewBox={ "0 0 " (WIDTH) " " (Px(legend.bottom())) } width=(WIDTH) font-size="12" role="group" aria-label="Heat map of the tests" {
            g transform={ "translate(" (Px(margin.max((WIDTH - side) / 2.0))) "," (Px(margin)) ")" } {
                g fill=(palette::MUTED) text-anchor="middle" {
                    text x=(Px(side / 2.0)) y=(Px(12.0 - margin)) { "Tested host" }
                    text transform="rotate(-90)" x=(Px(-side / 2.0)) y=(Px(12.0 - margin)) { "Tester" }
                }
                @for ((row, column), values) in cells {
                    @let mean = values.iter().sum::<f64>() / values.len() as f64;
                    @let steps = metric.steps.partition_point(|step| *step <= mean);
                    rect x=(Px(at(column) + 0.5)) y=(Px(at(row) + 0.5)) width=(Px(cell - 1.0)) height=(Px(cell - 1.0)) fill=(metric.shade(steps)) {
                        title {
                            (bands[row].label) " → " (bands[column].label) ": " ((metric.words)(mean))
                            @if values.len() > 1 { ", the mean of " (counted(values.len(), "path")) }
                        }
                    }
                }
                rect width=(Px(side)) height=(Px(side)) fill="none" stroke="#dfe3e8" {}
                @for (index, (band, label)) in bands.iter().zip(&labels).enumerate() {
                    @let (start, middle) = (Px(at(index)), Px(at(index) + cell / 2.0 + 4.0));
                    @if index > 0 && bands.len() > room.racks.len() && is_first_of_rack(band) {
                        path d={ "M" (start) ",0V" (Px(side)) "M0," (start) "H" (Px(side)) } stroke=(palette::MUTED) stroke-width="0.6" {}
                    }
                    g.blamed[is_blamed(band)] font-size=(Px((cell - 1.0).min(12.0))) {
                        text x="-6" y=(middle) text-anchor="end" { (label) }
                        text transform="rotate(-90)" x="6" y=(middle) { (label) }
                    }
                }
            }
            (legend)
        }
    }
}

fn legend(top: f64, metric: &Metric, is_pooled: bool) -> Legend {
    let (mut legend, steps) = (Legend::new(top, WIDTH), metric.steps);
    legend.add_colour(&metric.shade(0), &format!("< {}", (metric.words)(steps[0])));
    for (reached, step) in (1..).zip(steps) {
        legend.add_colour(&metric.shade(reached), &format!("≥ {}", (metric.words)(step)));
    }
    legend.add_colour("#fff", "no result");
    if is_pooled {
        legend.break_row();
        legend.add(None, "A row or column is several hosts; a cell is the mean of their paths.");
    }
    legend
}

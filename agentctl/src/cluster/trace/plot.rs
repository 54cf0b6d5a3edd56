//! A trace as one SVG picture, with a line for each node in each panel.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::record::{Count, Row};

const PANEL_SIZE: (u32, u32) = (560, 360);
const HEADING_HEIGHT: u32 = 36;
/// With more levels than this, the panel of `phi` would be a tangle.
const MOST_LEVELS: usize = 7;
/// About a pixel, in shares of the scores.
const VISIBLE: f64 = 0.003;
/// Smaller gaps are rounding.
const LEAST_GAP: f64 = 1e-9;
/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; MOST_LEVELS] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(140, 140, 140),
];

/// Values by round.
type Line = Vec<(f64, f64)>;

/// One quantity, as each node sees it.
struct Bundle {
    label: Option<String>,
    lines: Vec<Line>,
    /// Where they all end.
    reference: Option<f64>,
}

impl Bundle {
    fn new(count: &Count, label: Option<String>, value: impl Fn(&Row) -> Option<f64>) -> Self {
        let point = |row: &Row| Some((f64::from(row.number), value(row)?));
        let lines = count.tracks.iter().map(|it| it.rows.iter().filter_map(point).collect());
        let lines: Vec<Line> = lines.collect();
        let last = lines.iter().find_map(|line| line.last()).map(|&(_, value)| value);
        Self { label, reference: last.filter(|_| count.is_complete), lines }
    }
}

fn panels(count: &Count) -> Vec<(String, Vec<Bundle>)> {
    let (names, last): (Vec<_>, Vec<_>) = count.parameters.scalars().into_iter().unzip();
    let parameter =
        |(at, name)| (name, vec![Bundle::new(count, None, |row| row.scalars.get(at).copied())]);
    let mut panels: Vec<_> = names.into_iter().enumerate().map(parameter).collect();
    if count.levels() <= MOST_LEVELS {
        // It often mixes in a small part of the rounds that the parameters take.
        let shown = 2 * mixing_rounds(count).max(5);
        let level = |at: usize| {
            let share =
                |row: &Row| row.phi.as_ref().filter(|_| row.number <= shown)?.get(at).copied();
            Bundle::new(count, Some(format!("phi_{at}")), share)
        };
        let title = "phi, the share of each level, while it mixes";
        panels.push((title.into(), (0..count.levels()).map(level).collect()));
    }
    if count.is_complete {
        let gap = |row: &Row| {
            let gaps = row.scalars.iter().zip(&last).map(|(value, last)| (value - last).abs());
            Some(gaps.fold(0.0, f64::max)).filter(|&gap| gap > LEAST_GAP).map(f64::log10)
        };
        let bundle = Bundle { reference: None, ..Bundle::new(count, None, gap) };
        panels.push(("log10 of the gap to the converged parameters".into(), vec![bundle]));
    }
    panels
}

/// The last round in which some node's `phi` is visibly not the last one.
fn mixing_rounds(count: &Count) -> u32 {
    let last = count.tracks.iter().find_map(|track| track.rows.last()?.phi.as_ref());
    let differs = |row: &&Row| {
        let mut pairs = row.phi.iter().flatten().zip(last.into_iter().flatten());
        pairs.any(|(share, last)| (share - last).abs() > VISIBLE)
    };
    count.rows().filter(differs).map(|row| row.number).max().unwrap_or(0)
}

pub(super) fn draw(subject: &str, count: &Count) -> anyhow::Result<String> {
    let panels = panels(count);
    let columns = if panels.len() == 4 { 2 } else { panels.len().min(3) };
    let rows = panels.len().div_ceil(columns);
    let size = (PANEL_SIZE.0 * columns as u32, PANEL_SIZE.1 * rows as u32 + HEADING_HEIGHT);
    let ending = if count.is_complete { "dashed, the converged value" } else { "not converged" };
    let mut svg = String::new();
    {
        let picture = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        picture.fill(&WHITE)?;
        let heading = format!("{subject}: a line for each node; {ending}");
        let body = picture.margin(10, 0, 0, 0).titled(&heading, ("sans-serif", 20))?;
        for (area, (title, bundles)) in body.split_evenly((rows, columns)).iter().zip(&panels) {
            draw_panel(area, title, bundles)?;
        }
        picture.present()?;
    }
    Ok(svg)
}

fn draw_panel(
    area: &DrawingArea<SVGBackend, Shift>,
    title: &str,
    bundles: &[Bundle],
) -> anyhow::Result<()> {
    let points = || bundles.iter().flat_map(|it| &it.lines).flatten();
    let rounds = points().map(|&(round, _)| round).fold(1.0, f64::max);
    let values = || points().map(|&(_, value)| value);
    let [low, high] = [f64::min, f64::max].map(|pick| values().reduce(pick).unwrap_or(0.0));
    let margin = (0.05 * (high - low)).max(1e-3);
    let mut chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 18))
        .margin(14)
        .x_label_area_size(40)
        .y_label_area_size(52)
        .build_cartesian_2d(0.0..rounds, low - margin..high + margin)?;
    chart
        .configure_mesh()
        .x_desc("round")
        .x_label_formatter(&|round| round.to_string())
        .label_style(("sans-serif", 14))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;
    for (Bundle { label, lines, .. }, colour) in bundles.iter().zip(COLOURS) {
        let path = |line: &Line| PathElement::new(thinned(line), colour.mix(0.55));
        let drawn = chart.draw_series(lines.iter().map(path))?;
        if let Some(label) = label {
            let key = move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2));
            drawn.label(label).legend(key);
        }
    }
    for value in bundles.iter().filter_map(|bundle| bundle.reference) {
        let ends = [(0.0, value), (rounds, value)];
        chart.draw_series(DashedLineSeries::new(ends, 6, 4, BLACK.into()))?;
    }
    if bundles.len() > 1 {
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 14))
            .background_style(WHITE.mix(0.8))
            .draw()?;
    }
    Ok(())
}

/// No more points than there are pixels. It keeps the extremes, so that an oscillation still shows.
fn thinned(line: &[(f64, f64)]) -> Line {
    let extremes = |stretch: &[(f64, f64)]| {
        let mut points = stretch.to_vec();
        points.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (low, high) = (points[0], points[points.len() - 1]);
        if low.0 < high.0 { [low, high] } else { [high, low] }
    };
    let stretch = (2 * line.len()).div_ceil(PANEL_SIZE.0 as usize).max(1);
    let mut points: Line = line.chunks(stretch).flat_map(extremes).collect();
    points.dedup();
    points
}

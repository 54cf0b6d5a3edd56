//! A study's curves as one SVG picture, with a panel for each measure.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::trial::StudyPoint;

const PANEL_SIZE: (u32, u32) = (460, 380);

struct Panel {
    title: String,
    /// A label, and a value for each point.
    curves: Vec<(String, Vec<f64>)>,
}

fn panels(subject: &str, points: &[StudyPoint]) -> Vec<Panel> {
    let Some(first) = points.first() else { return Vec::new() };
    let curve = |value: &dyn Fn(&StudyPoint) -> f64| points.iter().map(value).collect();
    let errors = first.errors.iter().enumerate();
    let errors =
        errors.map(|(at, it)| (it.method.clone(), curve(&|it| 100.0 * it.errors[at].rate)));
    let title = format!("{subject}: misclassified (%)");
    let mut panels = vec![Panel { title, curves: errors.collect() }];
    for parameter in ["gamma", "theta"] {
        let rmses = first.rmse.iter().enumerate().filter(|(_, rmse)| rmse.parameter == parameter);
        let curves =
            rmses.map(|(at, it)| (it.estimator.to_string(), curve(&|it| it.rmse[at].value)));
        panels.push(Panel { title: format!("RMSE of {parameter}"), curves: curves.collect() });
    }
    panels.retain(|panel| !panel.curves.is_empty());
    panels
}

pub(super) fn draw(subject: &str, points: &[StudyPoint]) -> anyhow::Result<String> {
    let panels = panels(subject, points);
    let edges: Vec<f64> = points.iter().map(|point| point.edges as f64).collect();
    let mut svg = String::new();
    let size = (PANEL_SIZE.0 * panels.len() as u32, PANEL_SIZE.1);
    let picture = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    picture.fill(&WHITE)?;
    for (area, panel) in picture.split_evenly((1, panels.len())).iter().zip(&panels) {
        draw_panel(area, panel, &edges)?;
    }
    picture.present()?;
    drop(picture);
    Ok(svg)
}

/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
fn colour(label: &str) -> RGBColor {
    match label {
        "oracle" => RGBColor(0, 0, 0),
        "fr" => RGBColor(230, 159, 0),
        "nr" => RGBColor(0, 158, 115),
        "bp_oracle" | "exact_oracle" => RGBColor(86, 180, 233),
        "bp_fr" => RGBColor(204, 121, 167),
        _ => RGBColor(0, 114, 178),
    }
}

fn draw_panel(
    area: &DrawingArea<SVGBackend, Shift>,
    panel: &Panel,
    edges: &[f64],
) -> anyhow::Result<()> {
    let highest = panel.curves.iter().flat_map(|(_, values)| values).copied().fold(1e-3, f64::max);
    let (fewest, most) = (edges[0], edges[edges.len() - 1]);
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, ("sans-serif", 18))
        .margin(14)
        .x_label_area_size(40)
        .y_label_area_size(44)
        .build_cartesian_2d((fewest / 1.2..most * 1.2).log_scale(), 0.0..highest * 1.35)?;
    chart
        .configure_mesh()
        .x_desc("edges")
        .x_label_formatter(&|edges| format!("{edges:.0}"))
        .label_style(("sans-serif", 14))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;
    for (label, values) in &panel.curves {
        let style = colour(label).filled().stroke_width(2);
        let line = LineSeries::new(edges.iter().copied().zip(values.iter().copied()), style);
        let key = move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style);
        chart.draw_series(line.point_size(3))?.label(label).legend(key);
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 14))
        .background_style(WHITE.mix(0.8))
        .draw()?;
    Ok(())
}

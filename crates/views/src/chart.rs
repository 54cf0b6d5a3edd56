//! The fitted parameters: how they have moved, and the share of each level.

use std::time::Duration;

use infer::Parameters;
use maud::{Markup, html};

use crate::svg::{Px, bar};
use crate::{Scene, palette};

/// The values of [`Parameters::scalars`] from some moment until the next sample.
#[derive(Clone, Debug)]
pub struct TrendPoint {
    /// How long ago that moment was.
    pub age_seconds: f64,
    /// The values.
    pub values: Vec<f64>,
}

/// `history` runs from the oldest sample, and is empty if there has only been one fit.
pub(crate) fn section(
    heading: &str,
    scene: &Scene<'_>,
    parameters: &Parameters,
    phi: Option<&[f64]>,
    history: &[TrendPoint],
) -> Markup {
    html! {
        section data-part="parameters" {
            h2 { (heading) }
            div.parameters {
                @for (index, (name, value)) in parameters.scalars().into_iter().enumerate() {
                    figure {
                        figcaption { span { (caption(scene, &name, index)) } strong { (format!("{value:.4}")) } }
                        @if !history.is_empty() { (steps(history, index)) }
                    }
                }
            }
            @if let Some(phi) = phi {
                h3 { "Share of each score (phi)" }
                table.shares {
                    @for (level, &share) in (0..=infer::Level::MAX).zip(phi) {
                        tr {
                            th scope="row" { (scene.method.scale().label(level)) }
                            td.wide { (bar(share, &scene.level_colour(level.into()))) }
                            td.number { (format!("{:.1}%", 100.0 * share)) }
                        }
                    }
                }
            }
        }
    }
}

fn caption(scene: &Scene<'_>, name: &str, index: usize) -> String {
    match (name, scene.method.state_names().get(index)) {
        ("gamma", _) if scene.blames() => "gamma, the share faulty".to_owned(),
        ("theta", _) => "theta, the spread of scores".to_owned(),
        ("gamma", _) | (_, None) => name.to_owned(),
        (_, Some(state)) => format!("prior, {}", scene.state_label(state)),
    }
}

/// One value against time, as steps, with its extremes and the span as labels.
fn steps(history: &[TrendPoint], index: usize) -> Markup {
    const LEFT: f64 = 46.0;
    const RIGHT: f64 = 294.0;
    const TOP: f64 = 7.0;
    const BOTTOM: f64 = 51.0;
    /// The least range shown, so that noise in the last digits does not look like news.
    const LEAST_RANGE: f64 = 0.01;

    let point = |sample: &TrendPoint| Some((sample.age_seconds, *sample.values.get(index)?));
    let points = || history.iter().filter_map(point);
    let low = points().map(|(_, value)| value).fold(f64::MAX, f64::min);
    let high = points().map(|(_, value)| value).fold(f64::MIN, f64::max);
    let low = (low - (LEAST_RANGE - (high - low)).max(0.0) / 2.0).max(0.0);
    let high = high.max(low + LEAST_RANGE);
    let span = points().map(|(age, _)| age).fold(1.0, f64::max);
    let (mut path, mut last) = (String::new(), BOTTOM);
    for (age, value) in points() {
        let x = Px(RIGHT - (RIGHT - LEFT) * age / span);
        last = BOTTOM - (BOTTOM - TOP) * (value - low) / (high - low);
        let y = Px(last);
        path += &if path.is_empty() { format!("M{x},{y}") } else { format!("H{x}V{y}") };
    }
    let ago = duration(span);
    html! {
        svg viewBox="0 0 300 68" font-size="8.5" fill=(palette::MUTED) role="img"
            aria-label=(format!("Between {low:.3} and {high:.3} over the last {ago}")) {
            path d={ "M" (LEFT) "," (TOP) "H" (RIGHT) "M" (LEFT) "," (BOTTOM) "H" (RIGHT) } stroke="#e4e7eb" {}
            text x=(LEFT - 6.0) y=(TOP + 3.0) text-anchor="end" { (format!("{high:.3}")) }
            text x=(LEFT - 6.0) y=(BOTTOM + 3.0) text-anchor="end" { (format!("{low:.3}")) }
            text x=(LEFT) y="65" { (ago) " ago" }
            text x=(RIGHT) y="65" text-anchor="end" { "now" }
            path d={ (path) "H" (RIGHT) } fill="none" stroke="#2f74c0" stroke-width="1.6" stroke-linejoin="round" {}
            circle cx=(RIGHT) cy=(Px(last)) r="2.5" fill="#2f74c0" {}
        }
    }
}

pub(crate) fn duration(seconds: f64) -> String {
    incidents::duration(Duration::try_from_secs_f64(seconds).unwrap_or_default())
}

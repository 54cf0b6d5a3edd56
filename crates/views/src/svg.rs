//! Small pieces that the drawings share.

use std::f64::consts::TAU;
use std::fmt;

use maud::{Markup, Render, html};

use crate::palette;

/// A length in pixels, which is written to one decimal.
#[derive(Clone, Copy)]
pub(crate) struct Px(pub(crate) f64);

impl fmt::Display for Px {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        ((self.0 * 10.0).round() / 10.0).fmt(formatter)
    }
}

/// About how wide `text` is in a 12-pixel sans-serif font, erring wide.
pub(crate) fn text_width(text: &str) -> f64 {
    text.chars().map(|letter| if letter < '\u{2e80}' { 7.4 } else { 12.0 }).sum()
}

/// A pie of `probabilities` around the origin, or a question mark if there are none.
pub(crate) fn pie(probabilities: &[f64], radius: f64) -> Markup {
    let rim = |turn: f64| {
        format!("{},{}", Px(radius * (TAU * turn).sin()), Px(-radius * (TAU * turn).cos()))
    };
    let largest =
        (0..probabilities.len()).max_by(|&a, &b| probabilities[a].total_cmp(&probabilities[b]));
    let slices = probabilities.iter().enumerate().scan(0.0, |end, (state, share)| {
        *end += share;
        Some((state, *end - share, *end))
    });
    html! {
        @if let Some(largest) = largest {
            // The largest share is the ground, so no slice is more than half.
            circle r=(Px(radius)) fill=(palette::state_fill(largest)) {}
            @for (state, start, end) in slices.filter(|&(state, start, end)| state != largest && end - start > 0.004) {
                path d={ "M0,0L" (rim(start)) "A" (Px(radius)) "," (Px(radius)) " 0 0 1 " (rim(end)) "Z" }
                    fill=(palette::state_fill(state)) stroke="#fff" stroke-width="0.6" {}
            }
        } @else {
            circle r=(Px(radius)) fill="#e4e7eb" {}
            text y=(Px(0.45 * radius)) text-anchor="middle" font-size=(Px(1.3 * radius)) fill=(palette::MUTED) { "?" }
        }
    }
}

/// A [`pie`] to set in a line of text.
pub(crate) fn pie_icon(probabilities: &[f64]) -> Markup {
    html! { svg.pie viewBox="-10 -10 20 20" aria-hidden="true" { (pie(probabilities, 10.0)) } }
}

/// A bar `share` of the full length.
pub(crate) fn bar(share: f64, fill: &str) -> Markup {
    html! {
        svg.bar aria-hidden="true" { rect width={ (Px(100.0 * share)) "%" } height="100%" fill=(fill) {} }
    }
}

/// A key to colours: swatches with their labels, flowing over as many rows as they need.
pub(crate) struct Legend {
    width: f64,
    cursor: (f64, f64),
    entries: Vec<Markup>,
}

impl Legend {
    const ROW: f64 = 22.0;
    const MARGIN: f64 = 12.0;

    pub(crate) fn new(top: f64, width: f64) -> Self {
        Self { width, cursor: (Self::MARGIN, top + Self::ROW / 2.0), entries: Vec::new() }
    }

    /// Adds `label`, after a swatch of up to 24 pixels' width drawn around the origin.
    pub(crate) fn add(&mut self, swatch: Option<Markup>, label: &str) {
        let indent = if swatch.is_some() { 28.0 } else { 0.0 };
        let width = indent + text_width(label) + 10.0;
        if self.cursor.0 + width > self.width {
            self.break_row();
        }
        let (x, y) = self.cursor;
        self.entries.push(html! {
            @if let Some(swatch) = swatch { g transform={ "translate(" (Px(x + 12.0)) "," (Px(y)) ")" } { (swatch) } }
            text x=(Px(x + indent)) y=(Px(y + 4.0)) { (label) }
        });
        self.cursor.0 += width;
    }

    /// Adds `label`, after a square of `fill`.
    pub(crate) fn add_colour(&mut self, fill: &str, label: &str) {
        let square =
            html! { rect x="-7" y="-7" width="14" height="14" fill=(fill) stroke="#dfe3e8" {} };
        self.add(Some(square), label);
    }

    pub(crate) fn break_row(&mut self) {
        if self.cursor.0 > Self::MARGIN {
            self.cursor = (Self::MARGIN, self.cursor.1 + Self::ROW);
        }
    }

    pub(crate) fn bottom(&self) -> f64 {
        self.cursor.1 + Self::ROW / 2.0 + 4.0
    }
}

impl Render for Legend {
    fn render(&self) -> Markup {
        html! { g fill=(palette::MUTED) { @for entry in &self.entries { (entry) } } }
    }
}

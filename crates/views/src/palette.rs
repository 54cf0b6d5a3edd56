//! Colours. Nothing rests on hue alone: states also differ in texture, and levels in darkness.

use maud::{Markup, html};

pub(crate) const INK: &str = "#1c2530";
pub(crate) const MUTED: &str = "#596574";
pub(crate) const FONT: &str = "system-ui, sans-serif";

const STATE_COLOURS: [&str; 8] =
    ["#6cc3b0", "#d1432b", "#7048b6", "#e0a21b", "#2f74c0", "#c2569a", "#5f7d2c", "#4b5563"];
/// Strokes on a tile of 6 by 6. There are seven, so that colour and texture together never repeat.
const STATE_TEXTURES: [&str; 7] = [
    "",
    "M-1,1l2,-2M0,6l6,-6M5,7l2,-2",
    "M2.6,2.6h0.8v0.8h-0.8z",
    "M0,3h6",
    "M3,0v6",
    "M-1,5l2,2M0,0l6,6M5,-1l2,2",
    "M0,3h6M3,0v6",
];

/// The patterns that [`state_fill`] refers to, which a document must hold once.
pub(crate) fn patterns(states: usize) -> Markup {
    html! {
        defs {
            @for state in 1..states {
                pattern id={ "state" (state) } width="6" height="6" patternUnits="userSpaceOnUse" {
                    rect width="6" height="6" fill=(state_colour(state)) {}
                    path d=(STATE_TEXTURES[state % STATE_TEXTURES.len()])
                        stroke="#fff" stroke-opacity="0.6" stroke-width="1.2" stroke-linecap="round" {}
                }
            }
        }
    }
}

pub(crate) fn state_colour(state: usize) -> &'static str {
    STATE_COLOURS[state % STATE_COLOURS.len()]
}

pub(crate) fn state_fill(state: usize) -> String {
    if state == 0 { state_colour(0).to_owned() } else { format!("url(#state{state})") }
}

/// From pale at an `emphasis` of 0 to dark at 1: towards red for complaints, else towards blue.
pub(crate) fn level_colour(emphasis: f64, blames: bool) -> String {
    const COMPLAINTS: [[u8; 3]; 5] =
        [[196, 216, 227], [226, 208, 160], [236, 172, 98], [204, 76, 46], [122, 22, 40]];
    const BONDS: [[u8; 3]; 5] =
        [[229, 222, 208], [178, 200, 218], [122, 165, 205], [62, 112, 175], [26, 56, 116]];
    let stops = if blames { COMPLAINTS } else { BONDS };
    let position = 4.0 * emphasis.clamp(0.0, 1.0);
    let below = (position as usize).min(3);
    let [red, green, blue] = [0, 1, 2].map(|channel| {
        let [low, high] = [below, below + 1].map(|stop| f64::from(stops[stop][channel]));
        (low + (high - low) * (position - below as f64)).round() as u8
    });
    format!("#{red:02x}{green:02x}{blue:02x}")
}

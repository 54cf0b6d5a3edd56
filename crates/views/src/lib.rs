//! Scores, verdicts and findings as HTML, SVG and GraphML.
//!
//! A daemon's live page and `fit`'s report are the same [`Page`], drawn here from a [`Scene`]. A
//! probing cluster has the [`room_page`] instead, which is drawn from a node's evidence, live or saved.
//! The pages' script draws nothing: it only follows clicks and swaps in the parts that have changed.
//! All markup goes through `maud`, which escapes every name.

mod chart;
mod document;
mod graphml;
mod natural;
mod page;
mod palette;
mod room;
mod scene;
mod svg;

pub use chart::TrendPoint;
pub use document::Live;
pub use graphml::graphml;
pub use natural::{Natural, by_name};
pub use page::{Page, graph_svg, report};
pub use room::{Model, role_remark, room_page, room_report};
pub use scene::{Scene, Vertex, anchor};

//! The page, the pictures and the metrics, on real processes.

#[path = "../support/mod.rs"]
mod support;

mod browser;
mod client;
mod listener;
mod page;
mod pictures;
mod prometheus;
#[cfg(target_os = "linux")]
mod room;
#[cfg(target_os = "linux")]
mod slurm;

/// Names that would be markup, or would end an attribute or a label, if they were not escaped.
const AWKWARD_NAMES: [&str; 5] =
    [r#"<b id="x">a</b>"#, r#"say "hi" & 'bye'"#, r"back\slash\", "</script><i>", "]]><!--"];

/// A score file in which everyone finds the first of [`AWKWARD_NAMES`] faulty.
fn awkward_scores() -> String {
    let quoted = AWKWARD_NAMES.map(|name| format!("\"{}\"", name.replace('"', "\"\"")));
    let pairs = (0..5).flat_map(|from| (0..5).map(move |to| (from, to)));
    let row = |(from, to): (usize, usize)| {
        format!("{},{},{}\n", quoted[from], quoted[to], if to == 0 { 4 } else { 0 })
    };
    pairs.filter(|(from, to)| from != to).map(row).collect()
}

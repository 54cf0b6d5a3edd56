//! Tables pasted from Markdown or a database's shell: their rules, borders and footers.

const BARS: [char; 3] = ['│', '┃', '║'];

/// Whether `line` only draws the table, as `|---|---|`, `----+----` or `(3 rows)` do.
pub(crate) fn is_decoration(line: &str) -> bool {
    let line = line.trim();
    is_rule(line) || line.starts_with("```") || is_row_count(line)
}

fn is_rule(line: &str) -> bool {
    let is_stroke =
        |mark: char| "-=+|: \t".contains(mark) || ('\u{2500}'..='\u{257f}').contains(&mark);
    // `| - | - |` and `-|-|-` are rows without scores.
    let strokes = ["---", "===", "|--", "--|", ":-", "-:", "-+-", "──", "━━", "══"];
    let is_least = line.starts_with("|-|") && line.ends_with("|-|") && !line.contains("||");
    line.chars().all(is_stroke) && (is_least || strokes.iter().any(|stroke| line.contains(stroke)))
}

/// Such as `(3 rows)` or `3 rows in set (0.01 sec)`.
fn is_row_count(line: &str) -> bool {
    let mut words = line.trim_start_matches('(').split([' ', ')']);
    let is_count = words.next().is_some_and(|count| count.parse::<u64>().is_ok());
    is_count
        && words.next().is_some_and(|word| ["row", "rows"].contains(&&*word.to_ascii_lowercase()))
        && (line.starts_with('(') && line.ends_with(')') || line.contains(" in set"))
}

/// How a pasted table is drawn.
#[derive(Clone, Copy)]
pub(crate) struct Drawing {
    /// A bar stands before the first cell, and after the last.
    is_bordered: bool,
}

impl Drawing {
    /// The drawing of the table in `opening`, if a rule comes early in it.
    pub(crate) fn find(opening: &str) -> Option<Self> {
        const LINES: usize = 16;
        let lines = opening.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
        let rules: Vec<_> = lines.take(LINES).filter(|line| is_rule(line)).collect();
        let is_bordered =
            rules.iter().any(|rule| !rule.starts_with(['-', '=', ':', '─', '━', '═']));
        (!rules.is_empty()).then_some(Self { is_bordered })
    }

    /// `line` as plain cells between `|`, without borders or Markdown's emphasis.
    pub(crate) fn plain(self, line: &str) -> String {
        let line = line.replace(BARS, "|");
        let inside = line.trim().strip_prefix('|').filter(|_| self.is_bordered);
        let inside = inside.map_or(line.as_str(), |rest| rest.strip_suffix('|').unwrap_or(rest));
        let cells = inside.split('|').map(|cell| {
            let unwrapped = |mark| cell.trim().strip_prefix(mark)?.strip_suffix(mark);
            ["**", "`"].into_iter().find_map(unwrapped).unwrap_or(cell)
        });
        cells.collect::<Vec<_>>().join("|")
    }
}

//! What the title of a column says of its contents.

use super::TextRow;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ColumnRole {
    Scorer,
    Scored,
    Score,
}

/// Titles that settle a column's role by themselves.
const USUAL: [(ColumnRole, &str); 3] = [
    (
        ColumnRole::Scorer,
        "from source src rater scorer sender origin tester reviewer grader truster trustor ego",
    ),
    (
        ColumnRole::Scored,
        "to target dst dest destination ratee rated scored receiver recipient tested reviewee \
         gradee trustee alter",
    ),
    (ColumnRole::Score, "score weight rating value"),
];
/// Further words, which count only if no column has a usual title for the role.
const FURTHER: [(ColumnRole, &str); 3] = [
    (
        ColumnRole::Scorer,
        "by evaluator assessor appraiser judge voter giver nominator respondent observer prober \
         pinger initiator caller client requester local tx von quelle origen origine",
    ),
    (
        ColumnRole::Scored,
        "tgt evaluatee evaluated assessee assessed appraisee reviewed graded judged nominee \
         observed probed pinged callee responder remote rx nach ziel destino cible",
    ),
    (
        ColumnRole::Score,
        "grade mark points latency rtt delay jitter loss bandwidth throughput distance time count \
         bytes ms mbps gbps",
    ),
];
/// Words that say how a node is named.
const NAMING: &str = "id node name hostname host ip address addr user machine server region s";
/// Titles of columns whose numbers are surely not scores.
const NOT_SCORES: &str = "id key index label type date year timestamp";
/// Last words of titles such as `src_port`, which hold neither a node nor, most likely, a score.
const INCIDENTAL: &str = "id port seq sequence run round trial no number version";
/// Rows and columns that sum a matrix up.
const SUMMARIES: &str =
    "total totals subtotal sum average avg mean median overall std stdev stddev";
/// Columns that describe a matrix's nodes.
const ATTRIBUTES: &str = "team group class section cohort department dept role type category site \
    rack row room floor zone region location cluster age sex gender year id index no rank \
    timestamp date lat lon latitude longitude os email note notes remark remarks comment comments \
    description";

/// Words in the title of a score, by which end of it is the good one.
const HIGH_IS_GOOD: &str = "trust rating ratings stars grade mark marks points quality esteem \
    reputation bandwidth bw busbw throughput goodput speed bitrate bps kbps mbps gbps iops success \
    availability uptime";
const LOW_IS_GOOD: &str = "latency lat rtt ping delay jitter time duration ms msec us usec ns \
    seconds loss lost drops errors error failures retransmits distance distrust risk";

fn has(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// A title without its case, spaces and punctuation: ` (From)` is `from`.
pub(crate) fn simplified(title: &str) -> String {
    title.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The words of `Format IP`, `src_ip` or `srcIP`, in lower case.
fn words(title: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut last = ' ';
    for letter in title.chars() {
        if last.is_lowercase() && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphabetic() { letter } else { ' ' });
        last = letter;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// The role of a column with one of the usual titles.
pub(crate) fn usual(title: &str) -> Option<ColumnRole> {
    const ENDINGS: [&str; 7] = ["", "s", "id", "node", "nodeid", "name", "host"];
    let title = simplified(title);
    let means = |word: &str| title.strip_prefix(word).is_some_and(|end| ENDINGS.contains(&end));
    USUAL.iter().find(|(_, words)| words.split(' ').any(means)).map(|&(role, _)| role)
}

/// The role of one word, which may have others run on to it, as `SRCIP` and `ratedby` have.
fn word_role(word: &str) -> Option<ColumnRole> {
    let listed = |word: &str| {
        USUAL.iter().chain(&FURTHER).find(|(_, words)| has(words, word)).map(|&(role, _)| role)
    };
    let mut stem = word;
    // Three is enough for `graderuserids`.
    for _ in 0..=3 {
        if let Some(role) = listed(stem) {
            return Some(role);
        }
        if stem.ends_with("edby") {
            return Some(ColumnRole::Scorer);
        }
        stem = NAMING.split(' ').find_map(|end| stem.strip_suffix(end))?;
    }
    None
}

/// The roles of the words of `title`, in order.
pub(crate) fn roles(title: &str) -> Vec<ColumnRole> {
    words(title).iter().filter_map(|word| word_role(word)).collect()
}

/// The role that the words of `title` give it, if they agree.
pub(crate) fn worded(title: &str) -> Option<ColumnRole> {
    let mut words = words(title);
    let is_name = words.last().is_some_and(|last| has(NAMING, last) && last != "s");
    while words.len() > 1 && words.last().is_some_and(|last| has(NAMING, last)) {
        words.pop();
    }
    let last = words.last()?;
    // In `rated by` and `score given to`, the preposition decides.
    if has("by from to", last) {
        return word_role(last);
    }
    if has(INCIDENTAL, last) {
        return None;
    }
    // In `time to reply` it says nothing of a node.
    let telling =
        words.iter().enumerate().filter(|(at, word)| *at == 0 || !has("by from to", word));
    let mut roles: Vec<_> = telling.filter_map(|(_, word)| word_role(word)).collect();
    if is_name {
        roles.retain(|&role| role != ColumnRole::Score);
    }
    let first = *roles.first()?;
    match roles.contains(&ColumnRole::Score) {
        true => Some(ColumnRole::Score),
        false => roles.iter().all(|&role| role == first).then_some(first),
    }
}

pub(crate) fn role(title: &str) -> Option<ColumnRole> {
    usual(title).or_else(|| worded(title))
}

/// Whether `titles` include both the scorer's and the scored node's, as `role` reads them.
pub(crate) fn name_both_ends<'a>(
    titles: impl Iterator<Item = &'a str> + Clone,
    role: fn(&str) -> Option<ColumnRole>,
) -> bool {
    let names = |end| titles.clone().any(|title| role(title) == Some(end));
    names(ColumnRole::Scorer) && names(ColumnRole::Scored)
}

/// Whether `row` has usual titles for both the scorer and the scored node, and is no score itself.
pub(crate) fn is_usual_header(row: &TextRow) -> bool {
    name_both_ends(row.cells(), usual)
        && (!row.has_number() || row.cells().any(|cell| usual(cell) == Some(ColumnRole::Score)))
}

pub(crate) fn is_no_score(title: &str) -> bool {
    has(NOT_SCORES, &simplified(title))
}

pub(crate) fn is_incidental(title: &str) -> bool {
    words(title).last().is_some_and(|last| has(INCIDENTAL, last))
}

/// Whether a high score is good, if the words of its `title` agree on that.
pub(crate) fn higher_is_better(title: &str) -> Option<bool> {
    let words = words(title);
    let says = |list| words.iter().any(|word| has(list, word));
    let is_rate = title.to_lowercase().contains("b/s") || title.to_lowercase().contains("bit/s");
    let is_high = is_rate || says(HIGH_IS_GOOD);
    (is_high != says(LOW_IS_GOOD)).then_some(is_high)
}

/// Whether `title` could head a column of any nodes, as pandas' `level_0` does. A numbered node,
/// such as `host1`, could not.
pub(crate) fn is_generic(title: &str) -> bool {
    const GENERIC: &str = "host peer node name id index variable row col column level0 level1";
    has(GENERIC, &simplified(title))
        || !title.contains(|it: char| it.is_ascii_digit())
            && matches!(role(title), Some(ColumnRole::Scorer | ColumnRole::Scored))
}

/// Whether `word` belongs in a caption rather than among names.
pub(crate) fn is_about_scores(word: &str) -> bool {
    let word = simplified(word);
    has("matrix table results speed speeds times", &word)
        || word_role(&word) == Some(ColumnRole::Score)
}

/// Such as `Total` or `ScoreRow mean`, but not `total-2` or `mean-machine`.
pub(crate) fn is_summary(title: &str) -> bool {
    const QUALIFIERS: &str = "grand row col column given received score rating latency rtt ms dev";
    let words = words(title);
    !title.contains(|it: char| it.is_ascii_digit())
        && words.iter().any(|word| has(SUMMARIES, word))
        && words.iter().all(|word| has(SUMMARIES, word) || has(QUALIFIERS, word))
}

pub(crate) fn is_attribute(title: &str) -> bool {
    let words = words(title);
    !title.contains(|it: char| it.is_ascii_digit())
        && !words.is_empty()
        && words.iter().all(|word| has(ATTRIBUTES, word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_title_is_understood_by_its_words() {
        for (expected, titles) in [
            (
                Some(ColumnRole::Scorer),
                "Source IP|SRCADDR|Rated by|RATEDBY|graderUserID|Rating from",
            ),
            (
                Some(ColumnRole::Scored),
                "Destination IP|dst_region|Person rated|Score given to|to_user",
            ),
            (
                Some(ColumnRole::Score),
                "Trust score|Time to reply|dest_latency|RTT (ms)|Rater score",
            ),
            (None, "Student|src_port|source/target|rating_user|tomato|Toby|total"),
        ] {
            titles.split('|').for_each(|title| assert_eq!(role(title), expected, "{title}"));
        }
    }
}

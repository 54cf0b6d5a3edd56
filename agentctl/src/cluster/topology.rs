//! `--topology`: from a shape, or a file of pairs, to the neighbours of each node.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::Path;

use encoding_rs::UTF_8;
use infer::{Name, printable};
use views::Natural;

use crate::disk::words::{cells, without_comment};
use crate::terminal::{bad_file, bad_input};

/// Two nodes, as indices into the names. The first pushes to the second.
type Pair = (usize, usize);
/// For each node, those that it pushes to.
type Graph = Vec<BTreeSet<usize>>;

/// The neighbours of each of `names`, among which every node can reach every other.
pub(super) fn neighbours(shape: &Path, directed: bool, names: &[Name]) -> anyhow::Result<Graph> {
    let mut order = Vec::from_iter(0..names.len());
    order.sort_by_cached_key(|node| Natural(names[*node].as_str()));
    let line = order.iter().copied().zip(order.iter().copied().skip(1));
    let pairs = match shape.to_str() {
        Some("line") if directed => {
            return Err(bad_input(
                "on a directed line nothing reaches the first node; use a ring, or leave out --directed",
            ));
        }
        Some("line") => Ok(line.collect()),
        Some("ring") => match order[..] {
            [first, .., last] => Ok(line.chain([(last, first)]).collect()),
            _ => Ok(Vec::new()),
        },
        _ => match fs::read(shape) {
            // A byte-order mark overrides the encoding named here.
            Ok(bytes) => parse(&UTF_8.decode(&bytes).0, names),
            Err(error) => Err(format!("a topology is ring, line or a file of pairs: {error}")),
        },
    };
    let graph = pairs.and_then(|pairs| connect(pairs, directed, names));
    graph.map_err(|cause| bad_file(shape, printable(&cause)))
}

fn parse(text: &str, names: &[Name]) -> Result<Vec<Pair>, String> {
    let indices: HashMap<_, _> = names.iter().zip(0..).collect();
    let find = |word: &String| indices.get(&Name::new(word).ok()?).copied();
    // Files joined end to end leave byte-order marks in the middle.
    let text = text.replace("\r\n", "\n").replace('\u{feff}', "");
    let mut pairs = Vec::new();
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        // A member's name may begin with `#`.
        let mut words = cells(line);
        if words.len() != 2 || words.iter().any(|word| find(word).is_none()) {
            words = cells(without_comment(line));
        }
        let unknown = |word| format!("no node is named \"{word}\"");
        let cause = match (&words[..], &Vec::from_iter(words.iter().map(find))[..]) {
            ([], _) => continue,
            (_, &[Some(from), Some(to)]) if from != to => {
                pairs.push((from, to));
                continue;
            }
            _ if line.contains(['\u{fffd}', '\0']) => {
                "this is not UTF-8; save the file as UTF-8".into()
            }
            ([word, _], [Some(_), Some(_)]) => format!("\"{word}\" cannot be its own neighbour"),
            ([word, _], [None, None]) if pairs.is_empty() => {
                unknown(word) + "; the file has pairs of the nodes' names, and no header"
            }
            ([word, _], [None, _]) | ([_, word], _) => unknown(word),
            _ => format!("expected two names, and found {}", words.len()),
        };
        return Err(format!("line {number}: {cause}"));
    }
    Ok(pairs)
}

fn connect(mut pairs: Vec<Pair>, directed: bool, names: &[Name]) -> Result<Graph, String> {
    let flipped = |pairs: &[Pair]| Vec::from_iter(pairs.iter().map(|&(from, to)| (to, from)));
    if !directed {
        pairs.extend(flipped(&pairs));
    }
    let [forwards, backwards] = [&pairs, &flipped(&pairs)].map(|pairs| {
        let mut graph = vec![BTreeSet::new(); names.len()];
        pairs.iter().for_each(|&(from, to)| _ = graph[from].insert(to));
        graph
    });
    let cut_off = unreached(&forwards).map(|node| (0, node));
    let Some((from, to)) = cut_off.or(unreached(&backwards).map(|node| (node, 0))) else {
        return Ok(forwards);
    };
    match (0..names.len()).find(|node| forwards[*node].is_empty() && backwards[*node].is_empty()) {
        Some(node) => Err(format!("\"{}\" is in no pair; every node needs one", names[node])),
        None => Err(format!(
            "the graph is not {}connected: \"{}\" cannot reach \"{}\"",
            if directed { "strongly " } else { "" },
            names[from],
            names[to]
        )),
    }
}

/// A node to which no path leads from the first.
fn unreached(graph: &Graph) -> Option<usize> {
    let (mut reached, mut pending) = (BTreeSet::from([0]), vec![0]);
    while let Some(node) = pending.pop() {
        pending.extend(graph.get(node)?.iter().filter(|next| reached.insert(**next)));
    }
    (0..graph.len()).find(|node| !reached.contains(node))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(names: &[&str]) -> Vec<Name> {
        names.iter().map(|name| name.parse().unwrap()).collect()
    }

    fn shaped(shape: &str, directed: bool, names: &[&str]) -> Vec<Vec<usize>> {
        let graph = neighbours(Path::new(shape), directed, &named(names)).unwrap();
        graph.into_iter().map(Vec::from_iter).collect()
    }

    #[test]
    fn rings_and_lines_follow_the_natural_order() {
        let names = ["n10", "n2", "n1", "n9"];
        assert_eq!(shaped("ring", true, &names), [[2], [3], [1], [0]]);
        assert_eq!(shaped("ring", false, &names), [[2, 3], [2, 3], [0, 1], [0, 1]]);
        assert_eq!(shaped("line", false, &names), [&[3][..], &[2, 3], &[1], &[0, 1]]);
        assert_eq!(shaped("ring", false, &["a", "b"]), [[1], [0]]);
        assert_eq!(shaped("ring", true, &["a"]), [[0; 0]]);
    }

    #[test]
    fn pairs_are_read_however_they_were_typed() {
        for text in [
            "a b\nb c",
            "\u{feff}a,b\r\nb,c\r\n,\r\n",
            "# links\r\r a\tb\t\rb ;  c # the last, of two",
            "\"a\", \"b\",\n'b' 'c'\n",
            "a b {}\nb c {}\n#c a\n",
        ] {
            assert_eq!(parse(text, &named(&["a", "b", "c"])), Ok(vec![(0, 1), (1, 2)]), "{text}");
        }
    }

    #[test]
    fn awkward_names_need_quotes_only_around_a_separator() {
        let names = named(&["Zoë 2", "#1", "a,\"b\"", "007"]);
        let text = "Zoe\u{308} 2,007\n#1 007\n\"a,\"\"b\"\"\" \"Zoë 2\"";
        assert_eq!(parse(text, &names), Ok(vec![(0, 3), (1, 3), (2, 0)]));
    }

    #[test]
    fn a_bad_graph_is_refused_with_the_reason() {
        let names = named(&["a", "b", "c", "d"]);
        for (text, directed, reason) in [
            ("a b\nb e", false, "line 2: no node is named \"e\""),
            ("from,to\na,b", false, "and no header"),
            ("a b\n\nc c", false, "line 3: \"c\" cannot be its own"),
            ("a b 1", false, "found 3"),
            ("a\0 \0b\0", false, "not UTF-8"),
            ("", false, "\"a\" is in no pair"),
            ("a b\nb d", false, "\"c\" is in no pair"),
            ("a b\nc d", false, "not connected: \"a\" cannot reach \"c\""),
            ("a b\nb c\nc a\nc d", true, "not strongly connected: \"d\" cannot reach \"a\""),
            ("a b\nb c\nc a\nd c", true, "\"a\" cannot reach \"d\""),
        ] {
            let graph = parse(text, &names).and_then(|pairs| connect(pairs, directed, &names));
            assert!(graph.as_ref().is_err_and(|it| it.contains(reason)), "{text}: {graph:?}");
        }
    }
}

//! The files in `samples/`, written after the shapes of public ones.

use std::fs;

use crate::{assert_refused, outcome, read};

fn sample(name: &str) -> Vec<u8> {
    fs::read(format!("{}/tests/read/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn each_is_read_with_its_nodes_and_scores_in_place() {
    // The nodes and the scores, some of those, and words of the report or its warnings.
    for (name, size, scores, words) in [
        ("triangle-a.csv", (7, 21), "2>1=3 7>6=9", "--undirected"),
        ("triangle-b.csv", (4, 6), "db>web=2 dns>mail=7", "--undirected"),
        ("triangle-d.csv", (4, 6), "2>1=7 4>3=4", "--undirected"),
        ("deadrow-a.csv", (5, 16), "db>mail=3 dns>web=4 log>dns=4", ""),
        ("blankdiag-a.txt", (4, 12), "db>web=21 db>mail=23", ""),
        ("title-a.txt", (3, 6), "0>1=1 2>1=6", "1 heading"),
        ("summary-a.csv", (3, 6), "db>mail=1", "left out \"All\""),
        ("summary-b.csv", (3, 6), "web>db=1", "left out \"team\""),
        ("swapped-a.csv", (4, 4), "db>web=1 mail>web=2 dns>web=4", ""),
        ("swapped-d.csv", (4, 4), "db>web=1 mail>web=2 dns>web=4", ""),
        ("swapped-e.json", (4, 4), "db>web=1 mail>web=2 dns>web=4", ""),
        ("numhead-a.csv", (3, 3), "web>db=1", "\"level_0\" as the scorer"),
        ("obvious-a.csv", (3, 3), "mail>web=9", "\"latency\""),
        ("timeout-a.csv", (4, 7), "web>dns=inf", "3 failed tests"),
        ("unit-a.csv", (3, 6), "web>db=12.3", "scores in ms"),
        ("mixedunit-a.txt", (3, 4), "web>db=0.9 db>web=11 mail>web=1400", "scores in ms"),
        ("mixedunit-b.csv", (3, 3), "web>db=940 db>web=9400", "scores in Mbit/s"),
        ("fourth-a.csv", (3, 5), "web>db=20", "--columns"),
        ("fourth-b.txt", (3, 5), "1>2=5", "--columns"),
        ("mtx-a.mtx", (4, 8), "2>1=1 1>2=1 3>4=0", "symmetric"),
        ("undirected-a.csv", (3, 6), "web>db=1 db>web=1", "\"Type\""),
        ("labels-a.json", (4, 12), "db>web=4", ""),
        ("pyjson-a.json", (3, 6), "db>web=3", ""),
        ("ruled-a.md", (3, 6), "db>web=3", ""),
        ("survey-a.csv", (3, 6), "s1>s2=4 s3>s2=5", ""),
        ("totals-b.xlsx", (3, 4), "web>mail=2 db>mail=4", ""),
    ] {
        let table = read(sample(name), "").unwrap();
        assert_eq!((table.names().len(), table.rows().count()), size, "{name}");
        let found = outcome(sample(name), "");
        assert!(
            scores.split(' ').all(|it| found.split(' ').any(|row| row == it)),
            "{name}: {found}"
        );
        let said = format!("{} {}", table.report, table.report.warnings().join(" "));
        assert!(said.contains(words), "{name}: {said}");
    }
}

#[test]
fn the_others_are_refused_with_the_way_out() {
    for (name, words) in [
        ("format-a.net", ["Pajek", "read_pajek"]),
        ("format-b.gml", ["GML", "read_gml"]),
        ("format-c.dot", ["DOT", "read_dot"]),
        ("format-d.edgelist", ["networkx edge list", "read_edgelist"]),
        ("labels-b.dl", ["UCINET DL", "Gephi"]),
        ("totals-a.json", ["line 1", "the key `from` is missing"]),
        ("survey-b.csv", ["\"Strongly agree\"", "--words"]),
    ] {
        assert_refused(sample(name), "", &words);
    }
    assert_refused("<?xml version=\"1.0\"?>\n<graphml>\n", "", &["GraphML"]);
    assert_refused("/* lab */\nstrict graph {\na -- b\n}\n", "", &["DOT"]);
    assert_eq!(outcome("graph dl 1\ndl graph 2\n", ""), "graph>dl=1 dl>graph=2");
}

//! Lists of links, which have no scores.

use agentd_scores::{ReadOptions, read_from};

fn links(file: &str) -> String {
    let options = ReadOptions { links: true, ..ReadOptions::default() };
    let table = match read_from(file.as_bytes(), "file", &options) {
        Ok(table) => table,
        Err(error) => return error.to_string(),
    };
    let name = |node: u32| table.names()[node as usize].as_str();
    let rows = table.rows().map(|(from, to, score)| format!("{}>{}={score}", name(from), name(to)));
    rows.collect::<Vec<_>>().join(" ")
}

#[test]
fn two_columns_are_links() {
    for file in [
        "1,2\n2,3\n",
        "from,to\n1,2\nfrom,to\n2,3\n",
        "# a comment\n1 2\n2 3\n",
        "Who knows whom in the club\n1 2\n2 3\n",
        "node_1\tnode_2\n1\t2\n2\t3\n",
        "Target;Source;Type;Id;Label\n2;1;Directed;0;\n3;2;Directed;1;\n",
        ",source,target\n0,1,2\n1,2,3\n",
        "[[1, 2], [2, 3]]",
        r#"{"links": [{"source": 1, "target": 2}, {"source": 2, "target": 3}]}"#,
    ] {
        assert_eq!(links(file), "1>2=1 2>3=1", "{file}");
    }
    assert_eq!(links("ann,bob\nbob,cy\n"), "ann>bob=1 bob>cy=1");
}

#[test]
fn a_third_column_still_holds_scores() {
    for file in ["1,2,3\n2,3,2\n", "from,to,weight\n1,2,3\n2,3,2\n"] {
        assert_eq!(links(file), "1>2=3 2>3=2", "{file}");
    }
}

#[test]
fn doubtful_rows_are_refused() {
    assert!(links("left,right\nann,bob\nbob,cy\n").contains("--header"));
    assert!(links("from,to\nann,bob\nbob\n").contains("line 3"));
    assert!(links("from,to\nann,bob\nbob,cy,dee\n").contains("line 3"));
}

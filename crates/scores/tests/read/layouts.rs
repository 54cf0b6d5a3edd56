//! Direction, headers, margins and what a file declares, where the random graphs do not reach.

use crate::{CLEAN, assert_all_read_as, assert_refused, outcome, read, warnings};

#[test]
fn the_scorer_is_named_when_no_title_says_which_it_is() {
    let report = |file| read(file, "").unwrap().report.to_string();
    assert!(report("Near,Far,ms\na,b,1\n").contains("taking \"Near\" as the scorer"));
    assert_eq!(outcome("Server,Client,ms\na,b,1\n", ""), "b>a=1");
    assert!(!report("Server,Tested by,ms\na,b,1\n").contains("taking"));
    assert_refused("Target IP  Source IP  RTT\nb a 1\nc b 2\n", "", &["--columns"]);
}

#[test]
fn the_only_number_is_the_score() {
    assert_all_read_as(
        CLEAN,
        "",
        &[
            "ts,from,to,took\n1700000000,a,b,1\n1700000001,b,c,2.5\n1700000002,c,a,-3\n",
            "src_ip,src_port,dst_ip,dst_port,rtt\na,80,b,81,1\nb,80,c,81,2.5\nc,80,a,81,-3\n",
            "took,x,y\n1,a,b\n2.5,b,c\n-3,c,a\n",
        ],
    );
    assert_refused("from,to,rtt,errors\na,b,1,0\n", "", &["--columns"]);
    assert_refused("id,source,target\n1,2,3\n2,3,4\n", "", &["no score column"]);
}

#[test]
fn a_header_may_hold_a_number() {
    for header in ["src,dst,0", "host,peer,0", "index,variable,0", "0,1,2", ",,0"] {
        assert_eq!(outcome(format!("{header}\na,b,1\nb,c,2.5\nc,a,-3\n"), ""), CLEAN, "{header}");
    }
    assert_eq!(outcome(",level_0,level_1,0\n0,a,b,1\n1,b,c,2.5\n2,c,a,-3\n", ""), CLEAN);
    assert_eq!(outcome("src,dst,0\ndst,src,1\n", ""), "src>dst=0 dst>src=1");
    assert_eq!(outcome("host1,host2,0\na,b,1\n", ""), "host1>host2=0 a>b=1");
    for first in ["from,to,7", "x,y,timeout", "Peer,review,2024"] {
        assert_refused(format!("{first}\na,b,1\nb,a,2\n"), "", &["line 1", "--header"]);
    }
}

#[test]
fn a_sentence_is_not_taken_for_names() {
    let file = "Link speed test results\n0 1 2 3\n3 0 4 5\n5 6 0 7\n1 2 3 0\n";
    assert_refused(file, "", &["--header"]);
    assert!(outcome(file, "--header no").starts_with("1>2=1"));
    assert!(outcome(file, "--header yes").starts_with("Link>speed=1"));
    assert_eq!(outcome("Latency from source to target\ndst src ms\nb a 1\n", ""), "a>b=1");
}

#[test]
fn a_corner_can_turn_a_matrix_round() {
    let file = |corner| format!("{corner},a,b,c\na,,,-3\nb,1,,\nc,,2.5,\n");
    let turned = "c>a=-3 a>b=1 b>c=2.5";
    assert_eq!(outcome(file("to\\from"), ""), turned);
    assert_eq!(outcome(file(""), "--scorers columns"), turned);
    assert_eq!(outcome(file("src").replacen('\n', "\ndst,,,\n", 1), ""), turned);
    assert_refused(file("Destination"), "", &["--scorers"]);
    assert_eq!(outcome(file("Destination"), "--scorers rows"), "a>c=-3 b>a=1 c>b=2.5");
}

#[test]
fn the_two_sides_of_a_matrix_may_spell_a_name_differently() {
    let rows = "\na-1,0,1,\nb-1,,0,2\nc-1,3,,0\n";
    for header in [",A-1,B-1,C-1", ",a.1,b.1,c.1", ",0,1,2"] {
        assert_eq!(outcome(format!("{header}{rows}"), ""), "a-1>b-1=1 b-1>c-1=2 c-1>a-1=3");
    }
}

#[test]
fn the_rows_names_may_stand_on_the_right() {
    assert_eq!(outcome("c,b,a,\n,1,,a\n2.5,,,b\n,,-3,c\n", ""), CLEAN);
}

#[test]
fn a_row_of_an_edge_list_is_no_matrixs_header() {
    assert_eq!(outcome("a,b,1,1407470400\nb,c,2,1407470400\n", ""), "a>b=1 b>c=2");
    assert_eq!(outcome("x,y,z\na,b,NA\na,b,1\nb,c,2\n", ""), "a>b=1 b>c=2");
    let first_is_blank = "Destination IP,Source IP,Latency\na,b,\na,c,2\na,d,4\nb,c,3\n";
    assert_eq!(outcome(first_is_blank, ""), "c>a=2 d>a=4 c>b=3");
}

#[test]
fn a_flawed_file_does_not_pass_for_another_layout() {
    assert_refused("a,b,c,d\nabout 0,2,3,4\n2,0,3,4\n4,2,0,5\n3,2,3,0\n", "", &["line"]);
    assert_refused("a,,,,\nb,2,,,\nc,3,4,,\nd,5,6,7,\nTotal,8,10,7,\n", "", &["--matrix"]);
    assert_refused("a\u{a0}b\u{a0}1\nb a 2\n", "", &["line 1"]);
    assert_refused("a b Request timed out\nb a 2\n", "", &["line 1"]);
    assert_refused("when,to,rtt\n2026-03-01,a,1\n", "", &["--columns"]);
}

#[test]
fn margins_are_known_by_their_titles_or_their_sums() {
    assert_all_read_as(
        "a>b=1 a>c=2 b>a=3 b>c=4 c>a=5 c>b=6",
        "",
        &[
            "name,a,b,c,Gesamt\na,,1,2,3\nb,3,,4,7\nc,5,6,,11\nGesamt,8,7,6,21\n",
            "name,a,b,c,min,max,avg\na,,1,2,1,2,1.5\nb,3,,4,3,4,3.5\nc,5,6,,5,6,5.5\n",
            "name,All,a,b,c\nAll,21,8,7,6\na,3,,1,2\nb,7,3,,4\nc,11,5,6,\n",
            "name,os,a,b,c\na,deb,,1,2\nb,rpm,3,,4\nc,deb,5,6,\n",
        ],
    );
    let seconds =
        ",a,b,c,d\na,,.001,.002,.004\nb,.001,,.003,.001\nc,.002,.003,,.001\nd,.004,.001,.001,\n";
    assert_eq!(read(seconds, "").unwrap().names().len(), 4);
    assert_eq!(outcome(",a,std\na,0,1\nstd,2,0\n", ""), "a>std=1 std>a=2");
    assert_eq!(read(",Ann,Bo,Max\nAnn,,1,2\nBo,3,,4\nMax,5,6,\n", "").unwrap().names().len(), 3);
    let on_top = "a,b,c,Total\n0,1,2,3\n3,0,4,7\n5,6,0,11\n8,7,6,21\n";
    assert_eq!(read(on_top, "--matrix").unwrap().rows().count(), 6);
}

#[test]
fn a_column_with_no_row_is_a_node_only_if_it_looks_like_one() {
    let file = "name,a,b,shoe\na,,1,41\nb,3,,42\n";
    assert_refused(file, "", &["--matrix", "--ignore \"shoe\""]);
    assert_eq!(outcome(file, "--ignore shoe"), "a>b=1 b>a=3");
    assert_eq!(outcome(file, "--matrix"), "a>b=1 a>shoe=41 b>a=3 b>shoe=42");
    assert_refused(file, "--ignore sock", &["\"sock\""]);
    let dead = "name,a,b,dns\na,,1,timeout\nb,3,,timeout\n";
    assert_eq!(outcome(dead, ""), "a>b=1 a>dns=inf b>a=3 b>dns=inf");
}

#[test]
fn a_form_with_several_questions_asks_which() {
    let form = "When,Who,Work [a],Work [b],Work [c],Fun [a],Fun [b],Fun [c]\n\
                9:00,a,,1,2,,3,4\n9:05,b,1,,2,4,,5\n";
    assert_refused(form, "", &["\"Work\", \"Fun\"", "--ignore"]);
    assert_eq!(outcome(form, "--ignore work"), "a>b=3 a>c=4 b>a=4 b>c=5");
    assert_refused(form.replace(",a,", ",x,").replace(",b,", ",y,"), "", &["who answered"]);
}

#[test]
fn a_triangle_says_what_it_lacks() {
    assert_refused("7\n8,9\n5,6,4\n", "", &["triangle", "--matrix"]);
    assert_refused("a b c\na 1 2\nb 3 4\nc 5 6\n", "", &["line 2", "blank cell"]);
    assert!(warnings("0,0,0,0\n1,0,0,0\n2,3,0,0\n4,5,6,0\n", "")[0].contains("--missing 0"));
    let offset = warnings(",b,c,d\na,1,2,3\nb,,4,5\nc,,,6\n", "");
    assert!(offset.iter().any(|warning| warning.contains("--undirected")));
}

#[test]
fn json_in_the_shapes_of_pandas_networkx_and_d3() {
    assert_all_read_as(
        CLEAN,
        "",
        &[
            r#"{"labels": ["a", "b", "c"], "matrix": [[0, 1, NaN], [NaN, 0, 2.5], [-3, null, 0]]}"#,
            r#"{"to": ["b", "c", "a"], "from": ["a", "b", "c"], "rtt": [1, 2.5, -3]}"#,
            r#"{"0": {"from": "a", "to": "b", "rtt": 1}, "1": {"from": "b", "to": "c", "rtt": 2.5},
                "2": {"from": "c", "to": "a", "rtt": -3}}"#,
            r#"[{"index": "a", "a": 0, "b": 1, "c": null}, {"index": "b", "c": 2.5},
                {"index": "c", "a": -3}]"#,
            r#"{"directed": true, "nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "adjacency":
                [[{"id": "b", "w": 1}], [{"id": "c", "w": 2.5}], [{"id": "a", "w": -3}]]}"#,
            r#"{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}], "links": [
                {"source": 0, "target": 1, "value": 1}, {"source": 1, "target": 2, "value": 2.5},
                {"source": 2, "target": 0, "value": -3}]}"#,
        ],
    );
    assert_eq!(
        outcome(r#"{"from": "\"NaN", "to": "NaN", "score": 1, "x": NaN}"#, ""),
        "\"NaN>NaN=1"
    );
    let by_columns = r#"{"a": {"a": null, "b": 1}, "b": {"a": 2, "b": null}}"#;
    assert!(warnings(by_columns, "")[0].contains("--scorers columns"));
    assert_eq!(outcome(by_columns, "--scorers columns"), "b>a=1 a>b=2");
}

#[test]
fn declarations_are_obeyed_or_refused() {
    let mixed = "Source,Target,Type,Id,Weight\na,b,Undirected,0,1\nb,c,Directed,1,2\n";
    assert_eq!(outcome(mixed, ""), "a>b=1 b>a=1 b>c=2");
    assert_refused(mixed.replace("Directed", "Mutual"), "", &["line 3", "\"Mutual\""]);
    assert!(warnings("% sym signed\n1\t2\t1\n", "")[0].contains("--undirected"));
    for (rest, words) in [
        ("pattern general\n3 3 1\n2 1\n", "no score column"),
        ("real general\n3 3 2\n2 1 1\n", "as many entries"),
        ("real general\n3 4 1\n2 1 1\n", "not square"),
        ("real skew-symmetric\n3 3 1\n2 1 1\n", "general or symmetric"),
    ] {
        assert_refused(format!("%%MatrixMarket matrix coordinate {rest}"), "", &[words]);
    }
}

#[test]
fn a_table_may_be_drawn() {
    assert_all_read_as(
        "a>b=1",
        "",
        &[
            "┌────┬──┬─┐\n│from│to│n│\n├────┼──┼─┤\n│a   │b │1│\n└────┴──┴─┘\n",
            "# Results\n\nSome text.\n\n|   | **a** | b |\n|:--|--:|--:|\n| `a` | - | 1 |\n| b | - | - |\n",
            "|to|from|n|\n|-|-|-|\n|b|a|1|\n",
            "to  from  n\n--- ----- ---\nb   a     1\n\n(1 row affected)\n",
        ],
    );
}

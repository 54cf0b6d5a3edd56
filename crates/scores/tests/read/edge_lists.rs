//! Edge lists in delimited text.

use agentd_scores::{ReadOptions, read_allowing_none, write_csv};
use infer::Name;

use crate::{CLEAN, assert_all_read_as, outcome, read, warnings};

#[test]
fn any_delimiter_quoting_and_line_end() {
    assert_all_read_as(
        CLEAN,
        "",
        &[
            "a,b,1\nb,c,2.5\nc,a,-3",
            "a;b;+1\r\nb;c;2,5\r\nc;a;-3,0\r\n",
            "a\tb\t1.0\rb\tc\t2,5\rc\ta\t−3\r",
            "a|b|1\nb|c|2.5\nc|a|-3\n",
            "  a   b 1\nb\t c  2,5 \nc a -3\n",
            "a, b, 1\nb , c , 2.5\nc,\ta,\t-3\n",
            "a,\tb,\t1\nb,\tc,\t2.5\nc,\ta,\t-3\n",
            "\"a\",\"b\",\"1\"\n\"b\", \"c\" ,\"2,5\"\n\"c\",a,\"-3\"",
            "\"a\" \"b\" 1\n\"b\"  \"c\" 2.5\n\"c\" a -3\n",
            "sep=;\na;b;1\nb;c;2,5\nc;a;-3\n",
            "a,b,1,,\nb,c,2.5,\nc,a,-3\n",
            ",a,b,1\n,b,c,2.5\n,c,a,-3\n",
            "a,b,1,1407470400\nb,c,2.5,1407470401\nc,a,-3,1407470402\n",
        ],
    );
}

#[test]
fn titles_comments_and_blank_rows_are_passed_over() {
    assert_all_read_as(
        CLEAN,
        "",
        &[
            "# it's \"ours\n% too\n\na,b,1\n,,\n  \nb,c,2.5\n# b,a,9\nc,a,-3\n",
            "Peer review, 2024\n\nfrom,to,score\na,b,1\nb,c,2.5\nc,a,-3\n",
            "Peer review;;\nx;y;z\na;b;1\nb;c;2,5\nc;a;-3\n",
            "Peer review\na,b,1\nb,c,2.5\nc,a,-3\n",
            "Our peer review\nx y z\na b 1\nb c 2.5\nc a -3\n",
            "from,to,score\na,b,1\n\u{feff}From,To,Score\nb,c,2.5\nc,a,-3\n",
            "x,y,z\nx,y,z\na,b,1\nb,c,2.5\nc,a,-3\n",
        ],
    );
}

#[test]
fn usual_headers_are_found_in_any_case_and_order() {
    assert_all_read_as(
        CLEAN,
        "",
        &[
            "Weight,TARGET,Source\n1,b,a\n2.5,c,b\n-3,a,c\n",
            "id,ratee,note,rater,rating\n1,b,\"x, y\",a,1\n2,c,,b,2.5\n3,a,z,c,-3\n",
            "to,from,rtt\nb,a,1\nc,b,2.5\na,c,-3\n",
            "value,x,y\n1,a,b\n2.5,b,c\n-3,c,a\n",
            "# ToNodeId FromNodeId weight\nb a 1\nc b 2.5\na c -3\n",
            "#to,from,score\nb,a,1\nc,b,2.5\na,c,-3\n",
            ",x,y,z\n0,a,b,1\n1,b,c,2.5\n2,c,a,-3\n",
            "\"from\" \"to\" \"score\"\n\"1\" \"a\" \"b\" 1\n\"2\" \"b\" \"c\" 2.5\n\"3\" \"c\" \"a\" -3\n",
        ],
    );
}

#[test]
fn columns_are_chosen_by_name_or_position() {
    let file = "Marks\nq,Who,mark,whom\n7,a,1,b\n7,b,2.5,c\n7,c,-3,a\n";
    assert_eq!(outcome(file, "--columns who,whom,mark"), CLEAN);
    assert_eq!(outcome(file, "--columns 2,4,3"), CLEAN);
    assert_eq!(outcome("1,b,a\n2.5,c,b\n-3,a,c\n", "--columns 3,2,1"), CLEAN);
}

#[test]
fn names_stay_text() {
    let file =
        "007,7,1\n1.0,-9223372036854775807,2\nNA,Zoe\u{308} (lab 2),3\n\"Big\" Jim,Zoë (lab 2),4\n";
    let expected = "007>7=1 1.0>-9223372036854775807=2 NA>Zoë (lab 2)=3 \"Big\" Jim>Zoë (lab 2)=4";
    assert_eq!(outcome(file, ""), expected);
    assert_eq!(outcome("Doe, J;Roe, K;1\n", ""), "Doe, J>Roe, K=1");
    assert_eq!(outcome("[::1]:80,{8f},1\n", ""), "[::1]:80>{8f}=1");
    assert_eq!(outcome("rack 1 a,rack 2 b,1\n", ""), "rack 1 a>rack 2 b=1");
}

#[test]
fn a_row_that_starts_like_a_comment_counts_if_it_names_a_node() {
    assert_eq!(outcome("from,to,score\n#1,b,1\nb,#1,2\n", ""), "#1>b=1 b>#1=2");
    assert_eq!(outcome("#1,b,1\nb,c,2\n", ""), "b>c=2");
    assert!(warnings("#1,b,1\nb,c,2\n", "")[0].contains("1 comment (line 1) that could be scores"));
}

#[test]
fn empty_cells_and_placeholders_are_no_score() {
    let file = "x,y,NA\na,b,1\na,c,\nb,a,n/a\nb,c,2.5\nc,b,-1.0\nd,a,lost\nc,a,-3\n";
    assert_eq!(outcome(file, "--missing -1 --missing lost"), CLEAN);
    assert_eq!(read(file, "--missing -1 --missing lost").unwrap().names().len(), 3);
}

#[test]
fn self_scores_and_repeats_each_get_one_counted_warning() {
    let file = "a,b,4\na,a,1\nb,c,2.5\na,b,7\nc,c,1\nc,a,-3\na,b,1\n";
    assert_eq!(outcome(file, ""), CLEAN);
    assert_eq!(outcome(file, "--repeats mean"), "a>b=4 b>c=2.5 c>a=-3");
    assert_eq!(
        warnings(file, ""),
        [
            "file: skipped 2 self-scores (first on line 2)",
            "file: 2 repeated scores (first on line 4): for each pair the last one wins (see --repeats)",
        ]
    );
}

#[test]
fn undirected_rows_count_both_ways() {
    assert_eq!(outcome("a,b,1\nb,a,2\n", "--undirected"), "a>b=2 b>a=2");
    assert_eq!(outcome("a,b,1\nb,a,1\n", "--undirected --repeats error"), "a>b=1 b>a=1");
    assert!(warnings("% sym signed\n1 2 1\n", "")[0].contains("--undirected"));
}

#[test]
fn doubtful_readings_are_warned_of() {
    assert!(
        warnings("Ann,b,1\nb,ann,2\n", "")[0].contains("\"Ann\" and \"ann\" differ only in case")
    );
    assert!(warnings("7,8.0,1\n8,7.0,2\n", "")[0].contains("\"8\" and \"8.0\""));
    assert!(warnings("1.23457E+18,b,1\n", "")[0].contains("rounded"));
    assert!(warnings("a,b,1,5\nb,a,2,5\n", "")[0].contains("--columns"));
}

#[test]
fn the_report_says_what_was_understood() {
    let table = read("# note\nsource;target;weight\na;b;1\nb;a;\nb;b;1\n", "").unwrap();
    assert_eq!(
        table.report.to_string(),
        "file: edge list, columns \"source\", \"target\", \"weight\" (semicolon-separated); \
         2 nodes, 1 score; skipped 3 (1 with no score, 1 warned of, 1 comment)"
    );
}

#[test]
fn written_files_read_back_exactly_whatever_the_names() {
    let names = [
        "#x",
        "%x",
        "NA",
        "from",
        "to",
        "score",
        "sep=;",
        "a,b",
        "a;b;1",
        "a\tb\t1",
        "\"",
        "\"q\"",
        "a\nb",
        "a\r\n#b",
        "a\rb",
        "007",
        "1.0",
        "=1+1",
        "[1]",
        "{\"",
        "\u{feff}x",
        "a\0b",
        "1e5",
        "nan",
        "x\nfrom;to;score\n1;2;3",
    ];
    let names = names.map(|name| Name::new(name).unwrap());
    for (scorer, scored) in names.iter().flat_map(|a| names.iter().map(move |b| (a, b))) {
        let rows = [(scorer, scored, 1.234), (scored, scorer, -1e-300)];
        let mut file = Vec::new();
        write_csv(&mut file, rows).unwrap();
        if scorer != scored {
            let (a, b) = (scorer.as_str(), scored.as_str());
            assert_eq!(outcome(file, ""), format!("{a}>{b}=1.234 {b}>{a}={}", -1e-300));
        }
    }
}

#[test]
fn a_daemon_may_have_a_header_alone_but_not_an_empty_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(read_allowing_none(file.path(), &ReadOptions::default()).unwrap_err().is_empty());
    write_csv::<Name>(&file, []).unwrap();
    assert_eq!(read_allowing_none(file.path(), &ReadOptions::default()).unwrap().rows().count(), 0);
    assert!(agentd_scores::read(file.path(), &ReadOptions::default()).unwrap_err().is_empty());
}

#[test]
fn a_file_of_many_batches_keeps_its_order_whatever_the_length_of_its_names() {
    let name = |node: usize| match node % 1000 {
        999 => format!("{node:0>200}"),
        place if place % 3 == 0 => format!("a rather long name {node}"),
        _ => format!("n{node}"),
    };
    // The longest names wait for the rows before them, so they are kept to the file's end.
    let pairs = (0..30_000).map(|row| (row / 990 * 1000 + row % 990, row % 7 * 1000 + 995));
    let pairs = pairs.chain([(999, 0), (1999, 999)]);
    let rows =
        Vec::from_iter(pairs.zip(0..).map(|((from, to), score)| (name(from), name(to), score)));
    let file: String =
        rows.iter().map(|(from, to, score)| format!("{from},{to},{score}\n")).collect();
    let expected = rows.iter().map(|(from, to, score)| format!("{from}>{to}={score}"));
    assert!(outcome(format!("{file}ghost,ghost,1\n"), "") == Vec::from_iter(expected).join(" "));
    assert!(outcome(format!("{file},n1,1\nn1,n2,bad\n"), "").contains("line 30003"));
}

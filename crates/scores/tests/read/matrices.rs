//! Adjacency matrices, and how they are told from edge lists.

use crate::{CLEAN, assert_all_read_as, assert_refused, outcome, read, warnings};

#[test]
fn labelled_on_both_sides_or_one() {
    assert_all_read_as(
        CLEAN,
        "",
        &[
            ",a,b,c\na,,1,\nb,,,2.5\nc,-3,,\n",
            "Latency\nfrom/to;c;b;a\na;NA;1;x\nb;2,5;x;NA\nc;x;NA;-3\n",
            "a b c\na 0 1 NA\nb NA 0 2.5\nc -3 NA 0\n",
            "a,b,c,d\n0,1,,\n,0,2.5,\n-3,,0,\n,,,0\n",
            "a,0,1,NA\nb,NA,0,2.5\nc,-3,NA,0\n",
            ",,,,\n,,a,b,c\n,a,,1,\n,b,,,2.5\n,c,-3,,\n",
        ],
    );
}

#[test]
fn the_nodes_of_an_unlabelled_matrix_count_from_one() {
    assert_all_read_as(
        "1>2=5 2>3=6 4>1=7",
        "--missing 0",
        &[
            "0 5 0 0\n0 0 6 0\n0 0 0 0\n7 0 0 0\n",
            "NA,5,0,0\n0,NA,6,0\n0,0,NA,0\n7,0,0,NA\n",
            ",5,,0\n,,6,\n0,,,\n7,,,\n",
            ",1,2,3,4\n1,0,5,0,0\n2,0,0,6,0\n3,0,0,0,0\n4,7,0,0,0\n",
            "1 2 3 4\n1 0 5 0 0\n2 0 0 6 0\n3 0 0 0 0\n4 7 0 0 0\n",
            ",V1,V2,V3,V4\n1,0,5,0,0\n2,0,0,6,0\n3,0,0,0,0\n4,7,0,0,0\n",
            "id,1,2,3,4\n1,0,5,0,0\n2,0,0,6,0\n3,0,0,0,0\n4,7,0,0,0\n",
        ],
    );
}

#[test]
fn scorers_and_scored_nodes_may_differ() {
    assert_eq!(outcome(",x,y,z\na,1,,\nb,,2,3\n", ""), "a>x=1 b>y=2 b>z=3");
    assert_eq!(outcome("judge,x,y,z\na,1,,\nb,,2,3\n", "--matrix"), "a>x=1 b>y=2 b>z=3");
}

#[test]
fn a_total_or_a_misspelt_label_is_warned_of() {
    assert!(warnings(",a,b,c\na,,1,1\nb,1,,1\nc,1,1,\nTotal,2,2,2\n", "")[0].contains("\"Total\""));
    assert!(warnings(",a,b,c\na,,1,1\nb,1,,1\ncc,1,1,\n", "")[0].contains("\"cc\" has no column"));
}

#[test]
fn half_a_matrix_can_be_mirrored() {
    assert_eq!(outcome(",a,b,c\na,,,\nb,1,,\nc,,2,\n", "--undirected"), "b>a=1 a>b=1 c>b=2 b>c=2");
}

#[test]
fn a_matrix_longer_than_the_first_look_is_still_recognised() {
    let row = vec!["1"; 200].join(",") + "\n";
    assert_eq!(read(row.repeat(200), "").unwrap().rows().count(), 200 * 199);
    assert_refused(row.repeat(199), "", &["square", "200 columns but fewer rows"]);
}

#[test]
fn three_columns_are_an_edge_list_unless_told_otherwise() {
    let file = "7,1,2\n3,8,4\n5,6,9\n";
    assert_eq!(outcome(file, ""), "7>1=2 3>8=4 5>6=9");
    assert!(warnings(file, "")[0].contains("--matrix"));
    assert_eq!(outcome(file, "--matrix"), "1>2=1 1>3=2 2>1=3 2>3=4 3>1=5 3>2=6");
    assert_eq!(outcome("x,a,b\na,,1\nb,2,\n", "--matrix"), "a>b=1 b>a=2");
    assert_eq!(outcome("0,1\n2,0\n", "--matrix"), "1>2=1 2>1=2");
}

#[test]
fn what_could_be_read_two_ways_asks_for_a_flag() {
    let square = "1,2,5,9\n2,3,4,9\n3,4,3,9\n4,1,2,9\n";
    assert_refused(square, "", &["--matrix", "--columns"]);
    assert_eq!(outcome(square, "--columns 1,2,3"), "1>2=5 2>3=4 3>4=3 4>1=2");

    let zero_diagonal = "0,1,2\n3,0,4\n5,6,0\n";
    assert_refused(zero_diagonal, "", &["--matrix", "--columns"]);
    assert_eq!(outcome(zero_diagonal, "--columns 1,2,3"), "0>1=2 3>0=4 5>6=0");

    let symmetric = ",30,10,20\n30,,5,6\n10,5,,7\n20,6,7,\n";
    assert_refused(symmetric, "", &["--header"]);
    assert_eq!(read(symmetric, "--header yes").unwrap().names().len(), 3);
    assert_eq!(read(symmetric, "--header no").unwrap().names().len(), 4);
}

#[test]
fn a_broken_matrix_is_refused_at_its_line() {
    assert_refused(",a,b,c\na,0,1,2\nb,1,0,oops\nc,1,2,0\n", "", &["line 3", "oops"]);
    assert_refused("0 1 2 3\n1 0 2\n1 2 0 3\n1 2 3 0\n", "", &["line 2", "found 3"]);
    assert_refused("0,oops,2,3\n1,0,2,3\n1,2,0,3\n1,2,3,0\n", "", &["line 1", "oops"]);
    assert_refused(",a,b,b\na,0,1,2\nb,1,0,2\n", "", &["two columns named \"b\""]);
}

//! Bad and ambiguous files: each message names the line, the cause and the way out.

use std::io::{self, Read};

use agentd_scores::{ReadOptions, read_from};
use infer::Settings;

use crate::{assert_refused, outcome, read};

#[test]
fn a_file_without_scores() {
    for file in ["", "\n \n", "# only this\n", "from,to,score\n", "a,b,NA\n", "[]"] {
        assert!(read(file, "").unwrap_err().is_empty(), "{file:?}");
    }
    assert_refused("Source;Target\n1;2\n", "", &["no score column"]);
    assert_refused("New York,Los Angeles\nOslo,Rome\n", "", &["no score column"]);
    assert_refused("source,target,timestamp\n1,2,1407470400\n", "", &["no score column"]);
    assert_refused("a:b:1\nb:a:2\n", "", &["one column"]);
}

#[test]
fn a_score_that_is_no_number() {
    assert_refused(
        "from,to,score\r\n\r\n\"a\nb\",c,1\r\na,b,high\r\n",
        "",
        &["file, line 5", "\"high\""],
    );
    assert_refused("a,b,-inf\n", "", &["line 1", "not a number"]);
    assert_refused("rack 1 a,rack 2 b,1\nrack 1 a,rack 3 b,?\n", "", &["line 2", "\"?\""]);
}

#[test]
fn a_bad_first_row_does_not_pass_for_a_header() {
    assert_refused("a,b,oops\nb,a,1\n", "", &["line 1", "oops"]);
    assert_refused("1,2,oops\n3,4,1\n", "", &["line 1", "oops"]);
    assert_refused("a,b\nb,a,1\n", "", &["line 1", "score is missing"]);
    assert_eq!(outcome("a,b,oops\nb,a,1\n", "--header yes"), "b>a=1");
}

#[test]
fn a_row_that_was_cut_wrongly() {
    assert_refused("from,to,score\na,b,1\nb,c,2,5\n", "", &["line 3", "found 4"]);
    assert_refused("from,to,score\n1,2,1,5\n2,3,2,5\n", "", &["line 2", "found 4"]);
    assert_refused("a,b,1\nb,c,2,5\nc,a,1\n", "", &["line 2", "found 4"]);
    assert_refused("from,to,score\na,b,1\nb,c", "", &["line 3", "score is missing"]);
    assert_refused("from,to,score\n,b,1\n", "", &["line 2", "name cannot be empty"]);
    assert_refused("from,to,score\n\"a,b,1\nb,c,2\n", "", &["line 2", "quote"]);
    assert_refused("from,to,score\n\"a,b,1\n\"b\",c,2\n", "", &["line 2", "quote"]);
}

#[test]
fn columns_that_cannot_be_told() {
    let file = "task,by,of,mark\n1,a,b,2\n";
    assert_refused(file, "", &["--columns", "\"mark\""]);
    assert_refused(file, "--columns by,of,grade", &["\"grade\"", "\"mark\""]);
    assert_refused(file, "--columns 2,3,9", &["\"9\""]);
    assert_refused(file, "--columns 2,by,4", &["twice"]);
    assert_refused("1,a,b,2,x\n2,b,a,2,y\n", "", &["--columns"]);
    assert_refused("from,to,weight,rating\na,b,1,2\n", "", &["--columns"]);
}

#[test]
fn a_mark_that_could_be_decimal_or_thousands() {
    let file = "a;b;7\nb;a;1,234\n";
    assert_refused(file, "", &["line 2", "1,234", "--decimal"]);
    assert_eq!(outcome(file, "--decimal comma"), "a>b=7 b>a=1.234");
    assert_eq!(outcome(file, "--decimal point"), "a>b=7 b>a=1234");
    assert_eq!(outcome("a;b;1,234\nb;a;0,5\n", ""), "a>b=1.234 b>a=0.5");
    assert_refused("a;b;1.234\nb;a;0,5\n", "", &["line 1", "--decimal"]);
}

#[test]
fn a_repeat_when_told_to_refuse_them() {
    assert_refused("a,b,1\nb,a,1\na,b,2\n", "--repeats error", &["line 3", "on line 1"]);
}

#[test]
fn control_characters_never_reach_a_message_raw() {
    let message = outcome("from,to,score\na,b,\u{1b}[2J\n", "");
    assert!(message.contains("\\u{1b}[2J") && !message.contains('\u{1b}'), "{message}");
}

#[test]
fn endless_input_meets_a_limit() {
    let refusal = |source: &mut dyn Read| {
        read_from(source, "file", &ReadOptions::default()).unwrap_err().to_string()
    };
    assert!(refusal(&mut io::repeat(b'x')).contains("line 1: the line is longer than the limit"));
    assert!(refusal(&mut io::repeat(0)).contains("not text"));
    assert_refused("1,".repeat(5002) + "1\n", "", &["5000 by 5000"]);
}

#[test]
fn scores_out_of_range_come_with_cuts_that_work() {
    let table = read("a,b,1\nb,c,-10\nc,a,2.5\na,c,7\nb,a,10\n", "").unwrap();
    let method = |cuts| Settings { cuts, ..Settings::default() }.resolve().unwrap();
    let message = table.clone().into_graph(&method(None)).unwrap_err().to_string();
    for part in ["file, line 2", "0 to 4", "-10 to 10", "--cuts=-10,1,5,7 ", "lower scores as good"]
    {
        assert!(message.contains(part), "{part} in: {message}");
    }
    let graph = table.into_graph(&method(Some(vec![-10.0, 1.0, 5.0, 7.0]))).unwrap();
    assert_eq!(graph.level_counts(5), [1.0; 5]);
}

//! Failed tests, units and words.

use infer::{Method, ModelName, Settings};

use crate::{assert_all_read_as, assert_refused, outcome, read, warnings};

fn method(model: ModelName, cuts: Option<&[f64]>, reverse: bool) -> Method {
    let cuts = cuts.map(<[f64]>::to_vec);
    Settings { model: Some(model), cuts, reverse, ..Settings::default() }.resolve().unwrap()
}

/// The level of each score, which must be the same in the graph as in the rows for a daemon.
fn levels(file: &str, flags: &str, method: &Method) -> Vec<u8> {
    let table = read(file, flags).unwrap();
    let level = |(_, _, value)| method.scale().level(value).unwrap();
    let levels: Vec<_> = table.rows_for(method).map(level).collect();
    let counts = table.into_graph(method).unwrap().level_counts(method.levels());
    for (level, count) in (0..).zip(counts) {
        assert_eq!(levels.iter().filter(|&&it| it == level).count() as f64, count);
    }
    levels
}

#[test]
fn a_failed_test_takes_the_worst_level_whichever_way_scores_run() {
    let (file, cuts) = ("a,b,0\nb,a,Timed-out\na,c,-1\nc,a,9\n", [1.0, 2.0, 3.0, 4.0]);
    let diagnosis = |reverse| method(ModelName::Diagnosis, Some(&cuts), reverse);
    assert_eq!(levels(file, "--failed -1", &diagnosis(false)), [0, 4, 4, 4]);
    assert_eq!(levels(file, "--failed -1", &diagnosis(true)), [4, 4, 4, 0]);
    assert_eq!(levels("a,b,3\nb,a,inf\n", "", &method(ModelName::Social, None, false)), [2, 0]);
}

#[test]
fn failures_stay_out_of_quantiles_and_outweigh_a_mean() {
    let method = method(ModelName::Diagnosis, None, false);
    let cuts = |more: &str| read(format!("a,b,1\nb,a,9\n{more}"), "").unwrap().auto_cuts(&method);
    assert_eq!(cuts("a,c,timeout\n"), cuts(""));
    assert_eq!(
        outcome("a,b,failed\na,b,3\nb,a,3\nb,a,down\n", "--repeats mean"),
        "a>b=inf b>a=inf"
    );
}

#[test]
fn a_status_beside_an_empty_score_is_a_failure() {
    let file = "from,to,rtt,status\na,b,1,ok\nb,a,,timeout\nc,a,0,failed\nc,b,,skipped\n";
    assert_eq!(outcome(file, ""), "a>b=1 b>a=inf c>a=inf");
}

#[test]
fn missing_is_advised_only_for_what_means_nothing() {
    let refusal = |cell| outcome(format!("from,to,rtt\na,b,1\nb,a,{cell}\n"), "");
    for cell in ["ERR", "<1 ms", "4/5", "3 apples", "*"] {
        assert!(
            refusal(cell).contains("--failed") && !refusal(cell).contains("--missing"),
            "{cell}"
        );
    }
    assert!(refusal("?").contains("--missing \"?\""));
    assert_refused("a,b,1\n", "--failed x --missing X", &["both"]);
}

#[test]
fn units_are_converted_from_a_cell_or_the_next_column() {
    assert_all_read_as(
        "a>b=0.9 b>c=1100 c>a=inf",
        "",
        &[
            "a,b,900us\nb,c,1.1 s\nc,a,timeout\n",
            "a;b;900 µs\nb;c;1,1 SEC\nc;a;TIMEOUT\n",
            "from to rtt\na b 900 us\nb c 1.1 s\nc a timeout\n",
            "unit,from,to,rtt\nus,a,b,900\ns,b,c,1.1\n,c,a,timeout\n",
            "a b c\na 0 ms 900 us -\nb - 0 1.1 s\nc timeout - 0\n",
        ],
    );
    let rates = "a,b,1 MB/s\nb,c,1 Mb/s\nc,a,9.4 Gbits/sec\na,c,1 KiB/s\nb,a,2 GBPS\n";
    assert_eq!(outcome(rates, ""), "a>b=8 b>c=1 c>a=9400 a>c=0.008192 b>a=2000");
    assert_eq!(outcome("a,b,5%\nb,a,0\n", ""), "a>b=5 b>a=0");
}

#[test]
fn the_unit_is_the_same_for_every_file_unless_it_is_only_a_caption() {
    assert_eq!(outcome("a,b,2 s\n", ""), "a>b=2000");
    assert!(warnings("a,b,2 s\n", "")[0].contains("to ms"));
    assert_eq!(outcome("a,b,2 s\nb,a,5 ms\nb,c,3\n", "--unit s"), "a>b=2 b>a=0.005 b>c=3");
    assert_eq!(outcome("from,to,value,unit\na,b,80,GB/s\n", ""), "a>b=80");
}

#[test]
fn scores_that_cannot_share_a_unit_are_refused() {
    assert_refused("a,b,3\nb,a,2 ms\n", "", &["line 1", "--unit"]);
    assert_refused("a,b,3%\nb,a,2 ms\n", "", &["line 2", "\"ms\"", "\"%\""]);
    assert_refused("a,b,3,ms\nb,a,2,ms\nb,c,1,hops\n", "", &["line 3", "\"hops\""]);
    assert_refused("a,b,3\n", "--unit furlongs", &["not known"]);
}

#[test]
fn words_run_from_the_worst_level_to_the_best() {
    let (file, flags) = ("from,to,mark\na,b,Good\nb,a,none\nb,c,fair\n", "--words none,fair,good");
    assert_eq!(levels(file, flags, &method(ModelName::Reliability, None, false)), [0, 4, 2]);
    assert_eq!(levels(file, flags, &method(ModelName::Social, None, false)), [2, 0, 1]);
    assert_refused(file, "--words fair,great", &["line 2", "\"Good\""]);
    assert_refused(file, "--words good,Good", &["different"]);
    assert_refused(",a,b,c\na,,good,bad\nb,good,,bad\nc,ok,ok,\n", "", &["--words", "\"ok\""]);
}

//! Any bytes are refused with a printable message, or give a table that keeps its promises and
//! survives being written and read again. The first byte chooses the options.

#![no_main]

use std::collections::HashSet;

use libfuzzer_sys::fuzz_target;
use scores::{ReadOptions, Repeats, Table, read_from, write_csv};

fuzz_target!(|data: &[u8]| {
    let Some((&flags, file)) = data.split_first() else { return };
    match read_from(file, "file", &options(flags)) {
        Ok(table) => check(&table),
        Err(error) => assert_printable(&error.to_string()),
    }
});

fn options(flags: u8) -> ReadOptions {
    let is_set = |bit: u8| flags >> bit & 1 == 1;
    ReadOptions {
        matrix: is_set(0),
        undirected: is_set(1),
        repeats: if is_set(2) { Repeats::Mean } else { Repeats::Last },
        missing: is_set(3).then(|| "0".to_owned()).into_iter().collect(),
        columns: is_set(4).then(|| if is_set(5) { "a,b,3" } else { "3,1,2" }.parse().unwrap()),
        header: is_set(6).then_some(is_set(7)),
        ..ReadOptions::default()
    }
}

fn assert_printable(message: &str) {
    assert!(!message.contains(char::is_control), "{message:?}");
}

fn check(table: &Table) {
    assert_printable(&table.report.to_string());
    table.report.warnings().iter().for_each(|warning| assert_printable(warning));

    let mut pairs = HashSet::new();
    let method = infer::Settings::default().resolve().unwrap();
    for (scorer, scored, value) in table.rows_for(&method) {
        assert!(scorer != scored && value.is_finite() && pairs.insert((scorer, scored)));
    }
    let cuts = table.auto_cuts(&method);
    assert!(cuts.len() == 4 && cuts.is_sorted_by(|low, high| low < high), "{cuts:?}");

    let named = |table: &Table| -> Vec<_> {
        let name = |node: u32| table.names()[node as usize].clone();
        table.rows().map(|(scorer, scored, value)| (name(scorer), name(scored), value)).collect()
    };
    let mut written = Vec::new();
    write_csv(&mut written, named(table)).unwrap();
    let again = read_from(written.as_slice(), "copy", &ReadOptions::default()).unwrap();
    assert_eq!(named(&again), named(table));
}

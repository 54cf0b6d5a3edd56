//! Random graphs, written in every layout, read back as the same graph or are refused.
//!
//! `AGENTD_GRAPHS` sets how many graphs are written in each layout.

mod graph;
mod layouts;

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::rngs::StdRng;

use self::graph::Scores;
use self::layouts::LAYOUTS;

/// The scores of `file`, unless it is refused.
fn scores(file: &[u8]) -> Option<Scores> {
    let table = crate::read(file, "").ok()?;
    let name = |node: u32| table.names()[node as usize].as_str().to_owned();
    Some(table.rows().map(|(from, to, value)| ((name(from), name(to)), value)).collect())
}

#[test]
fn a_graph_is_read_as_itself_or_refused() {
    let seeds = std::env::var("AGENTD_GRAPHS").map_or(500, |seeds| seeds.parse().unwrap());
    let (mut misread, mut seldom_read) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for (name, write, least_percent) in LAYOUTS {
        let mut read = 0;
        for seed in 0..seeds {
            let (file, expected) = write(&mut StdRng::seed_from_u64(seed));
            match scores(&file) {
                Some(found) if found == expected => read += 1,
                Some(_) => misread.entry(name).or_default().push((file.len(), seed, file)),
                None => {}
            }
        }
        println!("{name}: read {read} of {seeds}");
        // Refusing everything must not pass.
        if 100 * read < least_percent * seeds {
            seldom_read.push(name);
        }
    }
    for (name, files) in &mut misread {
        files.sort();
        for (_, seed, file) in files.iter().take(3) {
            let (text, outcome) = (String::from_utf8_lossy(file), crate::outcome(file, ""));
            let text = if file.starts_with(b"PK") { "a workbook".into() } else { text };
            println!(
                "{name}, seed {seed}, one of {}:\n{text}\nwas read as {outcome}\n",
                files.len()
            );
        }
    }
    assert!(misread.is_empty() && seldom_read.is_empty(), "seldom read: {seldom_read:?}");
}

//! Benchmarks of whole clusters: `cargo bench --bench cluster -- [PART | CASE]...`.
//!
//! All but `startup`, `api` and `scale` need root and nftables, and `serf` needs Debian's `serf`.
//! `AGENTD_ROWS=KEY,...` selects rows of `load`, `room` and `calm`, and `AGENTD_RUNS` repeats those of `room`.
//!
//! The cases of `feed` and `graphs` can be named alone. `AGENTD_SEED` draws their scores, `AGENTD_SECONDS`
//! is the length of a steady feed, and `AGENTD_TIMEOUT` the seconds after which a wait is given up.
//! With `cargo test` in place of `cargo bench`, they run on the development build.

mod api;
mod calm;
mod gauges;
mod live;
mod load;
mod probing;
mod recovery;
mod room;
mod scale;
mod serf;
#[path = "../../tests/simulator/sim/mod.rs"]
mod sim;
mod startup;
#[path = "../../tests/support/mod.rs"]
mod support;

const PARTS: [(&str, fn()); 13] = [
    ("serf", serf::compare),
    ("startup", startup::run),
    ("load", load::run),
    ("recovery", recovery::run),
    ("feed", || live::run(&live::feed::CASES)),
    ("graphs", || live::run(&live::graphs::CASES)),
    ("api", api::run),
    ("audit", api::audit),
    ("probing", probing::run),
    ("scale", scale::run),
    ("room", room::run),
    ("calm", calm::run),
    ("soak", recovery::soak),
];

fn main() {
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let mut cases = [&live::feed::CASES[..], &live::graphs::CASES].concat();
    let names: Vec<_> = PARTS.iter().chain(&cases).map(|(name, _)| *name).collect();
    for word in &chosen {
        assert!(names.contains(&word.as_str()), "the parts and cases are {names:?}");
    }
    cases.retain(|(name, _)| chosen.iter().any(|word| word == name));
    live::run(&cases);
    for (name, run) in PARTS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            println!("\n## {name}\n");
            run();
        }
    }
}

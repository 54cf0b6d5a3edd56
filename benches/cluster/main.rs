//! Benchmarks of whole clusters: `cargo bench --bench cluster -- [PART]...`.
//!
//! All but `startup` and `scale` need root and nftables, and `serf` needs Debian's `serf`.
//! `AGENTD_ROWS=KEY,...` selects rows of `load`, `room` and `calm`, and `AGENTD_RUNS` repeats those of `room`.

mod calm;
mod gauges;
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

const PARTS: [(&str, fn()); 9] = [
    ("serf", serf::compare),
    ("startup", startup::run),
    ("load", load::run),
    ("recovery", recovery::run),
    ("probing", probing::run),
    ("scale", scale::run),
    ("room", room::run),
    ("calm", calm::run),
    ("soak", recovery::soak),
];

fn main() {
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for word in &chosen {
        assert!(
            PARTS.iter().any(|(name, _)| name == word),
            "the parts are {:?}",
            PARTS.map(|(name, _)| name)
        );
    }
    for (name, run) in PARTS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            println!("\n## {name}\n");
            run();
        }
    }
}

//! Times one diagnosis of rooms of several sizes, on tables of drawn counts. They hold no second
//! opinions, so hosts that run are only suspected.
//!
//! `cargo run --release -p agentd-infer --example diagnosis_speed`

use std::time::{Duration, Instant};

use agentd_infer::Name;
use agentd_infer::diagnosis::{
    AgedReport, Check, Counts, MAIN_CHECK, Member, Presence, Report, Role, RoundTrip, Table, Test,
    diagnose,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const RACK_SIZE: usize = 20;

/// What is wrong with the odd-numbered hosts, or with all.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Trouble {
    None,
    BackgroundLoss,
    OneLossyHost,
    HalfLossy,
    HalfSilent,
    HalfDown,
}

fn test(name: &Name, role: Role, loss: f64, rng: &mut StdRng) -> Test {
    let counts = |tries| Counts {
        tries,
        failures: (0..tries).filter(|_| rng.random_bool(loss)).count() as f32,
    };
    let blank = Test::new(name.clone(), role);
    if loss == 1.0 {
        return Test { streak: 10, retested: true, ..blank };
    }
    let round_trip = Some(RoundTrip { now_ms: 0.3, usual_ms: Some(0.3) });
    Test { spans: [20, 100, 200].map(counts), round_trip, retested: loss > 0.1, ..blank }
}

fn table(hosts: usize, trouble: Trouble) -> Table {
    let rng = &mut StdRng::seed_from_u64(0);
    let mut names: Vec<Name> = (0..hosts).map(|it| format!("node{it}").parse().unwrap()).collect();
    let racks = names.clone();
    names.sort_by_key(|name| name.stable_hash(0));
    let is_down = |host: usize| trouble == Trouble::HalfDown && host % 2 == 1;
    let loss = |tester: usize, subject: usize| match trouble {
        Trouble::BackgroundLoss => 0.02,
        Trouble::OneLossyHost if tester == 1 || subject == 1 => 0.2,
        Trouble::HalfLossy if tester % 2 == 1 || subject % 2 == 1 => 0.2,
        Trouble::HalfSilent | Trouble::HalfDown if tester.is_multiple_of(2) && subject % 2 == 1 => {
            1.0
        }
        _ => 0.0,
    };
    let (members, reports) = Default::default();
    let mut table = Table { observer: names[0].clone(), missing_after: None, members, reports };
    for (host, name) in names.iter().enumerate() {
        let reach = if trouble == Trouble::HalfDown { 8 } else { 4 };
        let subjects = (1..=reach).flat_map(|step| [host + step, host + hosts - step]);
        let tests = subjects.map(|it| it % hosts).map(|subject| {
            let role = if is_down(subject) { Role::Down } else { Role::Steady };
            test(&names[subject], role, loss(host, subject), rng)
        });
        let checks = vec![Check { name: MAIN_CHECK.into(), ping: true, tests: tests.collect() }];
        let report = Report { checks, lifetime: Duration::MAX, ..Report::default() };
        let presence = if is_down(host) { Presence::Down } else { Presence::Running };
        table.members.insert(name.clone(), Member { presence, can_report: true });
        table.reports.insert(name.clone(), AgedReport { age: Duration::ZERO, report });
    }
    for (index, name) in racks.iter().enumerate() {
        let labels = &mut table.reports.get_mut(name).unwrap().report.labels;
        labels.insert("rack".into(), format!("r{}", index / RACK_SIZE));
    }
    table
}

fn main() {
    use Trouble::*;
    println!("{:>6}  {:<15} {:>10}  findings", "hosts", "trouble", "least time");
    for hosts in [100, 1000, 10_000] {
        for trouble in [None, BackgroundLoss, OneLossyHost, HalfLossy, HalfSilent, HalfDown] {
            let table = table(hosts, trouble);
            let run = |_| {
                let start = Instant::now();
                let findings = diagnose(&table).findings.len();
                (start.elapsed(), findings)
            };
            let (time, findings) = (0..30_000 / hosts).map(run).min().unwrap();
            println!("{hosts:>6}  {:<15} {time:>10.1?}  {findings}", format!("{trouble:?}"));
        }
    }
}

//! The diagnosis of tables that no honest cluster would make.

use std::time::Duration;

use agentd_infer::Name;
use agentd_infer::diagnosis::{
    AgedReport, Check, Counts, Large, MAIN_CHECK, Measurement, Member, Presence, Report, Role,
    RoundTrip, Stated, Table, Test, diagnose, measurements,
};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

/// Draws tables of `hosts` members. Three more names are no members.
struct Draw {
    rng: StdRng,
    hosts: usize,
    /// The hosts below this number fail most tests, so that some tables have findings.
    faulty: usize,
}

fn name(number: usize) -> Name {
    format!("n\u{1b}{number}").parse().unwrap()
}

impl Draw {
    fn one<T: Clone>(&mut self, of: &[T]) -> T {
        of.choose(&mut self.rng).unwrap().clone()
    }

    fn some<T>(&mut self, most: usize, draw: impl Fn(&mut Self) -> T) -> Vec<T> {
        (0..self.rng.random_range(0..=most)).map(|_| draw(self)).collect()
    }

    fn number(&mut self) -> f32 {
        self.one(&[0.0, 0.3, 1.0, 5.0, 60.0, -1.0, f32::MAX, f32::INFINITY, f32::NAN])
    }

    fn test(&mut self) -> Test {
        let subject = self.rng.random_range(0..self.hosts + 3);
        let role = self.one(&[Role::Steady, Role::Down, Role::Opinion, Role::Roving]);
        let mut test = Test { retested: true, ..Test::new(name(subject), role) };
        test.spans[0] = Counts::of(20, 0.0);
        if subject < self.faulty || self.rng.random_bool(0.1) {
            test.spans = [(); 3].map(|()| Counts {
                tries: self.one(&[0, 1, 20, u32::MAX]),
                failures: self.number(),
            });
            test.streak = self.one(&[0, 0, 5, u32::MAX]);
            test.round_trip =
                Some(RoundTrip { now_ms: self.number(), usual_ms: Some(self.number()) });
            test.large = Some(Large {
                size: self.one(&[0, 1500]),
                passes: self.one(&[None, Some(0), Some(9000)]),
            });
            (test.mute, test.error) = (self.rng.random(), Some("\n\u{1b}[2J".into()));
        }
        test
    }

    fn report(&mut self) -> Report {
        let tests = |draw: &mut Self| draw.some(4 * draw.hosts, Self::test);
        let check = |draw: &mut Self| Check {
            name: draw.one(&[MAIN_CHECK, MAIN_CHECK, "", "\r"]).into(),
            ping: draw.rng.random_bool(0.8),
            tests: tests(draw),
        };
        let label =
            |draw: &mut Self| (draw.one(&["a", "b\n"]).into(), draw.one(&["x", "y", ""]).into());
        let stated = |draw: &mut Self| Stated {
            subject: draw.test().subject,
            level: 255,
            share: draw.number(),
        };
        Report {
            equivocation: None,
            labels: self.some(3, label).into_iter().collect(),
            lifetime: self.one(&[Duration::ZERO, Duration::MAX, Duration::MAX]),
            mtu: self.one(&[None, Some(0), Some(1500), Some(1500)]),
            checks: self.some(3, check),
            targets: tests(self),
            stated: self.some(2, stated),
        }
    }

    fn table(&mut self) -> Table {
        let hosts = self.hosts;
        let others = [Presence::Down, Presence::Stopped(Duration::MAX)];
        let member = |host| {
            let presence =
                if self.rng.random_bool(0.8) { Presence::Running } else { self.one(&others) };
            (name(host), Member { presence, can_report: self.rng.random_bool(0.9) })
        };
        let members = (0..hosts).map(member).collect();
        let report =
            |host| (name(host), AgedReport { age: Duration::from_secs(1), report: self.report() });
        let reports = (0..hosts + 1).map(report).collect();
        Table { observer: name(1), missing_after: Some(Duration::ZERO), members, reports }
    }
}

#[test]
fn any_table_gives_printable_findings_and_the_same_ones_again() {
    let mut found = 0;
    for seed in 0..1500 {
        let (hosts, faulty) = (seed as usize % 15, seed as usize % 4);
        let table = Draw { rng: StdRng::seed_from_u64(seed), hosts, faulty }.table();
        let outcome = diagnose(&table);
        assert_eq!(outcome, diagnose(&table), "seed {seed}");
        let summaries = outcome.findings.iter().map(|finding| &finding.summary);
        let mut summaries = summaries.chain(outcome.warnings.iter().map(|it| &it.summary));
        assert!(!summaries.any(|summary| summary.contains(char::is_control)), "seed {seed}");
        for finding in &outcome.findings {
            assert!((0.5..=1.0).contains(&finding.probability), "seed {seed}: {finding:?}");
            assert!(finding.nodes.is_sorted_by(|a, b| a < b), "seed {seed}: {finding:?}");
        }
        found += outcome.blame().len();
        let subject = name(0);
        let concerns = |it: &Measurement| it.tester == subject || it.subject == subject;
        assert!(measurements(&table, &subject).iter().all(concerns));
    }
    assert!(found > 100, "{found}");
}

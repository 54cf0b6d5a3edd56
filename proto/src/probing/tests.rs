//! The engine on a bare core, with no node around it. Its peers' reports are written by hand.

use infer::diagnosis::{Check, Counts, Dated, MAIN_CHECK, ProbeScore, Problem, Role, Test};
use infer::{Classification, Level, ModelName, Settings};

use super::*;
use crate::engine::Verdicts;
use crate::limits;
use crate::status::Status;
use crate::status::announcer::Announcer;
use crate::testing::{StandIn, name, peer, record, seconds};
use crate::time::FIT_COST;
use crate::wire::{ReportRequest, Signed};

const PEERS: [&str; 4] = ["a", "b", "c", "d"];
const STEP: Duration = Duration::from_millis(50);

struct Host {
    method: Arc<Method>,
    cluster: Cluster,
    probing: Probing,
    reports_sent: u64,
}

impl Host {
    fn new(cuts: Option<Vec<f64>>) -> Self {
        let settings = Settings { model: Some(ModelName::Diagnosis), cuts, ..Settings::default() };
        let (method, keys) = (Arc::new(settings.resolve().unwrap()), StandIn::new(&name("me")));
        let pace = Pace { peers: 8, interval: seconds(1) / 2, timeout: seconds(1), window: 20 };
        let plan = ProbingPlan { main: Some(pace), ping: true, ..ProbingPlan::default() };
        let usual = UsualTimes::default();
        let probing =
            Probing::new(name("me"), Arc::new(keys), method.clone(), plan, None, usual, 1);
        Self { method, cluster: Cluster::gossiping("me", &PEERS), probing, reports_sent: 0 }
    }

    fn hear(&mut self, from: &str, message: Message) -> Vec<ProbingEvent> {
        let link = self.cluster.link(from);
        self.probing.handle_message(&self.cluster, link, &peer(from), message).unwrap();
        std::iter::from_fn(|| self.probing.poll_event(&self.cluster)).collect()
    }

    /// Has `a` relay a report that `author` has signed.
    fn hear_report(&mut self, author: &str, report: &Report) -> Vec<ProbingEvent> {
        self.reports_sent += 1;
        let content = Content {
            identity: record(author, 1, 1, Standing::Alive).identity,
            generation: 1,
            sequence: self.reports_sent,
            urgent: true,
            parting: None,
            body: encode_report(&Report { lifetime: seconds(600), ..report.clone() }),
        };
        let keys = StandIn::new(&name(author));
        let (report, certificate) =
            (Signed::new(&content, &keys).unwrap(), keys.certificate().into());
        self.hear(
            "a",
            Message::Report(Envelope {
                report,
                twin: None,
                certificate: Some(certificate),
                age_ms: 0,
            }),
        )
    }

    /// Runs for `span`, in which all but `dead` answer pings. Returns how often it judged anew.
    fn run(&mut self, span: Duration, dead: &str) -> usize {
        let (end, mut judged) = (self.cluster.now() + span, 0);
        while self.cluster.now() < end {
            self.cluster.advance_to(self.cluster.now() + STEP);
            self.probing.handle_timeout(&self.cluster);
            while let Some(transmit) = self.probing.poll_transmit(&self.cluster) {
                if let Transmit::Ping { to, sequence } = transmit
                    && to.as_str() != dead
                {
                    self.probing.handle_pong(&self.cluster, &to, sequence);
                }
            }
            let events = std::iter::from_fn(|| self.probing.poll_event(&self.cluster));
            judged += events.filter(|event| *event == ProbingEvent::Judged).count();
        }
        judged
    }
}

fn test(subject: &str, is_silent: bool) -> Test {
    let mut test = Test::new(name(subject), Role::Steady);
    (test.spans[0], test.streak) = (Counts::of(20, 0.0), if is_silent { 9 } else { 0 });
    Test { retested: is_silent, score: Some(ProbeScore { mean: 0.0, level: 0 }), ..test }
}

/// The report of `tester`, which reaches every other member but `dead`.
fn report_of(tester: &str, dead: &str) -> Report {
    let subjects = PEERS.into_iter().chain(["me"]).filter(|subject| *subject != tester);
    let tests = subjects.map(|subject| test(subject, subject == dead)).collect();
    Report {
        checks: vec![Check { name: MAIN_CHECK.into(), ping: true, tests }],
        ..Report::default()
    }
}

/// A report on `count` targets, whose names begin with `prefix`.
fn report_on_targets(prefix: usize, count: usize, level: Level) -> Report {
    let score = Some(ProbeScore { mean: 0.0, level });
    let target = |index| Test { score, ..test(&format!("{prefix}.{index}"), false) };
    Report { targets: (0..count).map(target).collect(), ..Report::default() }
}

#[test]
fn its_own_pings_and_its_peers_reports_lead_to_a_finding() {
    let mut host = Host::new(None);
    PEERS.iter().for_each(|it| _ = host.hear_report(it, &report_of(it, "")));
    host.run(seconds(15), "");
    let state = |host: &Host, of| host.probing.judge.classification(&name(of)).unwrap().state;
    assert_eq!((state(&host, "d"), host.probing.judge.findings().len()), ("healthy".into(), 0));

    PEERS[..3].iter().for_each(|it| _ = host.hear_report(it, &report_of(it, "d")));
    assert!(host.run(seconds(15), "d") > 0);
    let [Dated { finding, .. }] = host.probing.judge.findings()[..] else {
        panic!("{:?}", host.probing.judge.diagnoser.outcome())
    };
    assert_eq!((&*finding.name, finding.problem), ("d", Problem::Unreachable));
    assert_eq!(finding.witnesses, ["a", "b", "c", "me"].map(name));
    assert_eq!([state(&host, "d"), state(&host, "nobody")], ["faulty", Classification::UNKNOWN]);
}

#[test]
fn a_report_is_kept_only_if_the_core_takes_its_author_for_a_member() {
    let mut host = Host::new(None);
    for (author, is_kept) in [("b", true), ("stranger", false)] {
        let events = host.hear_report(author, &report_of(author, ""));
        assert!(
            matches!(&events[..], [ProbingEvent::Signed { author: it, .. }] if it.name == name(author))
        );
        assert_eq!(host.probing.judge.table().reports.contains_key(author), is_kept);
    }
}

#[test]
fn a_report_that_is_asked_for_again_and_again_is_sent_once() {
    let mut host = Host::new(None);
    host.hear_report("b", &report_of("b", ""));
    let request = ReportRequest { author: name("b"), certificate: None };
    (0..3).for_each(|_| {
        _ = host.hear("c", Message::ReportsWanted(vec![request.clone(); limits::BATCH]))
    });
    assert!(matches!(host.cluster.sent_by(&mut host.probing)[..], [(_, Message::Report(_))]));
}

#[test]
fn a_model_is_not_fitted_again_while_the_levels_stay_the_same() {
    let mut host = Host::new(Some(vec![0.02, 0.1, 0.3, 0.7]));
    host.hear_report("a", &report_of("a", ""));
    assert!(host.run(seconds(30), "") > 0);
    host.hear_report("a", &report_of("a", ""));
    assert_eq!(host.run(seconds(5), ""), 0);
}

#[test]
fn levels_that_keep_changing_are_fitted_only_as_often_as_the_budget_allows() {
    let (mut host, scores) = (Host::new(Some(vec![0.02, 0.1, 0.3, 0.7])), 100);
    let mut fits = 0;
    for turn in 0..400 {
        host.hear_report("a", &report_on_targets(0, scores, (turn % 5) as Level));
        fits += host.run(seconds(1) / 2, "") as u32;
    }
    let cost = FIT_COST * scores as u32 * fits;
    assert!(fits > 10 && cost < host.cluster.now() / 100, "{fits} fits");
}

#[test]
fn names_that_a_peer_makes_up_are_forgotten_again() {
    let (mut host, mut announcer, count) = (Host::new(None), Announcer::default(), 200);
    for turn in 0..20 {
        host.hear_report("a", &report_on_targets(turn, count, 0));
        host.run(seconds(2), "");
        let Host { method, cluster, probing, .. } = &host;
        announcer.changes(Status { method, cluster, verdicts: &probing.judge });
        assert!(announcer.has_judged(&name(&format!("{turn}.0"))));
    }
    let remembered = (0..20).filter(|turn| announcer.has_judged(&name(&format!("{turn}.0"))));
    assert!(remembered.count() * count < 1500);
}

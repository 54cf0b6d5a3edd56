use super::*;
use crate::testing::{NOW, StandIn, name, record, seconds};
use crate::time::FETCH_TIMEOUT;
use crate::wire::{Signed, Standing};

/// A report of `author` that `signer` has signed.
fn signed_by(signer: &str, author: &str, sequence: u64, body: u8) -> Envelope {
    let identity = record(author, 1, 1, Standing::Alive).identity;
    let (urgent, body) = (body > 0, vec![body]);
    let content = Content { identity, generation: 1, sequence, urgent, parting: None, body };
    let keys = StandIn::new(&name(signer));
    let (report, certificate) = (Signed::new(&content, &keys).unwrap(), keys.certificate().into());
    Envelope { report, twin: None, certificate: Some(certificate), age_ms: 5 }
}

fn of_c(sequence: u64, body: u8) -> Envelope {
    signed_by("c", "c", sequence, body)
}

fn id(envelope: &Envelope) -> ReportId {
    Opened::new(envelope.clone()).unwrap().id
}

/// A node whose overlay is its links to `a`, `b` and `c`.
struct Relay {
    reports: Reports,
    cluster: Cluster,
    links: [LinkId; 3],
}

impl Relay {
    fn new() -> Self {
        let cluster = Cluster::gossiping("me", &["a", "b", "c"]);
        let links = ["a", "b", "c"].map(|peer| cluster.link(peer));
        let mut node = Self { reports: Reports::default(), cluster, links };
        node.announced(NOW);
        node
    }

    fn receive(&mut self, now: Time, envelope: Envelope) -> bool {
        let (opened, _) =
            self.reports.open(now, self.links[0], envelope, &StandIn::new(&name("me")));
        opened.map(|(report, holders)| self.reports.insert(now, report, holders)).is_some()
    }

    /// The links that are asked for a report once each of `offers` is announced.
    fn asked(&mut self, now: Time, offers: &[(LinkId, ReportId)]) -> Vec<LinkId> {
        for (link, id) in offers {
            self.reports.handle_announcement(now, *link, vec![id.clone()], &self.cluster.members);
        }
        self.reports.fetch(now);
        self.sent(now).into_iter().map(|(link, _)| link).collect()
    }

    fn announced(&mut self, now: Time) -> Vec<(LinkId, Message)> {
        self.reports.announce(now, &self.cluster.overlay);
        self.sent(now)
    }

    fn relayed(&mut self, now: Time, certificate: Option<u32>) -> Envelope {
        self.reports
            .handle_requests(self.links[0], vec![ReportRequest { author: name("c"), certificate }]);
        match &self.sent(now)[..] {
            [(_, Message::Report(envelope))] => envelope.clone(),
            other => panic!("{other:?}"),
        }
    }

    fn sent(&mut self, now: Time) -> Vec<(LinkId, Message)> {
        while let Some(frame) = self.reports.poll_transmit(now, &self.cluster) {
            self.cluster.transmit(frame);
        }
        self.cluster.sent()
    }
}

#[test]
fn a_body_is_asked_of_one_announcer_at_a_time_and_announced_to_the_rest() {
    let (mut node, report) = (Relay::new(), of_c(1, 1));
    let [a, b, c] = node.links;
    assert_eq!(node.asked(NOW, &[(a, id(&report)), (b, id(&report))]), [a]);
    assert!(node.receive(NOW, report.clone()));
    assert_eq!(node.asked(FETCH_TIMEOUT, &[]), []);
    assert_eq!(node.announced(FETCH_TIMEOUT), [(c, Message::ReportsHeld(vec![id(&report)]))]);
}

#[test]
fn a_false_announcement_hides_no_true_one_and_soon_delays_none() {
    let mut node = Relay::new();
    let [a, b, _] = node.links;
    let offers = [(a, id(&of_c(99, 1))), (b, id(&of_c(1, 1)))];
    for second in [0, 2] {
        assert_eq!(node.asked(seconds(second), &offers), [a]);
        assert_eq!(node.asked(seconds(second) + FETCH_TIMEOUT, &[]), [b]);
        node.reports.fetcher.handle_delivery(b, &offers[1].1);
    }
    assert_eq!(node.asked(seconds(4), &offers), [a, b]);
}

#[test]
fn routine_reports_wait_and_only_the_latest_is_announced() {
    let mut node = Relay::new();
    assert!(node.receive(NOW, of_c(1, 0)) && node.receive(seconds(1), of_c(2, 0)));
    assert_eq!(node.announced(seconds(1)), []);
    assert_eq!(
        node.announced(ANNOUNCEMENT_DELAY)[0].1,
        Message::ReportsHeld(vec![id(&of_c(2, 0))])
    );
    assert_eq!(node.relayed(seconds(3), None), Envelope { age_ms: 2005, ..of_c(2, 0) });
}

#[test]
fn a_certificate_travels_once() {
    let mut node = Relay::new();
    let bare = |sequence| Envelope { certificate: None, ..of_c(sequence, 1) };
    assert!(!node.receive(NOW, bare(1)) && node.receive(NOW, of_c(1, 1)));
    assert!(node.receive(seconds(1), bare(2)));
    assert_eq!(node.relayed(seconds(1), of_c(1, 1).certificate.map(|it| hash(&it))), bare(2));
}

#[test]
fn forged_altered_and_old_reports_are_dropped() {
    let (mut node, mut altered) = (Relay::new(), of_c(3, 1));
    altered.report.content = of_c(3, 2).report.content;
    assert!(node.receive(NOW, of_c(2, 1)));
    let framing = Envelope { twin: Some(signed_by("a", "c", 2, 2).report), ..of_c(2, 1) };
    let successive = Envelope { twin: Some(of_c(1, 1).report), ..of_c(2, 1) };
    let repeated = Envelope { twin: Some(of_c(2, 1).report), ..of_c(2, 1) };
    for bad in [signed_by("a", "c", 3, 1), altered, of_c(1, 1), framing, successive, repeated] {
        assert!(!node.receive(NOW, bad.clone()), "{bad:?}");
    }
}

#[test]
fn a_relay_cannot_make_a_report_older_than_its_predecessor() {
    let mut node = Relay::new();
    node.receive(NOW, of_c(1, 1));
    node.receive(seconds(7), Envelope { age_ms: u32::MAX, ..of_c(2, 1) });
    assert_eq!(node.relayed(seconds(7), None).age_ms, 7000);
}

#[test]
fn two_reports_with_one_number_are_a_proof_that_others_accept_and_no_sequel_replaces() {
    let (mut node, mut other) = (Relay::new(), Relay::new());
    assert!(node.receive(NOW, of_c(1, 1)) && node.receive(NOW, of_c(1, 2)));
    assert!(other.receive(NOW, of_c(5, 1)) && other.receive(NOW, node.relayed(NOW, None)));
    assert!(!other.receive(NOW, of_c(6, 1)));
    let report = other.reports.held[&name("c")].report.report().unwrap();
    assert_eq!(report.equivocation.unwrap().sequence, 1);
}

//! Asks for second opinions on the hosts that the search suspects, and decides which to blame.

use std::collections::BTreeMap;

use super::case::{Blame, Case};
use super::panel::Panels;
use super::votes::{Ballot, Showing, Testimony};
use super::words;
use crate::diagnosis::Counts;
use crate::diagnosis::finding::probability;
use crate::diagnosis::paths::{Observations, PathData, Room, Symptom};
use crate::diagnosis::search::{FaultyPart, Hypothesis, NetworkPart, PART_COST};

/// The evidence that blame needs, in nats: odds of 1,000 to 1 after the prior. The bar is high
/// because every part is examined thousands of times a day.
const BLAME: f64 = PART_COST + 7.0;

/// The evidence against one host.
#[derive(Default)]
struct Suspect<'f> {
    /// The evidence that it is faulty, and the evidence that its reports are false, in nats.
    fault: f64,
    falsehood: f64,
    /// Of the faulty uplinks that it is behind, the one with the most evidence.
    uplink: Option<(usize, &'f FaultyPart)>,
}

pub(super) struct Suspects<'s, 'a> {
    room: &'s Room<'a>,
    observed: &'s Observations<'a>,
    suspects: BTreeMap<usize, Suspect<'s>>,
    /// For each host, whether it is a suspect, or was one within the time that counts cover.
    pub(super) tainted: Vec<bool>,
    /// The rate of failures on healthy paths, over the last minute.
    background: f64,
}

impl<'s, 'a> Suspects<'s, 'a> {
    pub(super) fn new(
        room: &'s Room<'a>,
        observed: &'s Observations<'a>,
        hypothesis: &'s Hypothesis,
        case: &mut Case<'a>,
    ) -> Self {
        let mut suspects = BTreeMap::<usize, Suspect>::new();
        let mut tainted = vec![false; room.hosts.len()];
        for fault in &hypothesis.faults {
            let hosts = match &fault.part {
                NetworkPart::Uplink(group) => &room.groups().all[*group].members[..],
                NetworkPart::Host(host)
                | NetworkPart::Answers(host)
                | NetworkPart::Reports(host) => std::slice::from_ref(host),
            };
            for &host in hosts.iter().filter(|host| room.runs(**host)) {
                tainted[host] = true;
                if fault.is_over {
                    case.repaired.insert((observed.check, host));
                    continue;
                }
                let suspect = suspects.entry(host).or_default();
                match fault.part {
                    NetworkPart::Host(_) | NetworkPart::Answers(_) => {
                        suspect.fault += fault.evidence
                    }
                    NetworkPart::Reports(_) => suspect.falsehood = fault.evidence,
                    NetworkPart::Uplink(group) => {
                        if suspect.uplink.is_none_or(|(_, other)| other.evidence < fault.evidence) {
                            suspect.uplink = Some((group, fault));
                        }
                    }
                }
            }
        }
        Self { room, observed, suspects, tainted, background: hypothesis.background[1] }
    }

    /// Asks for second opinions on each suspect, and blames those that they confirm.
    pub(super) fn judge(&self, panels: &Panels, case: &mut Case<'a>) {
        let (mut confirmed, mut denials, mut undecided) = (BTreeMap::new(), BTreeMap::new(), 0);
        for (&host, suspect) in &self.suspects {
            if case.hosts[host].explained {
                continue;
            }
            case.hosts[host].suspected = true;
            let panel = panels.of(host);
            self.ask(case, host, suspect, &panel);
            let Some(ballot) = self.ballot(self.observed.to(host), |it| it.tester, &panel) else {
                continue;
            };
            let controls = self.controls(&ballot.votes);
            if let Some(showing) = ballot.count(&controls) {
                if suspect.uplink.is_none() && !self.is_outnumbered(host, &panel, &showing) {
                    undecided += 1;
                    continue;
                }
                denials.insert(host, self.deniers(case, host, &panel, &showing));
                let testimony = showing.testimony(self.observed, &controls, ballot.votes.len());
                confirmed.extend(testimony.map(|testimony| (host, testimony)));
            } else if suspect.falsehood >= BLAME && self.observed.symptom == Symptom::Failures {
                self.judge_witness(case, host, &panel, &ballot.votes, controls);
            }
        }
        heed_denials(&mut confirmed, &denials);
        let is_split = undecided + confirmed.len() > 0 && self.splits_the_room();
        if is_split || (undecided > 1 && confirmed.is_empty()) {
            case.warnings.push(words::ambiguous(self.room.names(self.suspects.keys().copied())));
        }
        confirmed.retain(|host, _| !is_split || self.suspects[host].uplink.is_some());
        self.blame(case, &confirmed);
    }

    fn ask(&self, case: &mut Case<'a>, host: usize, suspect: &Suspect, panel: &[usize]) {
        let (check, large) = (self.observed.check, self.observed.symptom == Symptom::Size);
        // The suspect also tests its panel. Its pings cross the same fault, which doubles the
        // evidence of a small loss.
        let reciprocates = self.observed.symptom == Symptom::Failures
            && (suspect.falsehood > 0.0 || self.observed.from(host).any(|path| path.ping));
        for &tester in panel {
            case.ask(tester, check, host, large);
            if reciprocates {
                case.ask(host, check, tester, large);
            }
        }
    }

    /// Collects the votes of the hosts at the `far` ends of `paths`. Suspects may not vote.
    fn ballot(
        &self,
        paths: impl Iterator<Item = &'s PathData<'a>>,
        far: impl Fn(&PathData) -> usize,
        panel: &[usize],
    ) -> Option<Ballot<'s, 'a>> {
        Ballot::new(paths, far, panel, |host| !self.suspects.contains_key(&host))
    }

    /// The control paths: what the testers of `votes` measured of hosts that are not suspected.
    fn controls(&self, votes: &[&PathData]) -> Vec<&'s PathData<'a>> {
        let others = votes.iter().flat_map(|vote| self.observed.from(vote.tester));
        others.filter(|path| !self.tainted[path.subject]).collect()
    }

    /// The testers whose second opinion contradicts the fault of `host`, and those of its panel
    /// that have not given one yet. These count too, because liars can answer sooner than honest
    /// testers.
    fn deniers(&self, case: &Case, host: usize, panel: &[usize], showing: &Showing) -> Vec<usize> {
        let retested = || self.observed.to(host).filter(|it| it.retested);
        let is_awaited = |tester: &usize| {
            !case.hosts[*tester].explained && retested().all(|it| it.tester != *tester)
        };
        let denied = retested().filter(|it| showing.is_denied_by(it)).map(|it| it.tester);
        denied.chain(panel.iter().copied().filter(is_awaited)).collect()
    }

    /// Whether the testers that see the fault are a majority of `host` and its panel together. If
    /// not, the fault could as well be on their side. Suspects count too, since they may be
    /// healthy.
    fn is_outnumbered(&self, host: usize, panel: &[usize], showing: &Showing) -> bool {
        // With suspects under 40% of the hosts, the cluster cannot be split in two. So skip the
        // test if the panel is only a sample of the testers, since a sample could fail it by
        // chance.
        let running = self.room.running;
        if panel.len() + 1 < self.observed.testers.len() && self.suspects.len() * 5 < running * 2 {
            return true;
        }
        let against = self.observed.to(host).filter(|it| it.retested && !showing.is_denied_by(it));
        against.count() * 2 > panel.len() + 1
    }

    /// Names `host` as a false witness if it accuses most of its panel, while they reach both it
    /// and the other hosts.
    fn judge_witness(
        &self,
        case: &mut Case<'a>,
        host: usize,
        panel: &[usize],
        inbound: &[&'s PathData<'a>],
        controls: Vec<&'s PathData<'a>>,
    ) {
        let Some(claims) = self.ballot(self.observed.from(host), |it| it.subject, panel) else {
            return;
        };
        let Some(showing) = claims.count(&controls) else { return };
        let others: Counts = inbound.iter().map(|path| path.window(1)).sum();
        let own: Counts = claims.votes.iter().map(|path| path.window(1)).sum();
        if others.rate() * 2.0 < own.rate() && others.deviance(own.rate()) <= -PART_COST {
            let sure = probability(self.suspects[&host].falsehood, PART_COST);
            let witnesses = self.room.names(inbound.iter().map(|path| path.tester));
            let accused = (showing.paths.len(), claims.votes.len());
            let name = self.room.name(host);
            case.findings.push(words::witness(name, self.observed.check, accused, witnesses, sure));
            case.hosts[host].explained = true;
        }
    }

    /// Blames the `confirmed` hosts. An uplink is blamed only if most suspects behind it are
    /// confirmed, and its finding lists only those.
    fn blame(&self, case: &mut Case<'a>, confirmed: &BTreeMap<usize, Testimony<'a>>) {
        let mut behind = BTreeMap::<usize, (usize, usize)>::new();
        for (host, suspect) in self.suspects.iter().filter(|it| !case.hosts[*it.0].explained) {
            if let Some((group, _)) = suspect.uplink {
                let (shown, all) = behind.entry(group).or_default();
                (*shown, *all) = (*shown + usize::from(confirmed.contains_key(host)), *all + 1);
            }
        }

        for (&host, testimony) in confirmed {
            let suspect = &self.suspects[&host];
            let uplink = suspect.uplink.filter(|(group, fault)| {
                let (shown, all) = behind[group];
                fault.evidence >= BLAME && shown * 2 > all
            });
            let evidence = uplink.map_or(suspect.fault, |(_, fault)| fault.evidence);
            if evidence >= BLAME {
                case.blames.push(Blame {
                    host,
                    testimony: testimony.clone(),
                    probability: probability(evidence, PART_COST),
                    uplink: uplink.map(|(group, fault)| (group, fault.alike.clone())),
                });
            }
        }
    }

    /// Whether the cluster is split in two: the suspects reach each other well and, with the hosts
    /// that reach them, make up at least half. Nothing then shows on which side the fault is.
    fn splits_the_room(&self) -> bool {
        let is_suspect = |host| self.suspects.get(&host).is_some_and(|it| it.fault > 0.0);
        let mut to_suspects = BTreeMap::<usize, Counts>::new();
        for path in self.observed.paths.iter().filter(|it| it.retested && is_suspect(it.subject)) {
            *to_suspects.entry(path.tester).or_default() += path.window(1);
        }
        let from = |suspects: bool| {
            to_suspects.iter().filter(move |it| is_suspect(*it.0) == suspects).map(|it| *it.1)
        };
        let (within, across): (Counts, Counts) = (from(true).sum(), from(false).sum());
        let beside = from(false).filter(|it| it.log_ratio(within.rate(), across.rate()) > 0.0);
        let side = self.suspects.keys().filter(|host| is_suspect(**host)).count() + beside.count();
        // Liars can inflate `across`, so `within` is also compared with the background rate.
        let is_well = within.tries > 0
            && within.rate() < across.rate()
            && within.log_ratio(across.rate(), self.background) < PART_COST;
        is_well && side * 2 >= self.room.running
    }
}

/// Keeps only the hosts with more testers against them than for them. A tester's vote for the host
/// counts unless that tester is itself confirmed faulty. Being accused is not enough, or liars
/// could cancel the votes of a host's neighbours by accusing them all at once.
fn heed_denials(confirmed: &mut BTreeMap<usize, Testimony>, denials: &BTreeMap<usize, Vec<usize>>) {
    let mut open = Vec::from_iter(std::mem::take(confirmed));
    loop {
        let heard = |host| denials[&host].iter().filter(|it| !confirmed.contains_key(it)).count();
        let upheld: Vec<_> =
            open.extract_if(.., |(host, it)| it.witnesses.len() > heard(*host)).collect();
        if upheld.is_empty() {
            return;
        }
        confirmed.extend(upheld);
    }
}

/// Names each member that signed two different reports with the same number. No vote is needed.
pub(super) fn name_equivocators(room: &Room, case: &mut Case) {
    for (host, report) in room.reports() {
        if let Some(proof) = report.equivocation {
            case.findings.push(words::equivocator(room.name(host), proof));
        }
    }
}

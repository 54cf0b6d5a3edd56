//! From the members' accounts to verdicts, disputes and a check of push-sum.
//!
//! Only the scores that a member *gave* are fitted, since those are its own to give. What it says
//! that it received serves only to explain why its own verdict differs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use infer::{Classification, Graph, Level, Method, Name, Parameters, Score, TooLarge};
use serde::{Deserialize, Serialize};

use crate::api::control::Snapshot;
use crate::engine::shares;
use crate::wire::{AccountRow, Claim};

/// How far a converged `phi` is promised to be from the exact one, at most.
const EXACT: f64 = 1e-6;
/// Names that a warning lists before it only counts the rest.
const MOST_NAMED: usize = 10;

/// All that one member says of itself.
#[derive(Clone, Debug)]
pub(super) struct Account {
    claimed: Classification,
    is_converged: bool,
    /// In the order of their peers.
    pub(super) rows: Vec<AccountRow>,
}

impl Account {
    pub(super) fn new(member: &Name, claim: Claim, method: &Method) -> Self {
        let claimed = claim.opinion.about(member, method);
        Self { claimed, is_converged: claim.is_converged, rows: Vec::new() }
    }

    fn row(&self, peer: &Name) -> Option<&AccountRow> {
        self.rows.binary_search_by(|row| row.peer.cmp(peer)).ok().map(|at| &self.rows[at])
    }

    fn received(&self) -> impl Iterator<Item = (&Name, Level)> {
        self.rows.iter().filter_map(|row| Some((&row.peer, row.received?)))
    }
}

/// The accounts that one audit has collected.
#[derive(Clone, Debug)]
pub struct Accounts {
    pub(super) method: Arc<Method>,
    pub(super) accounts: BTreeMap<Name, Account>,
    /// In any standing.
    pub(super) members: BTreeSet<Name>,
    pub(super) running: BTreeSet<Name>,
}

/// A score as its scorer states it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignedScore {
    /// The scorer.
    pub from: Name,
    /// The scored node.
    pub to: Name,
    /// The raw value.
    pub value: f64,
    /// Its band, counted from 0.
    pub level: Level,
    /// Whether the scored node is a member. If the others counted, a member could prove itself
    /// healthy by scoring names of its own invention as a healthy node would.
    pub counted: bool,
}

/// The model fitted to the scores that the members signed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Audit {
    /// Every member, by name.
    pub nodes: Vec<AuditedNode>,
    /// The members that give themselves another state.
    pub disputed: Vec<Name>,
    /// The members that gave no account, whose own scores are therefore missing.
    pub unanswered: Vec<Name>,
    /// Whether fewer than half of the members that have not left gave an account.
    pub minority: bool,
    /// The share of each level among the fitted scores, if there are any.
    pub phi: Option<Vec<f64>>,
    /// The fitted parameters.
    pub parameters: Parameters,
    /// What does not add up, and what could not be checked.
    pub warnings: Vec<String>,
    /// For each state as the members label it, the audit's label. Groups have arbitrary ones.
    #[serde(skip)]
    labels: Vec<usize>,
}

/// The audit's verdict on a member, beside the member's own.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AuditedNode {
    /// The audit's verdict.
    #[serde(flatten)]
    pub classification: Classification,
    /// The state that the member gives itself, unless it gave no account.
    pub claimed: Option<String>,
}

impl Audit {
    /// The verdict on `member` with the states labelled as the members label them, if any signed
    /// score touches it.
    pub fn verdict(&self, member: &Name) -> Option<Classification> {
        let at = self.nodes.binary_search_by(|it| it.classification.node.cmp(member)).ok()?;
        let verdict = &self.nodes[at].classification;
        let state = self.labels.iter().position(|it| Some(*it) == verdict.state_index())?;
        Some(Classification {
            state: verdict.states[state].clone(),
            probabilities: self.labels.iter().map(|it| verdict.probabilities[*it]).collect(),
            ..verdict.clone()
        })
    }
}

impl Accounts {
    /// Every score that a member gave, by scorer.
    pub fn scores(&self) -> Vec<SignedScore> {
        let signed = |from: &Name, AccountRow { peer, given, .. }: &AccountRow| {
            let (from, to, value) = (from.clone(), peer.clone(), (*given)?);
            let level = self.method.scale().level(value).ok()?;
            Some(SignedScore { from, to, value, level, counted: self.members.contains(peer) })
        };
        let rows =
            self.accounts.iter().flat_map(|(by, it)| it.rows.iter().map(move |row| (by, row)));
        rows.filter_map(|(by, row)| signed(by, row)).collect()
    }

    /// The members that gave no account.
    pub fn unanswered(&self) -> Vec<Name> {
        self.members.iter().filter(|it| !self.accounts.contains_key(*it)).cloned().collect()
    }

    /// Fits the model, which may take seconds. `served` is the asking node's status before the
    /// accounts were collected, and after.
    pub fn audit(&self, served: [&Snapshot; 2]) -> Result<Audit, TooLarge> {
        let (method, scores) = (&*self.method, self.scores());
        let graph = graph(&scores);
        let fit = infer::fit(method, &graph)?;
        let parameters = fit.parameters();
        let node = |member: &Name| AuditedNode {
            classification: match graph.names().binary_search(member) {
                Ok(index) => fit.classification(index),
                Err(_) => {
                    Classification::new(method, member.clone(), parameters.prior.clone(), 0, 0)
                }
            },
            claimed: self.accounts.get(member).map(|it| it.claimed.state.clone()),
        };
        let nodes: Vec<_> = self.members.iter().map(node).collect();
        let states = nodes.iter().map(|it| &it.classification).filter_map(|it| {
            self.accounts.get(&it.node)?.claimed.state_index().zip(it.state_index())
        });
        let counts = served[1].members;
        let mut audit = Audit {
            labels: method.match_states(states),
            nodes,
            disputed: Vec::new(),
            unanswered: self.unanswered(),
            minority: 2 * self.accounts.len() < counts.alive + counts.suspect + counts.down,
            phi: fit.phi(),
            parameters,
            warnings: Vec::new(),
        };
        let contradictions = self.contradictions(&scores);
        for (member, account) in &self.accounts {
            let state = audit.verdict(member).map_or(Classification::UNKNOWN.into(), |it| it.state);
            let contradicted = contradictions.get(member).copied().unwrap_or_default();
            audit.warnings.extend(self.complaint(account, &state, contradicted));
            audit.disputed.extend((state != account.claimed.state).then(|| member.clone()));
        }
        let general = [
            self.check_phi(&scores, served),
            self.strangers_received(),
            strangers_scored(&scores),
            self.absence(&audit),
            (!audit.labels.is_sorted()).then(|| {
                "the audit labels the states in another order than the members do; \
                 `disputed` allows for that"
                    .into()
            }),
        ];
        audit.warnings.extend(general.into_iter().flatten());
        audit.warnings.extend(fit.warnings().iter().map(ToString::to_string));
        Ok(audit)
    }

    /// The scores that `account` counts and that no account can confirm or deny.
    fn unchecked<'a>(&'a self, account: &'a Account) -> impl Iterator<Item = (&'a Name, Level)> {
        account.received().filter(|(scorer, _)| !self.accounts.contains_key(*scorer))
    }

    /// For each member, how many of its received scores are not as their scorers state them. Between
    /// two that are still converging, a change may only be on its way.
    fn contradictions(&self, scores: &[SignedScore]) -> BTreeMap<Name, usize> {
        let settled = |member: &Name| self.accounts.get(member).filter(|it| it.is_converged);
        let mut counts = BTreeMap::<Name, usize>::new();
        for SignedScore { from, to, level, .. } in scores {
            let received = settled(from).and(settled(to)).map(|it| it.row(from)?.received);
            if received.is_some_and(|it| it != Some(*level)) {
                *counts.entry(to.clone()).or_default() += 1;
            }
        }
        for (member, account) in self.accounts.iter().filter(|(_, it)| it.is_converged) {
            let is_denied = |it: &Account| it.row(member).is_none_or(|row| row.given.is_none());
            let denied = account.received().filter(|(by, _)| settled(by).is_some_and(is_denied));
            *counts.entry(member.clone()).or_default() += denied.count();
        }
        counts
    }

    /// What is wrong with `account`, given the audit's `state` for its member.
    fn complaint(&self, account: &Account, state: &str, contradicted: usize) -> Option<String> {
        let Classification { node, state: claimed, .. } = &account.claimed;
        let mut faults = Vec::new();
        if claimed != state {
            let (claimed, state) = (infer::printable(claimed), infer::printable(state));
            faults.push(format!("calls itself {claimed}, but is {state} by the signed scores"));
            let unchecked = self.unchecked(account).count();
            faults.extend((unchecked > 0).then(|| {
                format!(
                    "its own verdict rests on {} that no running member signed",
                    counted(unchecked)
                )
            }));
            faults.extend((!account.is_converged).then(|| "it has not converged".into()));
        }
        if contradicted > 0 {
            let subject = if faults.is_empty() { "" } else { "it " };
            let scores = counted(contradicted);
            faults
                .push(format!("{subject}has {scores} of itself that the scorer states otherwise"));
        }
        (!faults.is_empty()).then(|| format!("{node} {}", faults.join("; ")))
    }

    /// Push-sum counts the scores that the running members received. Those are the signed scores of
    /// them, and the ones in their accounts that cannot be checked.
    fn check_phi(&self, scores: &[SignedScore], [before, after]: [&Snapshot; 2]) -> Option<String> {
        let withheld = self.running.iter().filter(|it| !self.accounts.contains_key(*it));
        if let Some(names) = listed(withheld.map(Name::to_string)) {
            return Some(format!(
                "push-sum's phi was not checked, for lack of an account from {names}"
            ));
        }
        let signed = scores.iter().filter(|it| self.accounts.contains_key(&it.to));
        let unchecked = self.accounts.values().flat_map(|it| self.unchecked(it));
        let mut counts = vec![0.0; self.method.levels()];
        for level in signed.map(|it| it.level).chain(unchecked.map(|(_, level)| level)) {
            counts[usize::from(level)] += 1.0;
        }
        let [due, served] = [shares(&counts), after.phi.clone()]
            .map(|phi| phi.unwrap_or_else(|| vec![0.0; counts.len()]));
        let gap = due.iter().zip(&served).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        let is_exact = |status: &Snapshot| status.estimate.is_some_and(|it| it.exact);
        let stood_still = is_exact(before)
            && is_exact(after)
            && before.phi == after.phi
            && self.accounts.values().all(|it| it.is_converged);
        (gap > EXACT).then(|| match stood_still {
            true => format!(
                "push-sum's phi cannot be right: it is {gap:.6} from what the members' scores give, \
                 so a member adds false mass, or counts scores that it was not given"
            ),
            false => format!(
                "push-sum's phi is {gap:.6} from what the members' scores give; not all members \
                 have converged, so that may pass"
            ),
        })
    }

    fn strangers_received(&self) -> Option<String> {
        let padding = self.accounts.iter().filter_map(|(member, account)| {
            let count = account.received().filter(|(by, _)| !self.members.contains(*by)).count();
            (count > 0).then(|| format!("{count} of {member}"))
        });
        let padding = listed(padding)?;
        Some(format!(
            "push-sum's phi cannot be trusted: it counts scores by names that are no member, which \
             the audit leaves out: {padding}"
        ))
    }

    fn absence(&self, audit: &Audit) -> Option<String> {
        let names = listed(audit.unanswered.iter().map(Name::to_string))?;
        let doubt =
            if audit.minority { "; that is most members, so these verdicts are weak" } else { "" };
        Some(format!("no answer from {names}, whose own scores are therefore left out{doubt}"))
    }
}

fn strangers_scored(scores: &[SignedScore]) -> Option<String> {
    let strangers: BTreeSet<_> = scores.iter().filter(|it| !it.counted).map(|it| &it.to).collect();
    let names = listed(strangers.into_iter().map(Name::to_string))?;
    Some(format!("the scores of names that are no member are left out: {names}"))
}

/// The counted `scores`, among the nodes that they touch, which are in the order of their names.
fn graph(scores: &[SignedScore]) -> Graph {
    let counted = || scores.iter().filter(|it| it.counted);
    let names: BTreeSet<_> = counted().flat_map(|it| [&it.from, &it.to]).collect();
    let names: Vec<_> = names.into_iter().cloned().collect();
    let index = |name: &Name| names.partition_point(|it| it < name) as u32;
    let score = |it: &SignedScore| Score {
        scorer: index(&it.from),
        scored: index(&it.to),
        level: it.level,
    };
    let scores = counted().map(score).collect();
    Graph::new(names, scores)
}

fn counted(scores: usize) -> String {
    format!("{scores} score{}", if scores == 1 { "" } else { "s" })
}

fn listed(mut items: impl Iterator<Item = String>) -> Option<String> {
    let named = items.by_ref().take(MOST_NAMED).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => Some(named).filter(|it| !it.is_empty()),
        more => Some(format!("{named} and {more} more")),
    }
}

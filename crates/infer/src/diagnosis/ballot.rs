//! How many of a panel must agree.
//!
//! Liars answer at once and honest testers take seconds, so the majority is of all who may vote and
//! not of those who have. No silent member has a veto, and the reports of the dead are no votes.

use super::evidence::Path;
use super::votes::{self, Showing, majority};

/// The second opinions on one suspect, or those by it.
pub(super) struct Ballot<'p, 'a> {
    /// The retested paths that have results.
    pub(super) votes: Vec<&'p Path<'a>>,
    /// How many must show the fault.
    needed: usize,
}

impl<'p, 'a> Ballot<'p, 'a> {
    /// Of the `paths` whose `far` end is on the `panel` and impartial. `None` until enough are in.
    pub(super) fn new(
        paths: impl Iterator<Item = &'p Path<'a>>,
        far: impl Fn(&Path) -> usize,
        panel: &[usize],
        is_impartial: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let may_vote = |host: usize| is_impartial(host) && panel.binary_search(&host).is_ok();
        let (votes, abstentions): (Vec<_>, Vec<_>) =
            paths.filter(|it| it.retested && may_vote(far(it))).partition(|it| it.has_results());
        let voters = panel.iter().filter(|host| is_impartial(**host)).count();
        let able = |all: usize| all.saturating_sub(abstentions.len());
        // However many are suspects, a third of a panel never decides.
        let needed = majority(able(voters)).max(able(panel.len()) / 3 + 1);
        (votes.len() + abstentions.len() >= majority(voters)).then_some(Self { votes, needed })
    }

    /// The votes that show a fault beside the `controls`, if they establish it.
    pub(super) fn count(&self, controls: &[&Path]) -> Option<Showing<'p, 'a>> {
        votes::count(&self.votes, controls).filter(|showing| showing.paths.len() >= self.needed)
    }
}

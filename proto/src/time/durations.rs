//! Every fixed duration of a node, by the part that uses it.
//!
//! Where a value says that it is *stretched*, its user passes it through [`Timers`](super::Timers),
//! which lengthens it on an overloaded machine.

use std::time::Duration;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

const fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

// The clock and the rounds.

/// A call that comes this late means that the machine did not run the node. That time is left out.
pub const LAG: Duration = ms(200);
/// After a lag this long, the cluster may have moved on without this node.
pub const PAUSE: Duration = secs(2);
/// Being called up to this late is ordinary on a busy machine, and stretches nothing.
pub const TOLERABLE_LATENESS: Duration = ms(15);
/// Rounds are at least this far apart for each task that waits for a core.
pub const ROUND_PER_TASK: Duration = ms(15);
/// The length of the run queue is averaged over about this long.
pub const QUEUE_MEMORY: Duration = secs(1);
/// The time between rounds while there is nothing to do. Stretched.
pub const IDLE_ROUND: Duration = ms(500);
/// The least time between two runs of the chores, such as closing dead links. Stretched.
pub const CHORE_GAP: Duration = ms(250);
/// What is not urgent is saved at the next convergence, or after this long.
pub const SAVE_DELAY: Duration = secs(10);

// Links.

/// The time allowed for a dial and the greeting together. Stretched.
pub const GREETING_TIMEOUT: Duration = secs(4);
/// The least time between the checks of a link, so that they add few packets. Stretched.
pub const CHECK_GAP: Duration = ms(200);
/// The same when nothing waits for the confirmation. Stretched.
pub const UNHURRIED_CHECK_GAP: Duration = secs(1);
/// A link whose check has waited this long is stalled, and gets no more mass or beliefs. Stretched.
pub const STALL: Duration = ms(500);
/// After this long the link is closed, which allows seven resends on a lossy local one. Stretched.
pub const CHECK_TIMEOUT: Duration = secs(4);
/// A link that has stalled is likely to do so again for this long.
pub const STALL_REMEMBERED: Duration = secs(5);
/// The least time between extra probes of a suspect, or over a link that falters. At 60% loss each
/// way one in six is answered. Stretched.
pub const REPROBE_GAP: Duration = ms(25);
/// What has to arrive is also relayed once the dial to its recipient has taken this long. Stretched.
pub const RELAY_DELAY: Duration = secs(1);
/// A link on which nothing has arrived for this long may be closed as idle.
pub const IDLE_LINK: Duration = secs(10);
/// The wait after a failed dial starts from this, and doubles with each failure.
pub const FIRST_RETRY: Duration = ms(250);
/// The longest wait between two dials of one address.
pub const LAST_RETRY: Duration = secs(8);
/// How long `status` shows a refusal. Refused peers keep trying, so an older one is resolved.
pub const REFUSAL_SHOWN: Duration = secs(120);

// Discovery.

/// The longest wait between dials while the node has no peer, and between those of a neighbour.
pub const LAST_RETRY_ALONE: Duration = secs(1);
/// The time between lookups of a seed's name. An address that led back to this node is dialled
/// again after as long, since behind a load balancer it may lead elsewhere the next time.
pub const LOOKUP_GAP: Duration = secs(15);
/// The time between lookups while the node has no peer.
pub const LOOKUP_GAP_ALONE: Duration = secs(2);
/// How long a node waits for a first answer from its seeds before it says that it has none.
pub const SEED_PATIENCE: Duration = secs(4);

// Members and the overlay.

/// The time between two probes of the failure detector. Stretched.
pub const SWIM_PERIOD: Duration = secs(1);
/// How long a suspect has to object before it is declared down, unless the node is given another
/// patience. Stretched.
pub const SUSPICION: Duration = secs(3);
/// The same on a node with fixed neighbours, where an objection may have a long way round.
pub const SUSPICION_WITH_NEIGHBOURS: Duration = secs(30);
/// Once a member has been suspect for this long, scores may have changed out of the node's sight.
/// That is no less so on a loaded machine, so it is not stretched.
pub const OUT_OF_TOUCH: Duration = secs(5);
/// How long a rumour of a death waits for an objection. It is less than [`SUSPICION`], because the
/// suspicion began on another node and took time to get here. Stretched.
pub const RUMOUR_GRACE: Duration = secs(2);
/// The least time between two updates of whom the failure detector watches. Each scans the members.
pub const RING_GAP: Duration = ms(250);
/// How long a member known by hearsay has to send a report, before it costs a handshake.
pub const CLAIM_PATIENCE: Duration = secs(1);
/// The time between handshakes with such a member.
pub const CLAIM_RETRY: Duration = secs(10);
/// Hearsay that nobody repeats for this long is dropped. Peers go on repeating what is true.
pub const CLAIM_LIFETIME: Duration = secs(120);
/// The least time between two floods of member news, so that news travels in batches. Stretched.
pub const FLOOD_GAP: Duration = ms(150);
/// The time between digests of the member list. Each goes to one neighbour.
pub const DIGEST_GAP: Duration = secs(5);
/// The time between two replacements of a chosen neighbour.
pub const ROTATION: Duration = secs(120);
/// Members tend to start together, so for at least this long after one arrives we expect more.
pub const ARRIVALS: Duration = ms(300);

// Scoring.

/// The least time between epochs. Stretched.
pub const EPOCH_GAP: Duration = ms(300);
/// The same while a feed keeps changing the scores, so that each epoch lasts until it has verdicts.
pub const FED_EPOCH_GAP: Duration = ms(2500);
/// Many nodes learn of a fault at once. Each waits a random time up to this before it begins an
/// epoch, so that most hear of the first one's epoch and join that instead. Stretched.
pub const EPOCH_JITTER: Duration = ms(100);
/// Members that the totals lack for less than this are most likely still dialling.
pub const SHORTFALL_GRACE: Duration = ms(500);
/// After this long a node converges without the members that it cannot reach. Stretched.
pub const MEMBER_SEARCH: Duration = secs(6);
/// How long the learner of an earlier epoch is served while the next result does not come.
pub const RESULT_SERVED: Duration = secs(10);
/// How long small changes in a feed may go uncounted. It sets the traffic on a noisy network.
pub const REFRESH_GAP: Duration = secs(60);
/// The same after a large change, since a sliding mean may still have been moving then.
pub const FOLLOW_UP_REFRESH_GAP: Duration = secs(10);
/// How long a member has to answer a survey, from when it is dialled or asked, if this node has a
/// verdict of its own to fall back on. Otherwise it has the node's patience.
pub const OPTIONAL_ANSWER_TIMEOUT: Duration = secs(1);
/// The limit on a whole survey or audit, however many dials had to wait their turn.
pub const SURVEY_TIMEOUT: Duration = secs(20);
/// An audit asks the remaining members directly once no account has come for this long, since a
/// relay may be dropping theirs. Stretched.
pub const AUDIT_SILENCE: Duration = secs(1);
/// How long an observed score stands after its mean has crossed a cut by a margin that could be
/// noise. The time doubles at each such crossing.
pub const FIRST_WAVER_HOLD: Duration = secs(1);
/// The limit on that time, and so on how late a small but lasting change is stated.
pub const LAST_WAVER_HOLD: Duration = secs(64);

// The prober.

/// The first round of each check comes at a random time within this, so nodes do not test in step.
pub const FIRST_TEST_SPREAD: Duration = secs(1);
/// No check runs more often than this, whatever its plan says.
pub const LEAST_TEST_INTERVAL: Duration = ms(1);
/// How long a new pair may take to get a link. It allows for two lost flights of the handshake.
pub const LINK_SET_UP: Duration = secs(4);
/// The length of the most recent span of results, and of each bucket of older ones.
pub const BUCKET: Duration = secs(10);
/// How long results stand once a check has stopped giving any.
pub const RESULTS_LAST: Duration = secs(20);
/// How long a path is still measured after a suspicion ends, since some faults come and go.
pub const LINGER: Duration = secs(30);
/// The time between large pings to a host suspected of dropping them, so that a repair shows soon.
pub const LARGE_PING_RETRY: Duration = secs(15);
/// The most time between routine large pings, which would otherwise be rare with jumbo frames.
pub const LONGEST_LARGE_PING_GAP: Duration = secs(20);
/// The time constant with which a path's usual round-trip time follows its present one.
pub const USUAL_DRIFT: Duration = secs(3600);
/// A usual time is dropped if its path is suspected this soon after it was first measured, because
/// the fault may have been there already.
pub const USUAL_PROBATION: Duration = secs(30);

// Publishing and gossiping reports.

/// How soon a changed score is published, since no test may be due for a long time.
pub const NEWS_DELAY: Duration = ms(100);
/// The least time between routine reports. A report's most recent span is as long.
pub const LEAST_REPORT_PERIOD: Duration = BUCKET;
/// Each report that is published ahead of the budget makes the next wait this much longer.
pub const BURST_STEP: Duration = ms(500);
/// The time between reports while a suspicion is new. It grows with the suspicion's age.
pub const FIRST_FOLLOW_UP: Duration = secs(2);
/// No report counts for longer than this, whatever it says.
pub const LONGEST_LIFETIME: Duration = secs(6 * 3600);
/// The least time between announcements of new reports.
pub const ANNOUNCEMENT_GAP: Duration = ms(100);
/// How long a routine report waits to be announced with others, since packets cost more than ids.
pub const ANNOUNCEMENT_DELAY: Duration = secs(4);
/// If a report has not come after this long, the next peer that announced it is asked.
pub const FETCH_TIMEOUT: Duration = ms(500);
/// The time between two reductions of the authors' backlogs.
pub const DRAIN_GAP: Duration = secs(1);
/// The least time between two reports that supersede another process's in this node's name.
pub const OUTBIDDING_GAP: Duration = secs(1);
/// How long a node that stops waits for its neighbours to confirm its last report.
pub const GOODBYE: Duration = secs(1);
/// The least time between two readings of the member list for the prober and the diagnosis.
pub const ROSTER_GAP: Duration = ms(100);
/// Each member adds this to the gap, which is 40 times as long as reading its record takes.
pub const ROSTER_GAP_PER_MEMBER: Duration = Duration::from_micros(100);

// Findings.

/// The least time between two diagnoses.
pub const DIAGNOSIS_GAP: Duration = ms(250);
/// How long a report that holds no news may wait for a diagnosis.
pub const DIAGNOSIS_DELAY: Duration = secs(5);
/// Diagnoses may run this far ahead of their budget, so that a new fault is named promptly.
pub const DIAGNOSIS_CREDIT: Duration = secs(30);
/// A report is looked at again this long after it expires, so that it has expired by then.
pub const EXPIRY_MARGIN: Duration = ms(1);
/// How long a tentative finding stays hidden: time for the failure detector, and for new reports.
pub const CONFIRMATION: Duration = secs(6);
/// How long a finding outlasts its evidence, so that a fault that comes and goes is one incident.
pub const HOLD: Duration = secs(20);
/// The same while its host is still a suspect, since the evidence is then weaker but not refuted.
pub const SUSPECT_HOLD: Duration = secs(40);
/// How long a node goes on saying that it is a minority, as the others return one by one.
pub const MINORITY_HOLD: Duration = secs(10);

// What work costs. A node reads no clock, so it budgets its thread by these estimates.

/// How much work a peer may cause at once, before it is held to its share of the thread. A node that
/// joins needs about this much to check the reports of 4,000 members that come from one neighbour.
pub const WORK_CREDIT: Duration = secs(1);
/// Reading or writing one frame.
pub const FRAME_COST: Duration = Duration::from_micros(10);
/// Each byte of a frame.
pub const BYTE_COST: Duration = Duration::from_nanos(10);
/// Each entry of a list, such as a member record, and each score that an answer or an epoch uses.
pub const ENTRY_COST: Duration = Duration::from_micros(5);
/// One datagram, with the member records in it and its answer.
pub const DATAGRAM_COST: Duration = Duration::from_micros(100);
/// Working out the answer to a question, apart from its scores.
pub const ANSWER_COST: Duration = Duration::from_micros(50);
/// Entering an epoch, apart from its scores.
pub const EPOCH_COST: Duration = Duration::from_micros(200);
/// Checking a signature and the certificate behind it, or making one.
pub const SIGNATURE_COST: Duration = Duration::from_micros(250);
/// A diagnosis, for each test in the table, while there are no suspects. Stretched.
pub const CALM_COST: Duration = Duration::from_nanos(300);
/// The same while there are suspects. Stretched.
pub const SEARCH_COST: Duration = Duration::from_micros(2);
/// Fitting a model to the table, for each score. Stretched.
pub const FIT_COST: Duration = Duration::from_micros(20);
/// Applying a model whose parameters are given, for each score. Stretched.
pub const CLASSIFYING_COST: Duration = Duration::from_micros(2);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_that_depend_on_each_other_are_in_order() {
        assert!(PAUSE < SUSPICION, "a node must notice a pause that can get it declared down");
        assert!(SWIM_PERIOD < SUSPICION, "a suspect must have a probe in which to object");
        assert!(RUMOUR_GRACE < SUSPICION, "a rumour must not outlast the suspicion behind it");
        assert!(SUSPICION < OUT_OF_TOUCH, "a refuted suspicion must not end a convergence");
        assert!(
            OUT_OF_TOUCH < MEMBER_SEARCH,
            "a member that is cut off must show before a search ends"
        );
        assert!(CHECK_GAP < STALL, "a link must be checked before it counts as stalled");
        assert!(STALL < CHECK_TIMEOUT, "a link must stall before it is closed");
        assert!(IDLE_ROUND < CHECK_TIMEOUT, "an idle node must notice a broken link");
        assert!(GREETING_TIMEOUT < MEMBER_SEARCH, "a search for members must outlast a dial");
    }
}

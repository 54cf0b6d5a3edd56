use super::*;
use crate::cluster::{Sender, Transmit};
use crate::testing::{NOW, method, name};
use crate::wire::Opinion;
use crate::{Edit, Statements};

impl Sender for Audits {
    fn poll_transmit(&mut self, _: &Cluster) -> Option<Transmit> {
        None
    }

    fn outboxes(&mut self) -> Vec<&mut Outbox> {
        self.outboxes().collect()
    }
}

fn claim() -> Claim {
    let opinion = Opinion { probabilities: vec![0.5, 0.5], received: 0, given: 0 };
    Claim { opinion, is_converged: true }
}

/// One that gives so many `scores`.
fn ledger(scores: usize) -> Ledger {
    let mut ledger = Ledger::new(name("me"), method(), Statements::default(), BTreeMap::new());
    let scores = (0..scores).map(|it| (name(&it.to_string()), Some(1.0)));
    ledger.commit(ledger.stage(Edit::Set(scores.collect())).unwrap());
    ledger
}

fn asking(members: &[&str]) -> (Audits, Cluster) {
    let (mut audits, cluster) = (Audits::new(method()), Cluster::gossiping("me", members));
    audits.begin(&cluster, claim(), &ledger(0));
    (audits, cluster)
}

/// The page that `member` is being asked for, if it holds `ledger`.
fn page(audits: &Audits, member: &str, ledger: &Ledger) -> Option<AccountPage> {
    let audit = &audits.open[0];
    let account = audit.awaited.get(member)?.account.as_ref();
    let rows = ledger.rows(account.and_then(|it| it.rows.last()).map(|row| &row.peer));
    Some(AccountPage { nonce: audit.nonce(account), claim: account.is_none().then(claim), rows })
}

#[test]
fn a_long_account_comes_in_pages_and_a_repeated_page_counts_once() {
    for scores in [0, limits::BATCH, 2 * limits::BATCH + 1] {
        let ((mut audits, _), ledger) = (asking(&["a"]), ledger(scores));
        while let Some(page) = page(&audits, "a", &ledger) {
            (0..2).for_each(|_| audits.handle_page(NOW, &name("a"), page.clone()).unwrap());
        }
        let (_, accounts) = audits.poll_ended().unwrap();
        assert_eq!((accounts.scores().len(), accounts.unanswered()), (scores, vec![]));
    }
}

#[test]
fn a_page_for_an_earlier_audit_is_ignored() {
    let (mut audits, cluster) = asking(&["a"]);
    let old = page(&audits, "a", &ledger(1)).unwrap();
    audits.handle_page(NOW, &name("a"), old.clone()).unwrap();
    assert!(audits.poll_ended().is_some());
    audits.begin(&cluster, claim(), &ledger(0));
    audits.handle_page(NOW, &name("a"), old).unwrap();
    assert!(audits.poll_ended().is_none());
}

#[test]
fn an_impossible_page_leaves_its_member_unanswered() {
    let spoilers: [fn(&mut AccountPage); 6] = [
        |it| it.claim = None,
        |it| it.claim.as_mut().unwrap().opinion.probabilities[0] = f64::NAN,
        |it| it.rows[1].peer = it.rows[0].peer.clone(),
        |it| it.rows[1].peer = name("a"),
        |it| it.rows[0].given = Some(9.0),
        |it| it.rows[0].received = Some(9),
    ];
    for spoil in spoilers {
        let (mut audits, _) = asking(&["a"]);
        let mut page = page(&audits, "a", &ledger(2)).unwrap();
        spoil(&mut page);
        assert!(audits.handle_page(NOW, &name("a"), page).is_err());
        assert_eq!(audits.poll_ended().unwrap().1.unanswered(), [name("a")]);
    }
}

#[test]
fn past_the_limit_the_longest_account_is_dropped() {
    let (mut audits, _) = asking(&["long", "short"]);
    for (member, scores) in [("long", 30), ("short", 10)] {
        let page = page(&audits, member, &ledger(scores)).unwrap();
        audits.handle_page(NOW, &name(member), page).unwrap();
        audits.open[0].shed(35);
    }
    assert_eq!(audits.open[0].rows, 10);
    assert_eq!(audits.poll_ended().unwrap().1.unanswered(), [name("long")]);
}

#[test]
fn members_are_asked_through_relays_then_directly_and_then_given_up() {
    let (mut audits, mut cluster) = asking(&["a"]);
    let is_direct = |(_, it): &(_, Message)| matches!(it, Message::AccountWanted(_));
    let sent = cluster.sent_by(&mut audits);
    assert!(matches!(sent[..], [(_, Message::Relayed(_))]), "{sent:?}");
    cluster.advance_to(NOW + AUDIT_SILENCE);
    audits.handle_timeout(&cluster);
    assert!(cluster.sent_by(&mut audits).iter().any(is_direct));
    assert!(audits.poll_ended().is_none());
    cluster.advance_to(NOW + cluster.patience());
    audits.handle_timeout(&cluster);
    assert_eq!(audits.poll_ended().unwrap().1.unanswered(), [name("a")]);
}

//! Audits: a verdict on each member that does not come from that member.
//!
//! [`Audits`] collects every running member's *account*: the scores that it gave, those that it
//! says it received, and its verdict on itself. `accounts` then checks them against each other.
//!
//! The requests are flooded over the overlay and the pages come back signed, so an audit needs no
//! handshake. Only when the answers stop coming are the remaining members asked directly.

mod accounts;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use infer::{Method, Name};

use self::accounts::Account;
pub use self::accounts::{Accounts, Audit, AuditedNode, SignedScore};
use super::ledger::Ledger;
use crate::cluster::{Cluster, Outbox, Urgency};
use crate::time::{AUDIT_SILENCE, SURVEY_TIMEOUT};
use crate::wire::{AccountPage, AccountRequest, AccountRow, Claim, CloseReason, Message, Standing};
use crate::{Time, limits};

/// Matches an audit with its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AuditId(u64);

/// A member that has been asked for a page.
#[derive(Debug)]
struct Awaited {
    asked_at: Time,
    /// Its pages so far.
    account: Option<Account>,
}

#[derive(Debug)]
struct OpenAudit {
    /// Also the base of its nonces.
    id: AuditId,
    deadline: Time,
    /// When a first page last came.
    heard_at: Time,
    awaited: BTreeMap<Name, Awaited>,
    requests: Outbox,
    /// How many rows have been taken in and not dropped.
    rows: usize,
    result: Accounts,
}

impl OpenAudit {
    /// Differs for each page that one member is asked for.
    fn nonce(&self, account: Option<&Account>) -> u64 {
        self.id.0.wrapping_add(account.map_or(0, |it| it.rows.len() / limits::BATCH) as u64)
    }

    fn ask(&mut self, now: Time, member: Name, account: Option<Account>) {
        let after = account.as_ref().and_then(|it| it.rows.last()).map(|row| row.peer.clone());
        let request = AccountRequest { nonce: self.nonce(account.as_ref()), after };
        self.requests.insert(member.clone(), Message::AccountWanted(request));
        self.awaited.insert(member, Awaited { asked_at: now, account });
    }

    fn awaits(&self, member: &Name, nonce: u64) -> bool {
        self.awaited.get(member).is_some_and(|it| self.nonce(it.account.as_ref()) == nonce)
    }

    /// Stops waiting for `member`, and returns its pages so far.
    fn take(&mut self, member: &Name) -> Option<Account> {
        self.requests.withdraw(member);
        let account = self.awaited.remove(member)?.account?;
        self.rows -= account.rows.len();
        Some(account)
    }

    fn handle_page(
        &mut self,
        now: Time,
        member: &Name,
        AccountPage { claim, rows, .. }: AccountPage,
        method: &Method,
    ) -> Option<()> {
        let mut account = match self.take(member) {
            Some(account) => account,
            None => {
                self.heard_at = now;
                let claim = claim.filter(|it| it.opinion.is_possible(method))?;
                Account::new(member, claim, method)
            }
        };
        let is_possible = |row: &AccountRow| {
            row.peer != *member
                && row.given.is_none_or(|value| method.scale().level(value).is_ok())
                && row.received.is_none_or(|level| method.has_level(level))
        };
        let peers = account.rows.last().into_iter().chain(&rows).map(|row| &row.peer);
        (peers.is_sorted_by(|a, b| a < b) && rows.iter().all(is_possible)).then_some(())?;
        let is_last = rows.len() < limits::BATCH;
        account.rows.extend(rows);
        self.rows += account.rows.len();
        match is_last {
            true => _ = self.result.accounts.insert(member.clone(), account),
            false => self.ask(now, member.clone(), Some(account)),
        }
        Some(())
    }

    /// Drops the longest account, whole or not, if there are more than `most` rows.
    fn shed(&mut self, most: usize) {
        if self.rows <= most {
            return;
        }
        let partial =
            self.awaited.iter().filter_map(|(name, it)| Some((name, it.account.as_ref()?)));
        let longest = partial.chain(&self.result.accounts).max_by_key(|(_, it)| it.rows.len());
        let Some(member) = longest.map(|(name, _)| name.clone()) else { return };
        self.take(&member);
        self.rows -= self.result.accounts.remove(&member).map_or(0, |it| it.rows.len());
    }

    fn handle_timeout(&mut self, cluster: &Cluster) {
        let now = cluster.now();
        self.requests.is_direct |= now >= self.heard_at + cluster.timers().wait(AUDIT_SILENCE);
        let mut failed = Vec::from_iter(cluster.lost().cloned());
        for (member, Awaited { asked_at, .. }) in &self.awaited {
            let deadline = self.deadline.min(self.heard_at.max(*asked_at) + cluster.patience());
            if !cluster.members.is_active(member) {
                self.result.running.remove(member);
                failed.push(member.clone());
            } else if now >= deadline {
                failed.push(member.clone());
            }
        }
        failed.iter().for_each(|member| _ = self.take(member));
    }
}

#[derive(Debug)]
pub(crate) struct Audits {
    method: Arc<Method>,
    open: Vec<OpenAudit>,
    issued: u64,
}

impl Audits {
    /// No account has more pages than this, so the nonces of two audits never meet.
    const MOST_PAGES: u64 = (limits::AUDITED_ROWS / limits::BATCH) as u64 + 1;

    pub(crate) fn new(method: Arc<Method>) -> Self {
        Self { method, open: Vec::new(), issued: 0 }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    pub(crate) fn outboxes(&mut self) -> impl Iterator<Item = &mut Outbox> {
        self.open.iter_mut().map(|audit| &mut audit.requests)
    }

    pub(crate) fn poll_ended(&mut self) -> Option<(AuditId, Accounts)> {
        let index = self.open.iter().position(|audit| audit.awaited.is_empty())?;
        let OpenAudit { id, result, .. } = self.open.remove(index);
        Some((id, result))
    }

    /// Asks every other running member. This node's own account is its `claim` and its `ledger`.
    pub(crate) fn begin(&mut self, cluster: &Cluster, claim: Claim, ledger: &Ledger) -> AuditId {
        let (now, members, myself) = (cluster.now(), &cluster.members, cluster.name());
        // The boot keeps this process's nonces apart from those of the processes before it.
        self.issued += Self::MOST_PAGES;
        let id =
            AuditId((u64::from(members.myself().identity.boot) << 32).wrapping_add(self.issued));
        let mut own = Account::new(myself, claim, &self.method);
        while let rows @ [_, ..] = &ledger.rows(own.rows.last().map(|row| &row.peer))[..] {
            own.rows.extend_from_slice(rows);
        }
        let named = |holds: fn(Standing) -> bool| {
            members.all().filter(|it| holds(it.standing)).map(|it| it.name().clone()).collect()
        };
        let mut audit = OpenAudit {
            id,
            deadline: now + SURVEY_TIMEOUT,
            heard_at: now,
            awaited: BTreeMap::new(),
            requests: Outbox::relayed(Urgency::Soon),
            rows: own.rows.len(),
            result: Accounts {
                method: self.method.clone(),
                accounts: [(myself.clone(), own)].into(),
                members: named(|it| it != Standing::Forgotten),
                running: named(Standing::is_active),
            },
        };
        audit.requests.is_direct = false;
        for member in audit.result.running.clone().into_iter().filter(|it| it != myself) {
            audit.ask(now, member, None);
        }
        self.open.push(audit);
        id
    }

    /// Gives up on the members that have stopped, or are late.
    pub(crate) fn handle_timeout(&mut self, cluster: &Cluster) {
        self.open.iter_mut().for_each(|audit| audit.handle_timeout(cluster));
    }

    /// Takes a page that is known to be from `member`. An impossible one costs it its whole account.
    pub(crate) fn handle_page(
        &mut self,
        now: Time,
        member: &Name,
        page: AccountPage,
    ) -> Result<(), CloseReason> {
        let Some(audit) = self.open.iter_mut().find(|it| it.awaits(member, page.nonce)) else {
            return Ok(());
        };
        let taken = audit.handle_page(now, member, page, &self.method);
        audit.shed(limits::AUDITED_ROWS);
        taken.ok_or_else(|| CloseReason::bad_message("an impossible account"))
    }
}

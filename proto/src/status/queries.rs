//! What peers may ask a node about itself, and its answers.

use std::time::Duration;

use infer::Name;

use super::Status;
use crate::api::control::Phase;
use crate::scoring::Ledger;
use crate::time::{ANSWER_COST, ENTRY_COST};
use crate::wire::{AccountPage, AccountRequest, Claim, Message, Question};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Query {
    Verdict { about: Name, detail: bool },
    Account(AccountRequest),
}

impl Query {
    pub(crate) fn of(message: &Message) -> Option<Self> {
        match message {
            Message::Question(Question { about, detail }) => {
                Some(Self::Verdict { about: about.clone(), detail: *detail })
            }
            Message::AccountWanted(request) => Some(Self::Account(request.clone())),
            _ => None,
        }
    }

    /// The answer, and an estimate of the work that went into it.
    pub(crate) fn answer(self, status: Status, ledger: &Ledger) -> (Message, Duration) {
        let (answer, scores) = match self {
            Self::Verdict { about, detail } => {
                let entry = status.entry(&about, detail);
                let verdict = entry.as_ref().map(|it| &it.classification);
                let scores = verdict.map_or(0, |it| it.received + it.given) as u32;
                let is_early =
                    entry.as_ref().is_some_and(|it| it.is_informed && it.phase != Phase::Converged);
                (Message::Answer(about, entry.map(|it| Box::new(it.into())), is_early), scores)
            }
            Self::Account(AccountRequest { nonce, after }) => {
                let (claim, rows) =
                    (after.is_none().then(|| claim(status)), ledger.rows(after.as_ref()));
                let weighed = claim.as_ref().map_or(0, |it| it.opinion.received + it.opinion.given);
                let scores = weighed + rows.len() as u32;
                (Message::Account(AccountPage { nonce, claim, rows }), scores)
            }
        };
        (answer, ANSWER_COST + ENTRY_COST * scores)
    }
}

pub(crate) fn claim(status: Status) -> Claim {
    let opinion = status.verdict_or_unknown(status.cluster.name()).into();
    Claim { opinion, is_converged: status.phase() == Phase::Converged }
}

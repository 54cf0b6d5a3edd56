//! The state of the core, as `status` and `members` show it to a person.

use std::net::SocketAddr;

use infer::Name;

use super::Cluster;
use super::transport::CLONED;
use crate::api::control::{Isolation, IsolationCause, Member, Refusal};
use crate::wire::Standing;

pub(crate) struct Condition<'a>(pub(crate) &'a Cluster);

impl Condition<'_> {
    pub(crate) fn open_links(&self) -> usize {
        self.0.transport.links.count_open()
    }

    /// The recent refusals, and how many there have been since the start.
    pub(crate) fn refusals(&self) -> (Vec<Refusal>, u64) {
        let refusals = &self.0.transport.refusals;
        (refusals.shown(self.0.now()).cloned().collect(), refusals.total)
    }

    /// The seeds, each with the reason why it last failed.
    pub(crate) fn seeds(&self) -> String {
        let seeds = self.0.discovery.seeds().map(|(seed, error)| match error {
            Some(error) => format!("{seed} ({error})"),
            None => seed.into(),
        });
        infer::printable(&seeds.collect::<Vec<_>>().join(", "))
    }

    pub(crate) fn isolation(&self) -> Option<Isolation> {
        let Cluster { transport, members, discovery, .. } = self.0;
        if let Some(namesake) = transport.displaced_by {
            let rival = match namesake == members.myself().identity.address {
                true => CLONED.into(),
                false => format!("another node of that name connects from {namesake}"),
            };
            let summary = format!("this node is shut out for a duplicate name: {rival}");
            return Some(Isolation { cause: IsolationCause::DuplicateName, summary });
        }
        discovery.is_stranded(self.0.now()).then(|| {
            let mut summary = String::from(
                "this node has reached none of its seeds or stored members since it started, and \
                 counts only itself",
            );
            summary
                .extend(Some(self.seeds()).filter(|it| !it.is_empty()).map(|it| format!(": {it}")));
            Isolation { cause: IsolationCause::Unreached, summary }
        })
    }

    /// Warnings about members of whose identity the node cannot be sure.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        let Cluster { transport, members, .. } = self.0;
        let released = listed(members.unsigned().filter(|name| !transport.links.may_sign(name))).map(|names| {
            format!("protection against lying members is not complete: release 0.1 cannot sign, and runs on {names}")
        });
        let unproven = listed(members.unproven(self.0.now())).map(|names| {
            format!("peers list members that have shown this node no certificate, and that it does not test: {names}")
        });
        released.into_iter().chain(unproven)
    }

    /// Every member that has not been forgotten, by name.
    pub(crate) fn members(&self) -> Vec<Member> {
        let listed = self.0.members.all().filter(|record| record.standing != Standing::Forgotten);
        let mut members: Vec<_> = listed
            .map(|record| Member {
                name: record.name().clone(),
                address: record.identity.address,
                connects_from: (self.0.transport.links.source(&record.identity)).filter(|source| {
                    SocketAddr::new(source.ip(), source.port()) != record.identity.address
                }),
                status: record.standing,
            })
            .collect();
        members.sort_by(|a, b| a.name.cmp(&b.name));
        members
    }
}

fn listed<'a>(names: impl Iterator<Item = &'a Name>) -> Option<String> {
    let names: Vec<_> = names.collect();
    (!names.is_empty()).then(|| infer::diagnosis::list(&names))
}

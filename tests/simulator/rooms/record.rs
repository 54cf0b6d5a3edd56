//! What a room has found, and whom it has wronged.

use std::collections::BTreeSet;

use infer::Name;
use infer::diagnosis::{About, Finding, Problem};
use proto::Time;

#[derive(Default)]
pub struct Record {
    /// Every finding that the first healthy host has begun.
    pub begun: Vec<String>,
    /// The first few blames of a host that never had a fault, by any that did not say `minority`.
    pub wrongs: Vec<String>,
    pub culprits: BTreeSet<Name>,
}

impl Record {
    pub fn check_blame(&mut self, now: Time, observer: &Name, finding: &Finding) {
        let is_wrong =
            finding.blames() && finding.nodes.iter().any(|it| !self.culprits.contains(it));
        if is_wrong && self.wrongs.len() < 5 {
            self.wrongs.push(format!("at {now:.1?} {observer} said: {}", finding.summary));
        }
    }
}

/// A finding in a few words, such as `h3 Loss`, `h3 ssh` or `rack=r1 Delay of 4`.
pub fn line(finding: &Finding) -> String {
    let Finding { name, problem, nodes, .. } = finding;
    match (finding.about, &finding.check) {
        (_, Some(check)) if *problem == Problem::Check => format!("{name} {check}"),
        (About::Group, _) => format!("{name} {problem:?} of {}", nodes.len()),
        _ => format!("{name} {problem:?}"),
    }
}

//! The rounds that nodes report, sorted into the last count.

use std::time::Instant;

use infer::{Name, Parameters};
use proto::control::Round;
use proto::event::Trigger;
use views::Natural;

use crate::terminal::render::as_text;

/// One round of one node. It leaves out the tensor, which can be large.
pub(super) struct Row {
    pub(super) number: u32,
    time: Instant,
    /// The values of [`Parameters::scalars`].
    pub(super) scalars: Vec<f64>,
    pub(super) phi: Option<Vec<f64>>,
    probabilities: Vec<f64>,
}

/// One node's rounds in the latest epoch that it has reported.
pub(super) struct Track {
    name: Name,
    pub(super) rows: Vec<Row>,
    latest: Option<Round>,
}

pub(super) struct Record {
    tracks: Vec<Track>,
    /// Whether any epoch has begun. Until then, rounds are those of one that was under way.
    has_begun: bool,
}

impl Record {
    pub(super) fn new(names: impl Iterator<Item = Name>) -> Self {
        let tracks = names.map(|name| Track { name, rows: Vec::new(), latest: None });
        Self { tracks: tracks.collect(), has_begun: false }
    }

    pub(super) fn add(&mut self, node: usize, time: Instant, round: Round) {
        let track = &mut self.tracks[node];
        if track.latest.as_ref().is_some_and(|latest| latest.epoch != round.epoch) {
            track.rows.clear();
        }
        self.has_begun |= round.number == 0;
        track.rows.push(Row {
            number: round.number,
            time,
            scalars: round.parameters.scalars().into_iter().map(|(_, value)| value).collect(),
            phi: round.phi.clone(),
            probabilities: round.probabilities.clone(),
        });
        track.latest = Some(round);
    }

    /// The first node that has not converged in the same new epoch as all before it.
    pub(super) fn awaited(&self) -> Option<usize> {
        let epoch = self.tracks.first()?.latest.as_ref().map(|round| round.epoch);
        let is_done = |it: &Round| self.has_begun && it.is_converged && Some(it.epoch) == epoch;
        self.tracks.iter().position(|track| !track.latest.as_ref().is_some_and(is_done))
    }

    /// The rows of the latest epoch, if one has begun.
    pub(super) fn into_last_count(mut self) -> Option<Count> {
        let is_complete = self.awaited().is_none();
        let latest = self.tracks.iter().filter_map(|track| track.latest.as_ref());
        // A node that has only heard of an epoch may not know its cause.
        let rank = |it: &&Round| {
            (it.epoch.number, it.epoch.refresh, it.epoch.tie_break, it.cause != Trigger::Unknown)
        };
        let Round { epoch, cause, parameters, .. } =
            latest.max_by_key(rank).filter(|_| self.has_begun)?.clone();
        self.tracks.retain(|track| track.latest.as_ref().is_some_and(|it| it.epoch == epoch));
        self.tracks.sort_by(|a, b| Natural(a.name.as_str()).cmp(&Natural(b.name.as_str())));
        let began = self.tracks.iter().flat_map(|track| &track.rows).map(|row| row.time).min()?;
        Some(Count { tracks: self.tracks, began, cause, parameters, is_complete })
    }
}

/// The rounds of one epoch.
pub(super) struct Count {
    pub(super) tracks: Vec<Track>,
    began: Instant,
    pub(super) cause: Trigger,
    /// One node's last estimate.
    pub(super) parameters: Parameters,
    /// Whether every node converged.
    pub(super) is_complete: bool,
}

impl Count {
    pub(super) fn rows(&self) -> impl Iterator<Item = &Row> {
        self.tracks.iter().flat_map(|track| &track.rows)
    }

    pub(super) fn levels(&self) -> usize {
        self.parameters.tensor.iter().flatten().next().map_or(0, Vec::len)
    }

    /// The number of the last round.
    pub(super) fn rounds(&self) -> u32 {
        self.rows().map(|row| row.number).max().unwrap_or(0)
    }

    pub(super) fn seconds(&self) -> f64 {
        self.rows().map(|row| (row.time - self.began).as_secs_f64()).fold(0.0, f64::max)
    }

    /// A row for each node and round. A node that holds no scores yet has an empty `phi`.
    pub(super) fn csv(&self, states: &[String]) -> anyhow::Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let mut header = Vec::from(["node", "round", "seconds"].map(String::from));
        header.extend(self.parameters.scalars().into_iter().map(|(name, _)| name));
        header.extend((0..self.levels()).map(|level| format!("phi_{level}")));
        header.extend(states.iter().map(|state| format!("p_{state}")));
        writer.write_record(header)?;
        // `Debug` writes a tiny number with an exponent instead of a hundred zeros.
        let cells = |values: &[f64]| Vec::from_iter(values.iter().map(|it| format!("{it:?}")));
        for Track { name, rows, .. } in &self.tracks {
            for Row { number, time, scalars, phi, probabilities } in rows {
                let seconds = format!("{:.4}", (*time - self.began).as_secs_f64());
                let place = vec![as_text(&name.to_string()), number.to_string(), seconds];
                let phi = phi.as_deref().map_or_else(|| vec![String::new(); self.levels()], cells);
                writer.write_record([place, cells(scalars), phi, cells(probabilities)].concat())?;
            }
        }
        Ok(writer.into_inner()?)
    }
}

#[cfg(test)]
mod tests {
    use proto::wire::Epoch;

    use super::*;

    fn add(record: &mut Record, node: usize, epoch: u64, number: u32, is_converged: bool) {
        let tensor = vec![vec![vec![0.5; 2]]];
        let round = Round {
            epoch: Epoch { number: epoch, refresh: 0, tie_break: 0 },
            cause: if epoch == 2 { Trigger::Requested } else { Trigger::Paused },
            number,
            phi: None,
            parameters: Parameters { gamma: Some(0.3), theta: None, prior: vec![1.0], tensor },
            probabilities: vec![1.0],
            is_converged,
        };
        record.add(node, Instant::now(), round);
    }

    fn record() -> Record {
        Record::new(["a", "b"].into_iter().map(|name| name.parse().unwrap()))
    }

    #[test]
    fn a_count_that_was_under_way_is_no_trace() {
        let mut record = record();
        (0..2).for_each(|node| add(&mut record, node, 1, 40, true));
        assert_eq!(record.awaited(), Some(0));
        assert!(record.into_last_count().is_none());
    }

    #[test]
    fn a_count_that_replaces_the_requested_one_is_kept_instead() {
        let mut record = record();
        for (node, epoch) in [(0, 2), (1, 2), (1, 3)] {
            add(&mut record, node, epoch, 0, false);
            add(&mut record, node, epoch, 1, (node, epoch) != (1, 2));
            assert!(record.awaited().is_some());
        }
        add(&mut record, 0, 3, 0, true);
        let count = record.into_last_count().unwrap();
        assert_eq!((count.cause, count.is_complete), (Trigger::Paused, true));
        let csv = String::from_utf8(count.csv(&["fine".into()]).unwrap()).unwrap();
        let lines: Vec<_> = csv.lines().collect();
        assert_eq!((lines[0], lines.len()), ("node,round,seconds,gamma,phi_0,phi_1,p_fine", 4));
        assert!(lines[3].starts_with("b,1,") && lines[3].ends_with(",0.3,,,1.0"), "{csv}");
    }
}

//! A table rearranged for inference. A *path* leads from a tester to the subject that it tests.
//!
//! `room` numbers the members, and `observations` gathers the paths of each symptom. Any report may
//! be false, so `credence` keeps each from weighing much more than the median one.

pub(crate) mod credence;
mod observations;
mod room;

pub(crate) use self::observations::{Observations, Symptom};
pub(crate) use self::room::Room;
use super::{Counts, RoundTrip, SPANS, Test};

/// A stated score or a yes-or-no reading counts as this many tries, which is one default window.
const NOMINAL_TRIES: u32 = 20;

/// What one tester says of one subject.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PathData<'a> {
    pub(crate) tester: usize,
    pub(crate) subject: usize,
    /// All empty if the tester cannot tell.
    pub(crate) spans: [Counts; SPANS],
    /// Whether it shows the symptom all the time.
    pub(crate) solid: bool,
    pub(crate) retested: bool,
    pub(crate) ping: bool,
    pub(crate) round_trip: Option<RoundTrip>,
    /// `None` for a stated score.
    pub(crate) test: Option<&'a Test>,
}

impl<'a> PathData<'a> {
    pub(crate) fn measured(tester: usize, subject: usize, test: &'a Test, ping: bool) -> Self {
        let mut spans = test.spans.map(Counts::sane);
        // Count the current run of failures, except for pings, whose answers may only be late.
        if !ping {
            spans[0] += Counts::of(test.streak, 1.0).sane();
        }
        let Test { retested, round_trip, .. } = *test;
        let (is_silent, test) = (test.is_silent(), Some(test));
        let path = Self { tester, subject, spans, solid: false, retested, ping, round_trip, test };
        if is_silent { path.reading(Some(1.0)) } else { path }
    }

    pub(crate) fn stated(tester: usize, subject: usize, share: f32, ping: bool) -> Self {
        Self { tester, subject, retested: true, ping, ..Self::default() }.reading(Some(share))
    }

    fn reading(self, share: Option<f32>) -> Self {
        let mut spans = <[Counts; SPANS]>::default();
        spans[0] = share.map(|share| Counts::of(NOMINAL_TRIES, share).sane()).unwrap_or_default();
        Self { spans, solid: share >= Some(1.0), ..self }
    }

    /// The counts of the spans up to and including `span`.
    pub(crate) fn window(&self, span: usize) -> Counts {
        self.spans[..=span].iter().copied().sum()
    }

    pub(crate) fn has_results(&self) -> bool {
        self.spans.iter().any(|span| span.tries > 0)
    }

    /// Whether any try succeeded in the latest span.
    pub(crate) fn answers(&self) -> bool {
        self.spans[0].successes() > 0.0
    }

    pub(crate) fn error(&self) -> Option<&'a str> {
        self.test?.error.as_deref()
    }
}

pub(crate) fn median<T: Copy>(
    mut values: Vec<T>,
    order: impl Fn(&T, &T) -> std::cmp::Ordering,
) -> Option<T> {
    values.sort_by(order);
    values.get(values.len() / 2).copied()
}

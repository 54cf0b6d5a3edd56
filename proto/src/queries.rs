//! Surveys: collecting verdicts from the nodes that hold them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use infer::{Method, Name};

use crate::Time;
use crate::control::{Report, Survey};
use crate::transport::{Delivery, Topic, Transport};
use crate::wire::{Answer, CloseReason, Message, Question};

/// How long a node has to answer, from when it is dialled or asked.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
/// The same in a probing cluster, where slow nodes are expected and must not hold up the rest.
const PROBING_ANSWER_TIMEOUT: Duration = Duration::from_secs(1);
/// For a whole survey, however many dials had to wait their turn.
const SURVEY_TIMEOUT: Duration = Duration::from_secs(20);

/// Matches a survey with its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SurveyId(u64);

/// Where to find one verdict.
#[derive(Debug, Default)]
pub(crate) struct Sources {
    /// The other nodes that may know it, best first.
    pub(crate) speakers: VecDeque<Name>,
    /// What this node can say if none of them does.
    pub(crate) fallback: Option<Report>,
}

/// The search for one verdict. Its first speaker has the question in the outbox.
#[derive(Debug)]
struct Search {
    sources: Sources,
    /// For that speaker's answer.
    deadline: Option<Time>,
}

#[derive(Debug)]
struct OpenSurvey {
    id: SurveyId,
    detail: bool,
    answer_timeout: Duration,
    deadline: Time,
    searches: BTreeMap<Name, Search>,
    result: Survey,
}

impl OpenSurvey {
    /// Asks the next of `sources`, or ends the search if there is none.
    fn ask(&mut self, about: Name, sources: Sources, transport: &mut Transport) {
        match (sources.speakers.front(), sources.fallback.is_some()) {
            (Some(speaker), _) => {
                let question = Question { about: about.clone(), detail: self.detail };
                let (topic, message) = (self.topic(&about), Message::Question(question));
                transport.outbox_mut().insert(topic, speaker.clone(), message);
                self.searches.insert(about, Search { sources, deadline: None });
            }
            (None, true) => self.result.reports.extend(sources.fallback),
            (None, false) => self.result.unanswered.push(about),
        }
    }

    /// Stops waiting for the first speaker, and returns the rest of the sources.
    fn withdraw(&mut self, about: &Name, transport: &mut Transport) -> Sources {
        let mut sources = self.searches.remove(about).map(|it| it.sources).unwrap_or_default();
        if let Some(speaker) = sources.speakers.pop_front() {
            transport.outbox_mut().withdraw(self.topic(about), speaker);
        }
        sources
    }

    fn topic(&self, about: &Name) -> Topic {
        Topic::Question(self.id.0, about.clone())
    }

    fn handle_timeout(&mut self, now: Time, transport: &mut Transport) {
        let mut failed = Vec::new();
        for (about, Search { sources, deadline }) in &mut self.searches {
            let topic = Topic::Question(self.id.0, about.clone());
            let delivery = transport.outbox().delivery(topic, sources.speakers[0].clone());
            let has_failed = match delivery {
                Delivery::Queued => false,
                Delivery::Blocked => true,
                Delivery::Underway | Delivery::Confirmed => {
                    now >= *deadline.get_or_insert(now + self.answer_timeout)
                }
            };
            failed.extend((has_failed || now >= self.deadline).then(|| about.clone()));
        }
        for about in failed {
            let mut sources = self.withdraw(&about, transport);
            if now >= self.deadline {
                sources.speakers.clear();
            }
            self.ask(about, sources, transport);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Queries {
    method: Arc<Method>,
    open: Vec<OpenSurvey>,
    issued: u64,
}

impl Queries {
    pub(crate) fn new(method: Arc<Method>) -> Self {
        Self { method, open: Vec::new(), issued: 0 }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    /// A survey that has ended.
    pub(crate) fn poll_event(&mut self) -> Option<(SurveyId, Survey)> {
        let index = self.open.iter().position(|survey| survey.searches.is_empty())?;
        let OpenSurvey { id, mut result, .. } = self.open.remove(index);
        result.reports.sort_by(|a, b| a.classification.node.cmp(&b.classification.node));
        result.unanswered.sort();
        Some((id, result))
    }

    /// Begins to collect the verdict on each of `subjects`.
    pub(crate) fn begin(
        &mut self,
        now: Time,
        subjects: BTreeMap<Name, Sources>,
        detail: bool,
        probing: bool,
        transport: &mut Transport,
    ) -> SurveyId {
        self.issued += 1;
        let mut survey = OpenSurvey {
            id: SurveyId(self.issued),
            detail,
            answer_timeout: if probing { PROBING_ANSWER_TIMEOUT } else { ANSWER_TIMEOUT },
            deadline: now + SURVEY_TIMEOUT,
            searches: BTreeMap::new(),
            result: Survey::default(),
        };
        subjects.into_iter().for_each(|(about, sources)| survey.ask(about, sources, transport));
        self.open.push(survey);
        SurveyId(self.issued)
    }

    /// Gives up on the speakers that are out of reach or late.
    pub(crate) fn handle_timeout(&mut self, now: Time, transport: &mut Transport) {
        self.open.iter_mut().for_each(|survey| survey.handle_timeout(now, transport));
    }

    pub(crate) fn handle_answer(
        &mut self,
        speaker: &Name,
        about: &Name,
        answer: Option<&Answer>,
        transport: &mut Transport,
    ) -> Result<(), CloseReason> {
        if answer.is_some_and(|answer| !answer.is_possible(&self.method)) {
            return Err(CloseReason::bad_message("an impossible answer"));
        }
        for survey in &mut self.open {
            let was_asked =
                survey.searches.get(about).is_some_and(|it| it.sources.speakers[0] == *speaker);
            // An answer without the detail is to another survey's question.
            if !was_asked || answer.is_some_and(|it| survey.detail && it.explanation.is_none()) {
                continue;
            }
            let rest = survey.withdraw(about, transport);
            match answer {
                Some(it) => survey.result.reports.push(it.clone().report(about, &self.method)),
                None => survey.ask(about.clone(), rest, transport),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Bench, NOW, method, name};
    use crate::wire::{Opinion, Phase};

    /// A survey of `x`, for which `a` and then `b` may speak.
    fn asking() -> (Queries, Bench) {
        let (mut queries, mut bench) = (Queries::new(method()), Bench::new(&["a", "b"]));
        let sources = Sources { speakers: [name("a"), name("b")].into(), fallback: None };
        queries.begin(NOW, [(name("x"), sources)].into(), false, false, &mut bench.transport);
        (queries, bench)
    }

    fn answer(faulty: f64) -> Answer {
        let opinion = Opinion { probabilities: vec![0.25, faulty], received: 1, given: 0 };
        Answer { opinion, phase: Phase::Converged, scores: Vec::new(), explanation: None }
    }

    #[test]
    fn a_silent_speaker_is_replaced_by_the_next_and_the_last_by_no_answer() {
        let (mut queries, mut bench) = asking();
        for (turn, speaker) in [(0, "a"), (1, "b")] {
            bench.transport.flush_outbox(ANSWER_TIMEOUT * turn, &bench.members);
            assert_eq!(bench.sent()[0].0, bench.link(speaker));
            queries.handle_timeout(ANSWER_TIMEOUT * turn, &mut bench.transport);
            assert!(queries.poll_event().is_none());
            queries.handle_timeout(ANSWER_TIMEOUT * (turn + 1), &mut bench.transport);
        }
        assert_eq!(queries.poll_event().unwrap().1.unanswered, [name("x")]);
        assert_eq!(bench.transport.outbox().recipients(|_| true).count(), 0);
    }

    #[test]
    fn only_a_possible_answer_from_the_node_that_was_asked_counts() {
        let (mut queries, mut bench) = asking();
        let mut hear = |speaker, faulty| {
            let (speaker, answer) = (name(speaker), answer(faulty));
            let handled =
                queries.handle_answer(&speaker, &name("x"), Some(&answer), &mut bench.transport);
            handled.map(|()| queries.poll_event().map(|(_, survey)| survey.reports.len()))
        };
        assert_eq!(hear("b", 0.75), Ok(None));
        assert!(hear("a", 7.0).is_err());
        assert_eq!(hear("a", 0.75), Ok(Some(1)));
    }
}

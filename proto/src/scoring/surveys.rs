//! Surveys: collecting verdicts from the nodes that hold them.

use std::collections::BTreeMap;
use std::sync::Arc;

use infer::{Method, Name};

use crate::Time;
use crate::api::control::{Survey, SurveyEntry};
use crate::cluster::{Cluster, Delivery, Outbox, Urgency};
use crate::time::{OPTIONAL_ANSWER_TIMEOUT, SURVEY_TIMEOUT};
use crate::wire::{CloseReason, Message, Question};

/// Matches a survey with its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SurveyId(u64);

/// Where to find the verdict on one node.
#[derive(Debug)]
pub(crate) struct Sources {
    /// Whether to ask the node itself.
    pub(crate) asks: bool,
    /// What to say if it is not asked, or does not answer.
    pub(crate) fallback: Option<SurveyEntry>,
}

/// A node whose answer has not come yet.
#[derive(Debug)]
struct Awaited {
    fallback: Option<SurveyEntry>,
    deadline: Option<Time>,
}

#[derive(Debug)]
struct OpenSurvey {
    id: SurveyId,
    detail: bool,
    deadline: Time,
    awaited: BTreeMap<Name, Awaited>,
    questions: Outbox,
    result: Survey,
}

impl OpenSurvey {
    fn record(&mut self, name: Name, entry: Option<SurveyEntry>) {
        match entry {
            Some(entry) => self.result.reports.push(entry),
            None => self.result.unanswered.push(name),
        }
    }

    /// Stops waiting for `name`, which gave this `answer` if any.
    fn close(&mut self, name: Name, answer: Option<SurveyEntry>) {
        let Some(Awaited { fallback, .. }) = self.awaited.remove(&name) else { return };
        self.questions.withdraw(&name);
        let entry = match (answer, fallback) {
            (Some(answer), Some(ours)) => {
                Some(SurveyEntry { measurements: ours.measurements, ..answer })
            }
            (answer, fallback) => answer.or(fallback),
        };
        self.record(name, entry);
    }

    fn handle_timeout(&mut self, cluster: &Cluster) {
        let (now, mut failed) = (cluster.now(), Vec::from_iter(cluster.lost().cloned()));
        for (name, Awaited { fallback, deadline }) in &mut self.awaited {
            let timeout =
                if fallback.is_some() { OPTIONAL_ANSWER_TIMEOUT } else { cluster.patience() };
            let has_failed = match self.questions.delivery(name) {
                Delivery::Queued => false,
                Delivery::Blocked => true,
                Delivery::Underway | Delivery::Confirmed => {
                    now >= *deadline.get_or_insert(now + timeout)
                }
            };
            failed.extend((has_failed || now >= self.deadline).then(|| name.clone()));
        }
        failed.into_iter().for_each(|name| self.close(name, None));
    }
}

#[derive(Debug)]
pub(crate) struct Surveys {
    method: Arc<Method>,
    open: Vec<OpenSurvey>,
    issued: u64,
}

impl Surveys {
    pub(crate) fn new(method: Arc<Method>) -> Self {
        Self { method, open: Vec::new(), issued: 0 }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    pub(crate) fn outboxes(&mut self) -> impl Iterator<Item = &mut Outbox> {
        self.open.iter_mut().map(|survey| &mut survey.questions)
    }

    /// A survey that has ended.
    pub(crate) fn poll_ended(&mut self) -> Option<(SurveyId, Survey)> {
        let index = self.open.iter().position(|survey| survey.awaited.is_empty())?;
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
    ) -> SurveyId {
        self.issued += 1;
        let (id, deadline) = (SurveyId(self.issued), now + SURVEY_TIMEOUT);
        let ((awaited, result), questions) = (Default::default(), Outbox::relayed(Urgency::Soon));
        let mut survey = OpenSurvey { id, detail, deadline, awaited, questions, result };
        for (name, Sources { asks, fallback }) in subjects {
            if asks {
                let question = Message::Question(Question { about: name.clone(), detail });
                survey.questions.insert(name.clone(), question);
                survey.awaited.insert(name, Awaited { fallback, deadline: None });
            } else {
                survey.record(name, fallback);
            }
        }
        self.open.push(survey);
        id
    }

    /// Gives up on the nodes that are out of reach or late.
    pub(crate) fn handle_timeout(&mut self, cluster: &Cluster) {
        self.open.iter_mut().for_each(|survey| survey.handle_timeout(cluster));
    }

    /// Takes an answer, but only if it is the speaker's verdict on itself. One that was relayed counts
    /// only for the question whose `ticket` it has.
    pub(crate) fn handle_answer(
        &mut self,
        speaker: &Name,
        ticket: Option<u64>,
        message: &Message,
    ) -> Result<(), CloseReason> {
        let Message::Answer(about, answer, is_informed) = message else { return Ok(()) };
        let answer = answer.as_deref();
        if answer.is_some_and(|answer| !answer.is_possible(&self.method)) {
            return Err(CloseReason::bad_message("an impossible answer"));
        }
        for survey in self.open.iter_mut().filter(|_| speaker == about) {
            // If this survey asked for detail, an answer without any belongs to another survey.
            if answer.is_none_or(|it| !survey.detail || it.explanation.is_some())
                && ticket.is_none_or(|ticket| survey.questions.awaits(about, ticket))
            {
                let mut entry = answer.map(|it| it.clone().into_entry(about, &self.method));
                entry.iter_mut().for_each(|entry| entry.is_informed |= is_informed);
                survey.close(about.clone(), entry);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::{Sender, Transmit};
    use crate::testing::{NOW, method, name};
    use crate::wire::{Answer, Opinion, Phase};

    impl Sender for Surveys {
        fn poll_transmit(&mut self, _: &Cluster) -> Option<Transmit> {
            None
        }

        fn outboxes(&mut self) -> Vec<&mut Outbox> {
            self.outboxes().collect()
        }
    }

    fn asking_a(fallback: Option<SurveyEntry>) -> Surveys {
        let (mut surveys, mut cluster) = (Surveys::new(method()), Cluster::linked(&["a", "b"]));
        let subjects = [(name("a"), Sources { asks: true, fallback })];
        surveys.begin(NOW, subjects.into(), false);
        assert_eq!(cluster.sent_by(&mut surveys).len(), 1);
        surveys
    }

    fn answer(faulty: f64) -> Answer {
        let opinion = Opinion { probabilities: vec![0.25, faulty], received: 1, given: 0 };
        Answer { opinion, phase: Phase::Converged, scores: Vec::new(), explanation: None }
    }

    #[test]
    fn a_silent_node_is_unanswered_unless_there_is_a_fallback() {
        let known = answer(0.75).into_entry(&name("a"), &method());
        for (fallback, expected) in [(None, (0, 1)), (Some(known), (1, 0))] {
            let mut surveys = asking_a(fallback);
            let mut cluster = Cluster::linked(&["a"]);
            surveys.handle_timeout(&cluster);
            assert!(surveys.poll_ended().is_none());
            cluster.advance_to(cluster.patience());
            surveys.handle_timeout(&cluster);
            let (_, survey) = surveys.poll_ended().unwrap();
            assert_eq!((survey.reports.len(), survey.unanswered.len()), expected);
            assert_eq!(surveys.outboxes().count(), 0);
        }
    }

    #[test]
    fn only_a_possible_answer_from_the_node_itself_counts() {
        let mut surveys = asking_a(None);
        let mut hear = |speaker, faulty| {
            let (speaker, answer) = (name(speaker), answer(faulty));
            let answer = Message::Answer(name("a"), Some(Box::new(answer)), false);
            let handled = surveys.handle_answer(&speaker, None, &answer);
            handled.map(|()| surveys.poll_ended().map(|(_, survey)| survey.reports.len()))
        };
        assert_eq!(hear("b", 0.75), Ok(None));
        assert!(hear("a", 7.0).is_err());
        assert_eq!(hear("a", 0.75), Ok(Some(1)));
    }
}

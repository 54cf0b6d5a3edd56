//! Collecting verdicts from the nodes that hold them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use infer::{Explanation, Level, Name};

use super::dial::{Reach, Urgency};
use super::receive::bad_message;
use super::{Node, Output};
use crate::board::is_distribution;
use crate::control::{Report, Scope, Survey};
use crate::links::{Fate, Receipt};
use crate::membership::Standing;
use crate::wire::{Answer, Farewell, Message, Opinion};
use crate::{LinkId, Time};

/// How long a node has to answer, from when it is dialled or asked.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
/// The same in a probing cluster, where a slow node is the one that must not be waited for.
const PROBING_ANSWER_TIMEOUT: Duration = Duration::from_secs(1);
/// For a whole survey, however many dials had to wait their turn.
const SURVEY_TIMEOUT: Duration = Duration::from_secs(20);

/// Matches a [`Node::survey`] with its [`Output::Surveyed`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SurveyId(u64);

#[derive(Debug, Default)]
pub(super) struct Surveys {
    open: BTreeMap<SurveyId, Inquiry>,
    issued: u64,
}

impl Surveys {
    pub(super) fn any_open(&self) -> bool {
        !self.open.is_empty()
    }
}

#[derive(Debug)]
struct Inquiry {
    detail: bool,
    deadline: Time,
    questions: BTreeMap<Name, Question>,
    survey: Survey,
}

/// The search for one verdict.
#[derive(Debug, Default)]
struct Question {
    /// Who may know, best first.
    speakers: VecDeque<Name>,
    asked: Option<Receipt>,
    deadline: Option<Time>,
}

impl Question {
    fn pass_on(&mut self) {
        self.speakers.pop_front();
        (self.asked, self.deadline) = (None, None);
    }
}

impl Node {
    /// Begins to collect verdicts. One on a name that nobody knows ends with an empty [`Survey`].
    pub fn survey(&mut self, now: Time, scope: &Scope, detail: bool) -> SurveyId {
        self.advance(now);
        let names = match scope {
            Scope::Myself => vec![self.name.clone()],
            Scope::One(name) => self.subjects().filter(|known| *known == name).cloned().collect(),
            Scope::All => self.subjects().cloned().collect(),
        };
        let question =
            |name: &Name| Question { speakers: self.speakers(name, detail), ..Question::default() };
        let questions = names.iter().map(|name| (name.clone(), question(name))).collect();
        let inquiry = Inquiry {
            detail,
            deadline: self.now + SURVEY_TIMEOUT,
            questions,
            survey: Survey::default(),
        };
        self.surveys.issued += 1;
        let id = SurveyId(self.surveys.issued);
        self.surveys.open.insert(id, inquiry);
        self.advance_surveys();
        if self.surveys.any_open() {
            self.wake();
        }
        id
    }

    /// Every member and probe target, some more than once.
    fn subjects(&self) -> impl Iterator<Item = &Name> {
        let members = self.membership.all().filter(|record| record.standing != Standing::Forgotten);
        let judged = self.board.all().filter(|verdict| verdict.opinion.state().is_some());
        let targets =
            judged.map(|verdict| &verdict.about).filter(|name| self.membership.get(name).is_none());
        let own_targets = self.prober.iter().flat_map(|prober| &prober.plan.targets);
        members.map(|record| record.name()).chain(targets).chain(own_targets)
    }

    fn speakers(&self, name: &Name, detail: bool) -> VecDeque<Name> {
        let is_blamed = self.blame_on(name).is_some();
        if is_blamed && !detail {
            return VecDeque::new();
        }
        let itself = self.membership.is_active(name) && (!is_blamed || *name == self.name);
        self.steward_of(name).into_iter().chain(itself.then_some(name)).cloned().collect()
    }

    pub(super) fn advance_surveys(&mut self) {
        for (id, mut inquiry) in std::mem::take(&mut self.surveys.open) {
            let Inquiry { detail, deadline, questions, survey } = &mut inquiry;
            questions.retain(|about, question| {
                if self.now >= *deadline {
                    question.speakers.clear();
                }
                let ended = self.pursue(about, question, *detail);
                match &ended {
                    Some(Some(answer)) => survey.reports.push(self.report(about, answer.clone())),
                    Some(None) => survey.unanswered.push(about.clone()),
                    None => {}
                }
                ended.is_none()
            });
            self.conclude(id, inquiry);
        }
    }

    fn conclude(&mut self, id: SurveyId, mut inquiry: Inquiry) {
        if inquiry.questions.is_empty() {
            inquiry
                .survey
                .reports
                .sort_by(|a, b| a.classification.node.cmp(&b.classification.node));
            inquiry.survey.unanswered.sort();
            self.output(Output::Surveyed(id, inquiry.survey));
        } else {
            self.surveys.open.insert(id, inquiry);
        }
    }

    /// Takes a question as far as it will go. Returns `None` while there is someone to wait for.
    fn pursue(
        &mut self,
        about: &Name,
        question: &mut Question,
        detail: bool,
    ) -> Option<Option<Answer>> {
        while let Some(speaker) = question.speakers.front().cloned() {
            if speaker == self.name {
                if let Some(answer) = self.answer(about, detail) {
                    return Some(Some(answer));
                }
            } else if self.ask(&speaker, about, question, detail) {
                return None;
            }
            question.pass_on();
        }
        Some(self.hearsay(about))
    }

    /// Puts the question to `speaker`, if it has not got it. Returns whether to go on waiting.
    fn ask(&mut self, speaker: &Name, about: &Name, question: &mut Question, detail: bool) -> bool {
        if question.asked.is_none_or(|receipt| self.links.fate(receipt) == Fate::Unknown) {
            match self.reach(speaker, Urgency::Soon) {
                Reach::Open(id) => {
                    question.asked =
                        Some(self.links.send(id, &Message::Ask { about: about.clone(), detail }))
                }
                Reach::Pending if self.links.is_dialling(speaker) => {}
                Reach::Pending => return true,
                Reach::Failed => return false,
            }
        }
        let timeout = if self.probing { PROBING_ANSWER_TIMEOUT } else { ANSWER_TIMEOUT };
        self.now < *question.deadline.get_or_insert(self.now + timeout)
    }

    /// What can be said of `about` without asking anyone.
    fn hearsay(&self, about: &Name) -> Option<Answer> {
        if !self.probing {
            return None;
        }
        let is_target = self.membership.get(about).is_none();
        let opinion = match self.board.get(about).map(|verdict| &verdict.opinion) {
            _ if self.has_left(about) => self.no_opinion(),
            Some(last) if is_target || self.blames(last) || last.state().is_none() => last.clone(),
            None if is_target => self.no_opinion(),
            _ => return None,
        };
        Some(Answer { opinion, phase: self.phase(), scores: Vec::new(), explanation: None })
    }

    fn answer(&self, about: &Name, detail: bool) -> Option<Answer> {
        let run = self.served();
        if *about == self.name {
            return Some(Answer {
                opinion: self.own_opinion(),
                ..run.voice.answer(self.phase(), detail)
            });
        }
        let mut voices = [&self.run, run].into_iter().filter_map(|run| run.wards.get(about));
        Some(voices.find(|voice| self.can_judge(about, voice))?.answer(self.phase(), detail))
    }

    pub(super) fn handle_ask(&mut self, id: LinkId, about: Name, detail: bool) {
        let answer = self.answer(&about, detail).map(Box::new);
        self.links.post(id, &Message::Answer(about, answer));
    }

    pub(super) fn handle_answer(
        &mut self,
        speaker: &Name,
        about: &Name,
        answer: Option<Answer>,
    ) -> Result<(), Farewell> {
        if answer.as_ref().is_some_and(|answer| !self.is_possible(answer)) {
            return Err(bad_message("an impossible answer"));
        }
        for (id, mut inquiry) in std::mem::take(&mut self.surveys.open) {
            let question = inquiry
                .questions
                .get_mut(about)
                .filter(|open| open.speakers.front() == Some(speaker));
            match (question, &answer) {
                (Some(question), None) => question.pass_on(),
                (Some(_), Some(answer)) if !inquiry.detail || answer.explanation.is_some() => {
                    inquiry.questions.remove(about);
                    inquiry.survey.reports.push(self.report(about, answer.clone()));
                }
                _ => {}
            }
            self.conclude(id, inquiry);
        }
        Ok(())
    }

    fn is_possible(&self, answer: &Answer) -> bool {
        let states = self.method.state_names();
        let is_level = |level: Level| self.method.has_level(level);
        let is_explanation = |it: &Explanation| {
            let mut levels =
                it.neighbours.iter().flat_map(|one| [one.given, one.received]).flatten();
            let mut numbers =
                it.neighbours.iter().flat_map(|one| [one.shift, one.without, one.trust]);
            it.states == states
                && it.levels.len() == self.method.levels()
                && [&it.prior, &it.probabilities]
                    .iter()
                    .all(|shares| is_distribution(shares, states.len()))
                && levels.all(is_level)
                && numbers.all(f64::is_finite)
        };
        answer.opinion.is_valid(states.len())
            && answer.scores.iter().all(|(_, level)| is_level(*level))
            && answer.explanation.iter().all(is_explanation)
    }

    fn report(&self, about: &Name, answer: Answer) -> Report {
        let Answer { opinion, phase, scores, explanation } = answer;
        Report { classification: self.classification(about, opinion), phase, scores, explanation }
    }

    /// Our own verdict, unless a steward has blamed or cleared us.
    pub(super) fn own_opinion(&self) -> Opinion {
        let ours = self.served().voice.opinion();
        match self.board.get(&self.name) {
            Some(last)
                if last.author != self.name
                    && (self.blames(&last.opinion) || self.blames(&ours)) =>
            {
                last.opinion.clone()
            }
            _ => ours,
        }
    }
}

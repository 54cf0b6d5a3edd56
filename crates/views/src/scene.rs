//! What there is to draw.

use infer::{Classification, Fit, Level, Method, Name, Score};

use crate::{Natural, palette};

/// Nodes with their verdicts, and the scores between them.
#[derive(Debug)]
pub struct Scene<'a> {
    /// How the verdicts were reached.
    pub method: &'a Method,
    /// Every node.
    pub nodes: Vec<Vertex>,
    /// Scores, between indices into `nodes`.
    pub scores: Vec<Score>,
}

/// One node of a [`Scene`].
#[derive(Clone, Debug)]
pub struct Vertex {
    /// Its name.
    pub name: Name,
    /// The verdict on it, if anyone gave one.
    pub verdict: Option<Classification>,
    /// What is amiss besides, such as `down`.
    pub trouble: Option<&'static str>,
    /// Its true state, if that is known.
    pub truth: Option<usize>,
}

/// The id by which a page refers to the node called `name`, safe in a URL and in markup.
pub fn anchor(name: &Name) -> String {
    format!("n{:016x}", name.stable_hash(0))
}

impl Vertex {
    pub(crate) fn state(&self) -> Option<usize> {
        self.verdict.as_ref()?.state_index()
    }

    /// Whether the verdict is the truth, if there are both.
    pub(crate) fn is_right(&self) -> Option<bool> {
        Some(self.state()? == self.truth?)
    }

    pub(crate) fn state_name(&self) -> &str {
        self.verdict.as_ref().map_or(Classification::UNKNOWN, |verdict| &verdict.state)
    }

    /// The probability of each state; none if the state is unknown.
    pub(crate) fn probabilities(&self) -> &[f64] {
        let verdict = self.verdict.as_ref().filter(|_| self.state().is_some());
        verdict.map_or(&[], |verdict| &verdict.probabilities)
    }

    /// The probability of its most probable state.
    pub(crate) fn certainty(&self) -> Option<f64> {
        self.probabilities().get(self.state()?).copied()
    }

    pub(crate) fn degree(&self) -> usize {
        self.verdict.as_ref().map_or(0, |verdict| verdict.received + verdict.given)
    }
}

impl<'a> Scene<'a> {
    /// The result of a fit on one machine, with each node's true state as far as `truth` goes.
    pub fn of_fit(fit: &Fit<'a>, truth: &[Option<usize>]) -> Self {
        let node = |(index, verdict): (usize, Classification)| Vertex {
            name: verdict.node.clone(),
            verdict: Some(verdict),
            trouble: None,
            truth: truth.get(index).copied().flatten(),
        };
        Self {
            method: fit.method(),
            nodes: fit.classifications().enumerate().map(node).collect(),
            scores: fit.graph().scores().collect(),
        }
    }

    /// Whether the model has a healthy state, rather than groups that are all as good.
    pub(crate) fn blames(&self) -> bool {
        self.method.healthy_state().is_some()
    }

    pub(crate) fn is_suspect(&self, node: &Vertex) -> bool {
        self.blames() && node.state().is_some() && node.state() != self.method.healthy_state()
    }

    /// Indices of the nodes, those that most need a look first: suspects by certainty, nodes in
    /// trouble, then the rest from the least certain.
    pub(crate) fn by_concern(&self) -> Vec<usize> {
        let concern = |node: &Vertex| match node.certainty() {
            // Rounded, so that noise in the last digits does not shuffle a live list.
            Some(certainty) if self.is_suspect(node) => 3000 + (1000.0 * certainty).round() as i64,
            _ if node.trouble.is_some() => 2000,
            Some(certainty) => 1000 - (1000.0 * certainty).round() as i64,
            None => -1,
        };
        self.sorted_by(|node| -concern(node))
    }

    /// Indices of the nodes, those of a state together and suspects first. With too many to name
    /// them all, the busiest lead each state, which gathers a sparse graph's scores.
    pub(crate) fn by_state(&self, busiest_first: bool) -> Vec<usize> {
        self.sorted_by(|node| {
            let idleness = if busiest_first { usize::MAX - node.degree() } else { 0 };
            (!self.is_suspect(node), node.state().unwrap_or(usize::MAX), idleness)
        })
    }

    /// Indices of the nodes by `key`, and then by name with `node9` before `node10`.
    pub(crate) fn sorted_by<K: Ord>(&self, key: impl Fn(&Vertex) -> K) -> Vec<usize> {
        let mut indices: Vec<_> = (0..self.nodes.len()).collect();
        indices.sort_by_key(|&at| (key(&self.nodes[at]), Natural(self.nodes[at].name.as_str())));
        indices
    }

    /// How strongly to draw a level, from 0 to 1. What stands out is a complaint when looking for
    /// faults, and a bond when looking for groups.
    pub(crate) fn emphasis(&self, level: f64) -> f64 {
        let scale = self.method.scale();
        let height = (level / (scale.levels() - 1).max(1) as f64).clamp(0.0, 1.0);
        let badness =
            if scale.higher_is_better() == scale.is_reversed() { height } else { 1.0 - height };
        if self.blames() { badness } else { 1.0 - badness }
    }

    /// The levels, from the faintest to the strongest.
    pub(crate) fn levels_by_emphasis(&self) -> Vec<Level> {
        let mut levels: Vec<_> = (0..=Level::MAX).take(self.method.levels()).collect();
        levels.sort_by(|&a, &b| self.emphasis(a.into()).total_cmp(&self.emphasis(b.into())));
        levels
    }

    /// Introduces [`levels_by_emphasis`](Self::levels_by_emphasis).
    pub(crate) fn levels_caption(&self) -> &'static str {
        if self.blames() { "Scores, best to worst" } else { "Scores, worst to best" }
    }

    pub(crate) fn level_colour(&self, level: f64) -> String {
        palette::level_colour(self.emphasis(level), self.blames())
    }

    /// A state's name as a person reads it: `faulty`, or `state 2`.
    pub(crate) fn state_label(&self, name: &str) -> String {
        let is_number = name.bytes().all(|byte| byte.is_ascii_digit());
        if is_number { format!("state {name}") } else { name.to_owned() }
    }

    /// Such as `node3: faulty, 98%, down`.
    pub(crate) fn describe(&self, node: &Vertex) -> String {
        let mut parts = vec![self.state_label(node.state_name())];
        parts.extend(node.certainty().map(percent));
        parts.extend(node.trouble.map(str::to_owned));
        parts.extend(node.is_right().map(|right| if right { "right" } else { "wrong" }.into()));
        let truth = node.truth.filter(|_| node.is_right() != Some(true));
        let truth = truth.and_then(|state| self.method.state_names().get(state));
        parts.extend(truth.map(|name| format!("truly {}", self.state_label(name))));
        format!("{}: {}", shown(&node.name), parts.join(", "))
    }
}

/// `name` without control characters, nor the two others that XML forbids.
pub(crate) fn shown(name: &Name) -> String {
    name.to_string().replace('\u{fffe}', "\\u{fffe}").replace('\u{ffff}', "\\u{ffff}")
}

/// [`shown`], with its middle left out if it is longer than `letters`. Names tend to differ at the end.
pub(crate) fn shortened(name: &Name, letters: usize) -> String {
    abridged(&shown(name), letters)
}

pub(crate) fn abridged(text: &str, letters: usize) -> String {
    let whole: Vec<char> = text.chars().collect();
    if whole.len() <= letters {
        return whole.into_iter().collect();
    }
    let (head, tail) = (&whole[..letters / 2 - 1], &whole[whole.len() - letters / 2..]);
    head.iter().chain(&['…']).chain(tail).collect()
}

/// Never rounds doubt away to 0% or 100%.
pub(crate) fn percent(probability: f64) -> String {
    match 100.0 * probability {
        99.9.. => ">99.9%".to_owned(),
        ..0.1 => "<0.1%".to_owned(),
        percent @ (..1.0 | 99.0..) => format!("{percent:.1}%"),
        percent => format!("{percent:.0}%"),
    }
}

/// `12,345`.
pub(crate) fn grouped(count: usize) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

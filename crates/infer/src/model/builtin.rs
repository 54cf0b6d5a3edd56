//! The models that a user can choose by name.

use super::formula::Formula;
use super::learned::{Learned, Starts};
use super::{Family, HEALTHY, ImpossibleScores, Properties, ScoreModel, Tables, normalise, pairs};
use crate::{Distance, ModelName};

/// What `diagnosis` expects before it has seen a score.
const DIAGNOSIS_ROWS: [[f64; 5]; 7] = [
    [0.90, 0.07, 0.015, 0.005, 0.01], // healthy → healthy or accuser
    [0.02, 0.08, 0.30, 0.30, 0.30],   // healthy → faulty
    [0.20, 0.11, 0.23, 0.23, 0.23],   // faulty → healthy or accuser
    [0.02, 0.08, 0.30, 0.30, 0.30],   // faulty → faulty
    [0.10, 0.05, 0.10, 0.15, 0.60],   // accuser → healthy
    [0.02, 0.08, 0.30, 0.30, 0.30],   // accuser → faulty
    [0.40, 0.10, 0.10, 0.10, 0.30],   // accuser → accuser
];
const DIAGNOSIS_ROW_OF: [[usize; 3]; 3] = [[0, 1, 0], [2, 3, 2], [4, 5, 6]];
const DIAGNOSIS_ROW_STRENGTH: f64 = 20.0;
const DIAGNOSIS_STATE_COUNTS: [f64; 3] = [37.0, 2.0, 1.0];

impl ScoreModel {
    pub(super) fn new(
        name: ModelName,
        state_names: Vec<String>,
        properties: Properties,
        family: Family,
    ) -> Self {
        let (levels, rows) = match &family {
            Family::Learned(learned) => (learned.expected.levels, learned.rows.clone()),
            Family::Formula(Formula { levels, distance: None, .. }) => (*levels, Vec::new()),
            Family::Formula(Formula { states, levels, distance: Some(distance), .. }) => {
                (*levels, tie_rows(*states, |scorer, scored| distance.0[scorer][scored]))
            }
        };
        Self { name, state_names, levels, properties, rows, family }
    }

    pub(crate) fn reliability(levels: usize, known_gamma: Option<f64>) -> Self {
        let formula = Formula { states: 2, levels, distance: None, known_gamma, known_theta: None };
        let names = vec![HEALTHY.into(), "faulty".into()];
        let impossible_scores = ImpossibleScores::Annealed;
        let properties = Properties { impossible_scores, rigid: true, ..Properties::default() };
        Self::new(ModelName::Reliability, names, properties, Family::Formula(formula))
    }

    pub(crate) fn social(
        levels: usize,
        distance: &Distance,
        known_gamma: Option<f64>,
        known_theta: Option<f64>,
    ) -> Self {
        let states = distance.0.len();
        let formula =
            Formula { states, levels, distance: Some(distance.clone()), known_gamma, known_theta };
        // The ridge runs between `gamma` and `theta`.
        let properties =
            Properties { long_ridge: true, mirror_image: true, rigid: true, ..Default::default() };
        Self::new(ModelName::Social, numbered(states), properties, Family::Formula(formula))
    }

    /// `communities` or `categorical`: exchangeable groups, with one pseudo-count on each entry.
    pub(crate) fn groups(
        name: ModelName,
        states: usize,
        levels: usize,
        counts_absent: bool,
    ) -> Self {
        let (rows, starts) = match name {
            ModelName::Communities => (tie_rows(states, |a, b| a == b), Starts::Assortative),
            _ => (pairs(states).map(|pair| vec![pair]).collect(), Starts::AnyPattern),
        };
        let mut expected = Tables::zeros(states, levels);
        expected.distributions_mut().for_each(normalise);
        let (prior_strength, row_strengths) = (states as f64, vec![levels as f64; rows.len()]);
        let learned = Learned { expected, prior_strength, rows, row_strengths, starts };
        let properties = Properties { exchangeable: true, counts_absent, ..Properties::default() };
        Self::new(name, numbered(states), properties, Family::Learned(learned))
    }

    pub(crate) fn diagnosis() -> Self {
        let mut expected = Tables::zeros(3, 5);
        expected.prior_mut().copy_from_slice(&DIAGNOSIS_STATE_COUNTS);
        normalise(expected.prior_mut());
        for (scorer, scored) in pairs(3) {
            let row = &DIAGNOSIS_ROWS[DIAGNOSIS_ROW_OF[scorer][scored]];
            expected.row_mut(scorer, scored).copy_from_slice(row);
        }
        let rows = tie_rows(3, |scorer, scored| DIAGNOSIS_ROW_OF[scorer][scored]);
        let learned = Learned {
            expected,
            prior_strength: DIAGNOSIS_STATE_COUNTS.iter().sum(),
            row_strengths: vec![DIAGNOSIS_ROW_STRENGTH; rows.len()],
            rows,
            starts: Starts::Noise,
        };
        let names = [HEALTHY, "faulty", "accuser"].map(String::from).to_vec();
        let properties = Properties { strong_prior: true, ..Properties::default() };
        Self::new(ModelName::Diagnosis, names, properties, Family::Learned(learned))
    }
}

fn numbered(states: usize) -> Vec<String> {
    (1..=states).map(|state| state.to_string()).collect()
}

/// Groups the pairs of states that have the same key.
fn tie_rows<K: PartialEq>(
    states: usize,
    key: impl Fn(usize, usize) -> K,
) -> Vec<Vec<(usize, usize)>> {
    let mut rows: Vec<Vec<(usize, usize)>> = Vec::new();
    for (scorer, scored) in pairs(states) {
        match rows.iter_mut().find(|row| key(row[0].0, row[0].1) == key(scorer, scored)) {
            Some(row) => row.push((scorer, scored)),
            None => rows.push(vec![(scorer, scored)]),
        }
    }
    rows
}

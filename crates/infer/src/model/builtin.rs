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
    pub(crate) fn reliability(levels: usize, known_gamma: Option<f64>) -> Self {
        let formula = Formula { states: 2, levels, distance: None, known_gamma, known_theta: None };
        Self {
            name: ModelName::Reliability,
            state_names: vec![HEALTHY.into(), "faulty".into()],
            levels,
            properties: Properties {
                impossible_scores: ImpossibleScores::Annealed,
                rigid: true,
                ..Properties::default()
            },
            rows: Vec::new(),
            family: Family::Formula(formula),
        }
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
        Self {
            name: ModelName::Social,
            state_names: numbered(states),
            levels,
            // The ridge runs between `gamma` and `theta`.
            properties: Properties {
                long_ridge: true,
                mirror_image: true,
                rigid: true,
                ..Properties::default()
            },
            rows: tie_rows(states, |scorer, scored| distance.0[scorer][scored]),
            family: Family::Formula(formula),
        }
    }

    pub(crate) fn communities(states: usize, levels: usize, counts_absent: bool) -> Self {
        let rows = tie_rows(states, |scorer, scored| scorer == scored);
        let mut model =
            Self::groups(ModelName::Communities, states, levels, rows, Starts::Assortative);
        model.properties.counts_absent = counts_absent;
        model
    }

    pub(crate) fn categorical(states: usize, levels: usize) -> Self {
        let rows = pairs(states).map(|pair| vec![pair]).collect();
        Self::groups(ModelName::Categorical, states, levels, rows, Starts::AnyPattern)
    }

    /// Exchangeable groups, with one pseudo-count on each entry.
    fn groups(
        name: ModelName,
        states: usize,
        levels: usize,
        rows: Vec<Vec<(usize, usize)>>,
        starts: Starts,
    ) -> Self {
        let mut expected = Tables::zeros(states, levels);
        expected.distributions_mut().for_each(normalise);
        let row_strengths = vec![levels as f64; rows.len()];
        let learned = Learned { expected, prior_strength: states as f64, row_strengths, starts };
        Self {
            name,
            state_names: numbered(states),
            levels,
            properties: Properties { exchangeable: true, ..Properties::default() },
            rows,
            family: Family::Learned(learned),
        }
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
            starts: Starts::Noise,
        };
        Self {
            name: ModelName::Diagnosis,
            state_names: [HEALTHY, "faulty", "accuser"].map(String::from).to_vec(),
            levels: 5,
            properties: Properties { strong_prior: true, ..Properties::default() },
            rows,
            family: Family::Learned(learned),
        }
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

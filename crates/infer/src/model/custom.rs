//! A user's own model.

use serde::{Deserialize, Serialize};

use super::learned::{Learned, Starts};
use super::{
    Family, ImpossibleScores, Properties, ScoreModel, Tables, UNKNOWN, invalid, normalise, pairs,
};
use crate::{ModelName, SettingsError, printable};

/// A model file, or the `[model.custom]` table of a node's config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CustomModel {
    /// The names of the states.
    pub states: Vec<String>,
    /// The share of nodes in each state.
    pub prior: Vec<f64>,
    /// The chance of each level: `tensor[scorer's state][scored node's state][level]`.
    pub tensor: Vec<Vec<Vec<f64>>>,
    /// The prior's weight against the data, as a number of nodes. Without it the prior is fixed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prior_strength: Option<f64>,
    /// Each row's weight against the data, as a number of scores. Without it the tensor is fixed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tensor_strength: Option<Strength>,
    /// The whole number that means the first level; 1 unless given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lowest_score: Option<i32>,
    /// Whether later levels speak better of the node scored; true unless given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub higher_is_better: Option<bool>,
}

/// How firmly the rows of a tensor are held, in scores. Infinity fixes a row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a number, or a matrix with a number for each pair of states")]
pub enum Strength {
    /// The same for every row.
    All(f64),
    /// By the scorer's state, then the scored node's.
    Each(Vec<Vec<f64>>),
}

/// Accepts thirds written as 0.33.
const SUM_TOLERANCE: f64 = 0.011;
const LONGEST_STATE_NAME: usize = 64;

impl CustomModel {
    pub(crate) fn levels(&self) -> usize {
        self.tensor.first().and_then(|rows| rows.first()).map_or(0, Vec::len)
    }

    fn check_names(&self) -> Result<(), SettingsError> {
        for (index, name) in self.states.iter().enumerate() {
            let problem = if name.trim().is_empty() || name.len() > LONGEST_STATE_NAME {
                format!("must take from 1 to {LONGEST_STATE_NAME} bytes")
            } else if printable(name) != *name {
                "holds a control character".into()
            } else if name == UNKNOWN {
                "is kept for nodes that no score touches".into()
            } else if self.states[..index].contains(name) {
                "is listed twice".into()
            } else {
                continue;
            };
            return Err(invalid("states", format!("the name {name:?} {problem}")));
        }
        Ok(())
    }

    fn tables(&self) -> Result<Tables, SettingsError> {
        let states = self.states.len();
        let mut tables = Tables::zeros(states, self.levels());
        fill(tables.prior_mut(), &self.prior).map_err(|problem| invalid("prior", problem))?;
        check_square("tensor", &self.tensor, states)?;
        for (scorer, scored) in pairs(states) {
            let (from, to) = (&self.states[scorer], &self.states[scored]);
            let refuse =
                |flaw| invalid("tensor", format!("the row for {from} scoring {to} {flaw}"));
            fill(tables.row_mut(scorer, scored), &self.tensor[scorer][scored]).map_err(refuse)?;
        }
        Ok(tables)
    }

    /// The strength of each of the tensor's rows, in order.
    fn row_strengths(&self) -> Result<Vec<f64>, SettingsError> {
        let states = self.states.len();
        let strengths = match &self.tensor_strength {
            None => vec![f64::INFINITY; states * states],
            Some(Strength::All(strength)) => vec![*strength; states * states],
            Some(Strength::Each(matrix)) => {
                check_square("tensor_strength", matrix, states)?;
                matrix.concat()
            }
        };
        strengths.into_iter().map(|value| strength("tensor_strength", value)).collect()
    }
}

fn strength(setting: &'static str, value: f64) -> Result<f64, SettingsError> {
    match value {
        // No data could outweigh this, and sums of such strengths could overflow.
        1e15.. => Ok(f64::INFINITY),
        0.0.. => Ok(value),
        _ => Err(invalid(setting, format!("must be 0 or more, not {value}"))),
    }
}

fn check_square<T>(
    setting: &'static str,
    rows: &[Vec<T>],
    size: usize,
) -> Result<(), SettingsError> {
    if rows.len() == size && rows.iter().all(|row| row.len() == size) {
        return Ok(());
    }
    Err(invalid(setting, format!("with {size} states it needs {size} lists of {size} entries")))
}

fn fill(distribution: &mut [f64], written: &[f64]) -> Result<(), String> {
    if written.len() != distribution.len() {
        return Err(format!("needs {} numbers, not {}", distribution.len(), written.len()));
    }
    if let Some(value) = written.iter().find(|value| !(0.0..=1.0).contains(*value)) {
        return Err(format!("holds {value}, which is no probability"));
    }
    let sum: f64 = written.iter().sum();
    if (sum - 1.0).abs() > SUM_TOLERANCE {
        return Err(format!("must sum to 1, not {sum:.3}"));
    }
    distribution.copy_from_slice(written);
    normalise(distribution);
    Ok(())
}

impl ScoreModel {
    pub(crate) fn custom(custom: &CustomModel) -> Result<Self, SettingsError> {
        custom.check_names()?;
        let expected = custom.tables()?;
        let prior_strength =
            strength("prior_strength", custom.prior_strength.unwrap_or(f64::INFINITY))?;
        let (rows, row_strengths) = pairs(expected.states)
            .zip(custom.row_strengths()?)
            .filter(|(_, strength)| strength.is_finite())
            .map(|(pair, strength)| (vec![pair], strength))
            .unzip();
        let starts = Starts::Expected;
        let family =
            Family::Learned(Learned { expected, prior_strength, rows, row_strengths, starts });
        let impossible_scores = ImpossibleScores::Allowed;
        let properties = Properties { impossible_scores, rigid: true, ..Properties::default() };
        Ok(Self::new(ModelName::Custom, custom.states.clone(), properties, family))
    }
}

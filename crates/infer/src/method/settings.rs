//! What a user may say about the model, on the command line or under `[model]`.

use clap::Args;
use serde::{Deserialize, Serialize};

use crate::model::{ScoreModel, invalid};
use crate::{
    Classifier, CustomModel, Distance, Estimator, MAX_LEVELS, MAX_STATES, Method, ModelName, Scale,
    SettingsError,
};

/// The model flags, which are also the `[model]` table of a node's config.
#[derive(Clone, Debug, Default, PartialEq, Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How scores depend on states [default: reliability]
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<ModelName>,
    /// Number of score values [default: from --cuts; else 5 for reliability and diagnosis, or 3]
    #[arg(long, value_name = "R")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub levels: Option<usize>,
    /// Number of states, where the model leaves it open [default: 3]
    #[arg(long, value_name = "C")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub states: Option<usize>,
    /// Bands raw numbers. The command line declares this flag itself, as it also takes `auto`.
    #[arg(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cuts: Option<Vec<f64>>,
    /// Flip the order of the levels
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub reverse: bool,
    /// For communities: a pair with no score is evidence too, and two columns are a list of links
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub count_absent: bool,
    /// How to estimate the parameters [default: fr for reliability and social, else em]
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimator: Option<Estimator>,
    /// For fr: take the paper's projected gradient steps of this size, one a round
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step_size: Option<f64>,
    /// How to classify [default: local for reliability and social, else network]
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub classifier: Option<Classifier>,
    /// Known chance of being faulty (reliability) or of each promotion (social)
    #[arg(long, allow_negative_numbers = true)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gamma: Option<f64>,
    /// Known spread of the scores (social)
    #[arg(long, allow_negative_numbers = true)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theta: Option<f64>,
    /// Distances between the states of social, row by row, such as "0,1,3;1,0,1;3,1,0"
    #[arg(long, value_name = "MATRIX")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distance: Option<Distance>,
    /// A user's own model, in place of a named one.
    #[arg(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub custom: Option<CustomModel>,
}

impl Settings {
    /// Checks the settings and fills in the defaults.
    pub fn resolve(&self) -> Result<Method, SettingsError> {
        let name = self.model_name()?;
        self.check_known_values(name)?;
        let levels = self.level_count(name)?;
        let states = self.state_count(name)?;
        let model = match (&self.custom, name) {
            (Some(custom), _) => ScoreModel::custom(custom)?,
            (_, ModelName::Reliability) => ScoreModel::reliability(levels, self.gamma),
            (_, ModelName::Social) => {
                let distance = self.distance.clone().unwrap_or_else(|| Distance::ranks(states));
                distance.check()?;
                ScoreModel::social(levels, &distance, self.gamma, self.theta)
            }
            (_, ModelName::Diagnosis) => ScoreModel::diagnosis(),
            _ => ScoreModel::groups(name, states, levels, self.count_absent),
        };
        let estimator = self.estimator_for(&model)?;
        self.check_step_size(&model, estimator)?;
        let classifier = self.classifier.unwrap_or(match name {
            ModelName::Reliability | ModelName::Social => Classifier::Local,
            _ => Classifier::Network,
        });
        if self.count_absent
            && (name, estimator, classifier)
                != (ModelName::Communities, Estimator::Em, Classifier::Network)
        {
            let problem = "needs the communities model, with em and network";
            return Err(invalid("count_absent", problem));
        }
        let is_test = matches!(name, ModelName::Reliability | ModelName::Diagnosis);
        let (lowest, higher_is_better) = match &self.custom {
            Some(it) => (it.lowest_score.unwrap_or(1), it.higher_is_better.unwrap_or(true)),
            None => (i32::from(!is_test), !is_test),
        };
        let scale = Scale::new(levels, lowest, higher_is_better, self.cuts.clone(), self.reverse)?;
        Ok(Method { model, estimator, classifier, scale, step_size: self.step_size })
    }

    fn model_name(&self) -> Result<ModelName, SettingsError> {
        match (self.model, &self.custom) {
            (None | Some(ModelName::Custom), Some(_)) => Ok(ModelName::Custom),
            (Some(name), Some(_)) => {
                Err(invalid("model", format!("give either {name} or a model file, not both")))
            }
            (Some(ModelName::Custom), None) => {
                Err(invalid("model", "custom needs its tables, under [model.custom]"))
            }
            (None, None) if self.count_absent => Ok(ModelName::Communities),
            (name, None) => Ok(name.unwrap_or(ModelName::Reliability)),
        }
    }

    fn check_known_values(&self, name: ModelName) -> Result<(), SettingsError> {
        let social = name == ModelName::Social;
        for (setting, given, applies) in [
            ("gamma", self.gamma.is_some(), social || name == ModelName::Reliability),
            ("theta", self.theta.is_some(), social),
            ("distance", self.distance.is_some(), social),
        ] {
            if given && !applies {
                return Err(invalid(setting, format!("the {name} model has no {setting}")));
            }
        }
        if let Some(gamma) = self.gamma.filter(|gamma| !(0.0..=1.0).contains(gamma)) {
            return Err(invalid("gamma", format!("must be from 0 to 1, not {gamma}")));
        }
        if let Some(theta) = self.theta.filter(|theta| !(1e-6..=1e6).contains(theta)) {
            return Err(invalid("theta", format!("must be from 1e-6 to 1e6, not {theta}")));
        }
        Ok(())
    }

    fn check_step_size(&self, model: &ScoreModel, by: Estimator) -> Result<(), SettingsError> {
        let problem = match self.step_size {
            Some(size) if !(size > 0.0 && size.is_finite()) => {
                format!("must be a finite number above 0, not {size}")
            }
            Some(_) if model.formula().is_none() => {
                format!("needs the reliability or social model, not {}", model.name)
            }
            Some(_) if by != Estimator::Fr => format!("needs the fr estimator, not {by}"),
            _ => return Ok(()),
        };
        Err(invalid("step_size", problem))
    }

    fn level_count(&self, name: ModelName) -> Result<usize, SettingsError> {
        let from_cuts = self.cuts.as_ref().map(|cuts| cuts.len() + 1);
        if let (Some(levels), Some(bands)) = (self.levels, from_cuts)
            && levels != bands
        {
            return Err(invalid("levels", format!("the cuts make {bands} levels, not {levels}")));
        }
        let required = match name {
            ModelName::Diagnosis => Some(5),
            _ => self.custom.as_ref().map(CustomModel::levels),
        };
        let usual = if name == ModelName::Reliability { 5 } else { 3 };
        count("levels", name, self.levels.or(from_cuts), required, usual, MAX_LEVELS)
    }

    fn state_count(&self, name: ModelName) -> Result<usize, SettingsError> {
        let required = match name {
            ModelName::Reliability => Some(2),
            ModelName::Diagnosis => Some(3),
            ModelName::Social => self.distance.as_ref().map(|distance| distance.0.len()),
            _ => self.custom.as_ref().map(|custom| custom.states.len()),
        };
        count("states", name, self.states, required, 3, MAX_STATES)
    }

    fn estimator_for(&self, model: &ScoreModel) -> Result<Estimator, SettingsError> {
        let (free, seen) = (model.free_parameters(), model.levels - 1);
        match (self.estimator, model.name) {
            (Some(Estimator::Fr), model) if free > seen => {
                Err(SettingsError::Unidentifiable { model, free, seen })
            }
            (Some(estimator), _) => Ok(estimator),
            (None, ModelName::Reliability | ModelName::Social) if free > seen => Ok(Estimator::Nr),
            (None, ModelName::Reliability | ModelName::Social) => Ok(Estimator::Fr),
            (None, _) => Ok(Estimator::Em),
        }
    }
}

/// The number of levels or of states, from what the user asked for and what the model requires.
fn count(
    setting: &'static str,
    model: ModelName,
    asked: Option<usize>,
    required: Option<usize>,
    usual: usize,
    most: usize,
) -> Result<usize, SettingsError> {
    let count = required.or(asked).unwrap_or(usual);
    if let Some(asked) = asked.filter(|&asked| asked != count) {
        let problem = format!("this {model} model takes only {count} {setting}, not {asked}");
        return Err(invalid(setting, problem));
    }
    if !(2..=most).contains(&count) {
        return Err(invalid(setting, format!("there must be from 2 to {most}, not {count}")));
    }
    Ok(count)
}

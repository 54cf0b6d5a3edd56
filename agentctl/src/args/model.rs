//! The model flags, shared by `fit`, `generate`, `study`, `demo` and `cluster init`.

use std::path::PathBuf;
use std::str::FromStr;

use clap::Args;
use daemon::config::read_model;
use infer::{Method, ModelName, Settings};

use crate::terminal::bad_input;

#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Model")]
pub(crate) struct ModelArgs {
    #[command(flatten)]
    pub(crate) settings: Settings,
    /// Band raw numbers: the band is the number of cuts strictly below the value; "auto" chooses
    /// cuts that suit the model
    #[arg(long, value_name = "A,B,…", allow_hyphen_values = true)]
    cuts: Option<Cuts>,
    /// Your own model, from a TOML file
    #[arg(long, value_name = "FILE", conflicts_with = "model")]
    model_file: Option<PathBuf>,
}

#[derive(Clone, Debug)]
enum Cuts {
    Auto,
    At(Vec<f64>),
}

impl FromStr for Cuts {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "auto" {
            return Ok(Self::Auto);
        }
        let cut = |cut: &str| {
            cut.trim().parse().map_err(|_| format!("{cut:?} is no number; write --cuts=-1,1"))
        };
        text.split(',').map(cut).collect::<Result<_, _>>().map(Self::At)
    }
}

/// The method that `settings` describe.
pub(crate) fn resolve(settings: &Settings) -> anyhow::Result<Method> {
    settings.resolve().map_err(bad_input)
}

impl ModelArgs {
    /// The final, checked settings, where there is no score file.
    pub(crate) fn settings(&self) -> anyhow::Result<Settings> {
        if matches!(self.cuts, Some(Cuts::Auto)) {
            return Err(bad_input("--cuts auto needs a score file to choose from; list the cuts"));
        }
        self.before_reading()
    }

    /// Takes `model` unless the flags name one.
    pub(crate) fn default_to(&mut self, model: ModelName) {
        if self.model_file.is_none() {
            self.settings.model.get_or_insert(model);
        }
    }

    /// Whether the cuts are to be chosen from the scores; `None` if no flag speaks of cuts.
    pub(crate) fn are_cuts_automatic(&self) -> Option<bool> {
        self.cuts.as_ref().map(|cuts| matches!(cuts, Cuts::Auto))
    }

    /// The checked settings, but for automatic cuts.
    pub(crate) fn before_reading(&self) -> anyhow::Result<Settings> {
        let mut settings = self.settings.clone();
        if let Some(Cuts::At(cuts)) = &self.cuts {
            settings.cuts = Some(cuts.clone());
        }
        if let Some(path) = &self.model_file {
            settings.custom = Some(read_model(path).map_err(bad_input)?);
        }
        resolve(&settings)?;
        Ok(settings)
    }
}

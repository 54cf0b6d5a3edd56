//! The model flags, shared by `fit`, `generate`, `study` and `cluster init`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::Args;
use daemon::config::{ConfigError, toml_text};
use infer::{CustomModel, Method, ModelName, Settings};

use crate::terminal::failure::bad_input;

/// Well above the largest model, and small enough to refuse a file given by mistake.
const LARGEST_MODEL_FILE: u64 = 16 << 20;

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

fn read_model(path: &Path) -> Result<CustomModel, ConfigError> {
    let refuse = |line, cause| ConfigError { path: path.into(), line, cause };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_MODEL_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(None, format!("cannot read the model: {error}")))?;
    if bytes.len() as u64 > LARGEST_MODEL_FILE {
        return Err(refuse(
            None,
            format!("a model file may take {} MiB", LARGEST_MODEL_FILE >> 20),
        ));
    }
    let text = toml_text(path, &bytes)?;
    let model: CustomModel = toml::from_str(text).map_err(|error| {
        let start = error.span().map_or(0, |span| span.start);
        let line = 1 + text.bytes().take(start).filter(|&byte| byte == b'\n').count();
        refuse(Some(line), error.message().to_owned())
    })?;
    let alone = Settings { custom: Some(model.clone()), ..Settings::default() };
    alone.resolve().map_err(|error| refuse(None, error.to_string()))?;
    Ok(model)
}

//! From a score file and the flags about it to scores and settings, for `fit` and `cluster init`.

use std::path::{Path, PathBuf};

use clap::Args;
use infer::{Method, ModelName, Settings};
use scores::{ReadOptions, Table};

use super::model::{ModelArgs, resolve};
use crate::terminal::{bad_input, note, warn};

#[derive(Debug, Default, PartialEq, Args)]
pub(crate) struct ScoreArgs {
    #[command(flatten)]
    options: ReadOptions,
    /// Judge each score against the same pair's median in earlier files; may be repeated. Makes
    /// --model diagnosis and --cuts auto the defaults
    #[arg(long, value_name = "FILE")]
    baseline: Vec<PathBuf>,
}

pub(crate) struct ScoreFile {
    /// Final and checked.
    pub(crate) settings: Settings,
    pub(crate) method: Method,
    /// Still raw, and its range unchecked.
    pub(crate) table: Table,
    /// For the caller to show.
    pub(crate) doubts: Vec<String>,
}

impl ScoreArgs {
    /// Reads a score file, saying on standard error what was understood.
    pub(crate) fn read(&self, path: &Path, model: &ModelArgs) -> anyhow::Result<ScoreFile> {
        let (mut model, has_baseline) = (model.clone(), !self.baseline.is_empty());
        if has_baseline {
            model.default_to(ModelName::Diagnosis);
        }
        // A wrong flag should not wait for a large file.
        let mut settings = model.before_reading()?;
        let uncut = resolve(&settings)?;
        let is_high = uncut.scale().higher_is_better();
        let options = ReadOptions { links: settings.count_absent, ..self.options.clone() };
        let mut table = read_table(path, &options)?;
        if has_baseline {
            let earlier = self.baseline.iter().map(|path| read_table(path, &options));
            let earlier = earlier.collect::<anyhow::Result<Vec<_>>>()?;
            earlier.iter().flat_map(|table| table.report.warnings()).for_each(warn);
            note(table.compare_with(&earlier, is_high).map_err(bad_input)?);
        }
        table.report.warnings().into_iter().for_each(warn);
        let are_cuts_automatic = model.are_cuts_automatic().unwrap_or(has_baseline);
        if are_cuts_automatic {
            let cuts = table.auto_cuts(&uncut);
            let listed: Vec<String> = cuts.iter().map(f64::to_string).collect();
            note(format_args!("chose --cuts={}", listed.join(",")));
            let (good, bad) = if is_high { ("high", "low") } else { ("low", "high") };
            note(format_args!("taking {good} scores as good, and {bad} scores as bad"));
            settings.cuts = Some(cuts);
        }
        let method = resolve(&settings)?;
        let doubts = table.doubts(&method, are_cuts_automatic);
        Ok(ScoreFile { settings, method, table, doubts })
    }
}

fn read_table(path: &Path, options: &ReadOptions) -> anyhow::Result<Table> {
    scores::read(path, options).map_err(bad_input).inspect(|table| note(&table.report))
}

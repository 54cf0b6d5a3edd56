//! The files that `fit` draws.

use std::path::{Path, PathBuf};

use clap::Args;
use infer::Fit;

use crate::disk::files::{check_outputs, write_and_tell};

#[derive(Debug, Args)]
#[command(next_help_heading = "Pictures")]
pub(crate) struct PictureArgs {
    /// Write the verdicts, pictures and explanations as one self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the score graph as a drawing, each node a pie of its probabilities
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Write the score graph with its verdicts, for Gephi and the like
    #[arg(long, value_name = "FILE")]
    graphml: Option<PathBuf>,
}

impl PictureArgs {
    /// Refuses a path that cannot be written, or would destroy an input.
    pub(crate) fn check(&self, scores: &Path, truth: Option<&Path>) -> anyhow::Result<()> {
        let paths = Vec::from_iter([&self.report, &self.svg, &self.graphml].into_iter().flatten());
        let mut inputs = vec![(scores, "the score file")];
        inputs.extend(truth.map(|truth| (truth, "the file of true states")));
        check_outputs(&paths, &inputs)
    }

    /// `truth` has the right verdict for each node, as far as that is known.
    pub(crate) fn write(
        &self,
        fit: &Fit<'_>,
        scores: &Path,
        truth: &[Option<usize>],
    ) -> anyhow::Result<()> {
        let scene = || views::Scene::of_fit(fit, truth);
        if let Some(path) = &self.report {
            // Reports get passed around, so the folders stay out of it.
            let file = scores.file_name().filter(|&name| name != "-");
            let source = file.map_or("standard input".into(), |name| name.to_string_lossy());
            write_and_tell(path, views::report(fit, &scene(), &source).as_bytes())?;
        }
        if let Some(path) = &self.svg {
            write_and_tell(path, views::graph_svg(&scene()).as_bytes())?;
        }
        if let Some(path) = &self.graphml {
            let mut document = Vec::new();
            views::graphml(fit, &mut document)?;
            write_and_tell(path, &document)?;
        }
        Ok(())
    }
}

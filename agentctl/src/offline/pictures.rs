//! The files that `fit` draws.

use std::path::{Path, PathBuf};

use clap::Args;
use infer::Fit;

use crate::disk::files::{are_same, write_and_tell};
use crate::terminal::bad_input;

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
    /// Refuses, before any work is done, a path that cannot be written or would destroy `scores`.
    pub(crate) fn check(&self, scores: &Path) -> anyhow::Result<()> {
        let paths: Vec<_> =
            [&self.report, &self.svg, &self.graphml].into_iter().flatten().collect();
        for (index, path) in paths.iter().enumerate() {
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            let cause = if are_same(path, scores) {
                "it is the score file"
            } else if paths[..index].contains(path) {
                "it is named for two pictures"
            } else if path.is_dir() {
                "it is a folder"
            } else if folder.is_some_and(|folder| !folder.is_dir()) {
                "its folder does not exist"
            } else {
                continue;
            };
            return Err(bad_input(format!("cannot write {}: {cause}", path.display())));
        }
        Ok(())
    }

    pub(crate) fn write(&self, fit: &Fit<'_>, scores: &Path) -> anyhow::Result<()> {
        if let Some(path) = &self.report {
            // Reports get passed around, so the folders stay out of it.
            let file = scores.file_name().filter(|&name| name != "-");
            let source = file.map_or("standard input".into(), |name| name.to_string_lossy());
            write_and_tell(path, views::report(fit, &source).as_bytes())?;
        }
        if let Some(path) = &self.svg {
            write_and_tell(path, views::graph_svg(&views::Scene::of_fit(fit)).as_bytes())?;
        }
        if let Some(path) = &self.graphml {
            let mut document = Vec::new();
            views::graphml(fit, &mut document)?;
            write_and_tell(path, &document)?;
        }
        Ok(())
    }
}

//! The files that a node reads at its start and again at every reload.

use std::error::Error;

use infer::Method;
use proto::FileScores;
use tracing::{info, warn};

use crate::config::Config;
use crate::identity::Credentials;

/// The credentials, and the scores that name this node. The rest are checked, so that a bad file is
/// refused whole, and dropped. The error names the file, and the line if there is one.
pub(crate) fn read(
    config: &Config,
    method: &Method,
) -> Result<(Credentials, FileScores), Box<dyn Error>> {
    let credentials = Credentials::load(&config.tls, &config.name)?;
    let mut own = FileScores::default();
    let Some(path) = &config.scores else { return Ok((credentials, own)) };
    let options = scores::ReadOptions { links: config.model.count_absent, ..config.read.clone() };
    let table = scores::read_allowing_none(path, &options)?;
    info!("{}", table.report);
    table.report.warnings().iter().for_each(|warning| warn!("{warning}"));
    let name = |index: u32| &table.names()[index as usize];
    for (scorer, scored, value) in table.rows_for(method) {
        if *name(scorer) == config.name {
            own.given.insert(name(scored).clone(), value);
        } else if *name(scored) == config.name {
            own.received.insert(name(scorer).clone(), value);
        }
    }
    if own == FileScores::default() && table.rows().next().is_some() {
        warn!("no score in {} names this node, \"{}\"", path.display(), config.name);
    }
    table.into_graph(method)?;
    Ok((credentials, own))
}

//! The flags that several commands share: those of the model, and those for reading a score file.

pub(crate) mod model;
pub(crate) mod score_file;

use std::time::Duration;

/// Parses a flag's value as a number of seconds.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds =
        text.trim().parse().ok().and_then(|value| Duration::try_from_secs_f64(value).ok());
    seconds.ok_or("not a number of seconds")
}

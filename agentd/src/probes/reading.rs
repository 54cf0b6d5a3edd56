//! What the end of a test says about its subject, and in which words.

use std::io;
use std::os::unix::process::ExitStatusExt;

use nix::errno::Errno;
use nix::sys::signal::Signal;
use proto::probing::TrialResult;

use crate::system::subprocess::Finished;

/// A Nagios warning that persists makes the middle score.
const WARNING: TrialResult = TrialResult::Failure(0.15);
const FAILURE: TrialResult = TrialResult::Failure(1.0);
/// This machine has run out of descriptors, memory or ports.
const OWN_SHORTAGES: [Errno; 5] =
    [Errno::EMFILE, Errno::ENFILE, Errno::ENOMEM, Errno::ENOBUFS, Errno::EADDRNOTAVAIL];

/// How a test went, and why if it did not succeed.
#[derive(Debug, PartialEq)]
pub(crate) struct Reading {
    pub(crate) result: TrialResult,
    pub(crate) error: Option<String>,
}

impl Reading {
    pub(super) const SUCCESS: Self = Self { result: TrialResult::Failure(0.0), error: None };

    pub(super) fn failure(error: impl Into<String>) -> Self {
        Self { result: FAILURE, error: Some(error.into()) }
    }

    /// The test says nothing about its subject.
    pub(super) fn nothing(error: impl Into<String>) -> Self {
        Self { result: TrialResult::Nothing, error: Some(error.into()) }
    }

    pub(super) fn timed_out() -> Self {
        Self::failure("timed out")
    }

    pub(super) fn of_connecting(error: &io::Error) -> Self {
        if errno(error).is_some_and(|errno| OWN_SHORTAGES.contains(&errno)) {
            Self::nothing(format!("cannot open a connection: {}", words(error)))
        } else {
            Self::failure(words(error))
        }
    }

    pub(super) fn of_starting(program: &str, error: &io::Error) -> Self {
        Self::nothing(format!("cannot run {program}: {}", words(error)))
    }

    /// A number printed by a command that succeeds, or else Nagios's exit codes.
    pub(super) fn of_command(Finished { status, output, complaints }: &Finished) -> Self {
        let (result, texts) = match status.code() {
            Some(0) => return Self::of_number(output.lines().next().unwrap_or_default().trim()),
            Some(1) => (WARNING, [output, complaints]),
            Some(3) => (TrialResult::Nothing, [output, complaints]),
            // A shell's word that it could not run the plugin, or a signal.
            Some(126 | 127) | None => (TrialResult::Nothing, [complaints, output]),
            Some(_) => (FAILURE, [output, complaints]),
        };
        let ending = match (status.code(), status.signal().map(Signal::try_from)) {
            (Some(code), _) => format!("exit {code}"),
            (None, Some(Ok(signal))) => format!("killed by {signal}"),
            (None, _) => status.to_string(),
        };
        let error = match texts.into_iter().find_map(|text| first_line(text)) {
            Some(line) => format!("{ending}: {}", infer::printable(line)),
            None => ending,
        };
        Self { result, error: Some(error) }
    }

    fn of_number(line: &str) -> Self {
        match line.parse::<f64>() {
            Ok(number) if number.is_finite() => {
                Self { result: TrialResult::Measured(number), error: None }
            }
            Ok(_) => Self::nothing(format!("printed {line}, which is not a finite number")),
            Err(_) => Self::SUCCESS,
        }
    }
}

/// The first line that says something, less the figures that a Nagios plugin puts after a bar.
fn first_line(text: &str) -> Option<&str> {
    let lines = text.lines().filter_map(|line| line.split('|').next());
    lines.map(str::trim).find(|line| !line.is_empty())
}

fn errno(error: &io::Error) -> Option<Errno> {
    error.raw_os_error().map(Errno::from_raw)
}

/// The error without its number, to stand inside a sentence.
fn words(error: &io::Error) -> String {
    errno(error).map_or_else(|| error.to_string(), |errno| errno.desc().to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_own_shortage_is_no_failure_of_the_subject() {
        let result = |errno: Errno| Reading::of_connecting(&errno.into()).result;
        assert_eq!(result(Errno::EMFILE), TrialResult::Nothing);
        assert_eq!(result(Errno::EHOSTUNREACH), FAILURE);
    }
}

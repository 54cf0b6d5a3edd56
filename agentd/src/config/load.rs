//! From a file to a [`Config`], or to the line that is wrong.

use std::fmt;
use std::fs::{self, File};
use std::io::Read;
use std::path::{self, Path, PathBuf};

use infer::{CustomModel, Settings, printable};
use toml::de::{DeTable, DeValue};

use super::{Config, DEFAULT_SOCKET, SYSTEM_FOLDER, SYSTEM_STATE};

/// Well above the largest model, and small enough to refuse a file given by mistake.
const LARGEST_MODEL_FILE: u64 = 16 << 20;
const AUTO_CUTS: &str = "a node sees too few scores to choose cuts, and all nodes need the same \
    cuts; list the numbers that `agentctl fit --cuts auto` reports";

/// What is wrong with a configuration file. It prints as `FILE: line N: CAUSE`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ConfigError {
    /// The file.
    pub path: PathBuf,
    /// The line, from 1, if one is to blame.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: ", self.path.display())?;
        if let Some(line) = self.line {
            write!(formatter, "line {line}: ")?;
        }
        formatter.write_str(&printable(&self.cause))
    }
}

impl Config {
    /// Parses `text`, without validating it.
    pub fn parse(text: &str) -> Result<Self, toml::de::Error> {
        toml::from_str(text)
    }

    /// Reads and validates a file, and resolves relative paths against its folder.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let error = |line, cause| ConfigError { path: path.into(), line, cause };
        let unreadable = |cause| error(None, format!("cannot read the configuration: {cause}"));
        let bytes = fs::read(path).map_err(unreadable)?;
        let text = toml_text(path, &bytes)?;
        let at = |offset: Option<usize>, cause| error(offset.map(|it| line_at(text, it)), cause);
        let mut config = Self::parse(text).map_err(|invalid| {
            // What is missing from the top level is blamed on an empty span at the start.
            let span = invalid.span().filter(|span| span.end > 0);
            let offset = span.map(|span| span.start);
            let in_cuts = offset.is_some() && offset == locate(text, "model.cuts");
            let is_auto = in_cuts && invalid.message().contains("\"auto\"");
            let message = if is_auto { AUTO_CUTS } else { invalid.message() };
            at(offset, message.replace("field `", "key `"))
        })?;
        let file = path::absolute(path).map_err(unreadable)?;
        config.resolve_paths(file.parent().unwrap_or(&file));
        config.validate().map_err(|invalid| at(locate(text, &invalid.key), invalid.to_string()))?;
        Ok(config)
    }

    /// Makes relative paths relative to `folder`. A program without a slash is left to `PATH`.
    pub(crate) fn resolve_paths(&mut self, folder: &Path) {
        // So that one folder works both where it was made and installed, where it is read-only.
        if folder == Path::new(SYSTEM_FOLDER) {
            if super::is_default_socket(&self.socket) {
                self.socket = DEFAULT_SOCKET.into();
            }
            if super::is_default_state(&self.state) {
                self.state = SYSTEM_STATE.into();
            }
        }
        let tls = &mut self.tls;
        let required =
            [&mut self.socket, &mut self.state, &mut tls.ca, &mut tls.cert, &mut tls.key];
        for path in required.into_iter().chain(&mut tls.crl).chain(&mut self.scores) {
            // An empty path stays so, for validation to refuse.
            if !path.as_os_str().is_empty() {
                *path = folder.join(&*path).components().collect();
            }
        }
        let hook = self.hook.iter_mut().map(|hook| &mut hook.command);
        let probe = self.probe.iter_mut().flat_map(|probe| {
            probe.checks.iter_mut().map(|check| &mut check.command).chain([&mut probe.command])
        });
        for program in hook.chain(probe).filter_map(|command| command.first_mut()) {
            if program.contains('/') {
                *program = folder.join(&*program).to_string_lossy().into_owned();
            }
        }
    }
}

/// Reads and checks a file that holds only a model, as `[model.custom]` does.
pub fn read_model(path: &Path) -> Result<CustomModel, ConfigError> {
    let refuse = |line, cause| ConfigError { path: path.into(), line, cause };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_MODEL_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(None, format!("cannot read the model: {error}")))?;
    if bytes.len() as u64 > LARGEST_MODEL_FILE {
        let cause = format!("a model file may take {} MiB", LARGEST_MODEL_FILE >> 20);
        return Err(refuse(None, cause));
    }
    let text = toml_text(path, &bytes)?;
    let model: CustomModel = toml::from_str(text).map_err(|error| {
        let start = error.span().map_or(0, |span| span.start);
        refuse(Some(line_at(text, start)), error.message().to_owned())
    })?;
    let alone = Settings { custom: Some(model.clone()), ..Settings::default() };
    alone.resolve().map_err(|error| refuse(None, error.to_string()))?;
    Ok(model)
}

/// The text of the TOML file at `path`, which is UTF-8 with or without a byte-order mark.
pub fn toml_text<'a>(path: &Path, bytes: &'a [u8]) -> Result<&'a str, ConfigError> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let invalid_at = match str::from_utf8(bytes).map(|text| (text, text.find('\0'))) {
        Ok((text, None)) => return Ok(text),
        // UTF-16 without a byte-order mark is valid UTF-8, but half of it is NULs.
        Ok((_, Some(nul))) => nul,
        Err(invalid) => invalid.valid_up_to(),
    };
    let cause = "this is not UTF-8; save the file as UTF-8".into();
    Err(ConfigError { path: path.into(), line: Some(line_at(bytes, invalid_at)), cause })
}

fn line_at(text: impl AsRef<[u8]>, offset: usize) -> usize {
    1 + text.as_ref().iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// The offset of a dotted key such as `probe.targets.0.name`, or of as much of it as is written.
fn locate(text: &str, key: &str) -> Option<usize> {
    let document = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut value, mut offset) = (&document, None);
    for step in key.split('.') {
        let found = step.parse::<usize>().map_or_else(|_| value.get(step), |at| value.get(at));
        let Some(found) = found else { break };
        (value, offset) = (found.get_ref(), Some(found.span().start));
    }
    offset
}

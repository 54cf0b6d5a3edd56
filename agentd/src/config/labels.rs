//! The rules for `[labels]`, in which each key and value names a group of hosts.

use std::collections::BTreeMap;

/// The most labels that a node may have.
pub const MAX_LABELS: usize = 8;
/// The most bytes in a label's key, and in its value.
pub const MAX_LABEL_BYTES: usize = 63;

/// Why some labels cannot be a node's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct LabelError {
    /// The key of the label at fault, unless there are too many.
    pub(super) key: Option<String>,
    cause: String,
}

/// Checks the number of `labels`, and each key and value.
pub fn check_labels(labels: &BTreeMap<String, String>) -> Result<(), LabelError> {
    if labels.len() > MAX_LABELS {
        let cause = format!("a node may have {MAX_LABELS} labels, not {}", labels.len());
        return Err(LabelError { key: None, cause });
    }
    for (key, value) in labels {
        let refuse = |cause| Err(LabelError { key: Some(key.clone()), cause });
        for (part, text) in [("key", key), ("value", value)] {
            if !(1..=MAX_LABEL_BYTES).contains(&text.len()) {
                let bytes = text.len();
                return refuse(format!(
                    "a label's {part} must take 1 to {MAX_LABEL_BYTES} bytes, not {bytes}"
                ));
            }
            if text.contains(char::is_control) {
                return refuse(format!("a label's {part} cannot hold a control character"));
            }
        }
        // A group is written as `key=value`.
        if key.contains('=') {
            return refuse("a label's key cannot hold `=`".into());
        }
    }
    Ok(())
}

//! Names that are safe as folders and as Compose services.

use std::collections::HashSet;

use daemon::config::Address;
use infer::Name;

/// What a slug must be fit for.
#[derive(Clone, Copy, Debug)]
pub(super) enum Purpose {
    Folder { max_bytes: usize },
    Service,
}

impl Purpose {
    fn max_bytes(self) -> usize {
        match self {
            Self::Folder { max_bytes } => max_bytes,
            Self::Service => 63,
        }
    }

    /// The nearest thing to `name` that is fit.
    fn stem(self, name: &str) -> String {
        let is_safe = |it: char| it.is_ascii_alphanumeric() || "._-".contains(it);
        let words: Vec<_> = name.split(|it| !is_safe(it)).filter(|it| !it.is_empty()).collect();
        let stem = clip(&words.join("-"), self.max_bytes());
        match self {
            _ if stem.is_empty() => "node".into(),
            Self::Service if !resolves_by_dns(&stem) => {
                clip(&format!("node-{}", stem.replace('.', "-")), self.max_bytes())
            }
            _ => stem,
        }
    }
}

fn clip(ascii: &str, max_bytes: usize) -> String {
    let is_punctuation = |it: char| !it.is_ascii_alphanumeric();
    let ascii = ascii.trim_start_matches(is_punctuation);
    ascii[..ascii.len().min(max_bytes)].trim_end_matches(is_punctuation).into()
}

/// A resolver takes `11` and `0xb` for addresses, and answers for `localhost` itself.
fn resolves_by_dns(host: &str) -> bool {
    let host = host.to_ascii_lowercase();
    let is_number = host.starts_with("0x") || host.bytes().all(|it| b"0123456789.".contains(&it));
    !is_number && host != "localhost" && host.parse::<Address>().is_ok()
}

/// One slug for each name, distinct even where case is ignored. A name that is fit is its own.
pub(super) fn slugs(names: &[Name], purpose: Purpose) -> Vec<String> {
    let mut slugs: Vec<_> = names.iter().map(|name| purpose.stem(name.as_str())).collect();
    let mut order: Vec<_> = (0..names.len()).collect();
    order.sort_by_key(|&index| slugs[index] != names[index].as_str());
    let mut taken = HashSet::new();
    for index in order {
        let stem = slugs[index].clone();
        let mut number = 1;
        while !taken.insert(slugs[index].to_ascii_lowercase()) {
            number += 1;
            let suffix = format!("-{number}");
            slugs[index] = clip(&stem, purpose.max_bytes() - suffix.len()) + &suffix;
        }
    }
    slugs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(names: &[&str], purpose: Purpose) -> Vec<String> {
        slugs(&names.iter().map(|name| Name::new(name).unwrap()).collect::<Vec<_>>(), purpose)
    }

    #[test]
    fn folders_stay_inside_and_apart() {
        let names =
            ["../x", "x", "X", "..", "東京", "-12", "Zoë (lab 2)", "longname1", "longname2"];
        let slugs = ["x-3", "x", "X-2", "node", "node-2", "12", "Zo-lab-2", "longname", "longna-2"];
        assert_eq!(of(&names, Purpose::Folder { max_bytes: 8 }), slugs);
    }

    #[test]
    fn services_are_never_mistaken_for_addresses() {
        let names = ["web_1", "3com", "11", "0xb", "192.0.2.1", "localhost", "a..b"];
        let slugs = [
            "web_1",
            "3com",
            "node-11",
            "node-0xb",
            "node-192-0-2-1",
            "node-localhost",
            "node-a--b",
        ];
        assert_eq!(of(&names, Purpose::Service), slugs);
    }
}

//! One line of a host list, as it is written.

use std::net::{IpAddr, SocketAddr};

use daemon::config::Address;

use super::ranges;
use crate::disk::words::{self, ListLine, is_separator, unquoted};

/// A host, or a range of them.
#[derive(Clone)]
pub(super) struct ListEntry<'a> {
    pub(super) line: ListLine<'a>,
    pub(super) name: String,
    /// Without one, the name is the address too.
    pub(super) address: Option<String>,
    pub(super) variables: Vec<(String, String)>,
    /// The address came first, as in `/etc/hosts`.
    pub(super) is_reversed: bool,
}

pub(super) fn is_ip(word: &str) -> bool {
    word.parse::<IpAddr>().is_ok() || word.parse::<SocketAddr>().is_ok()
}

/// Whether `words` are all hosts of one kind, as a name and its address seldom are.
pub(super) fn are_alike(words: &[&str]) -> bool {
    let kind = |word: &str| (is_ip(word), word.contains('.'));
    let is_host = |word: &str| word.parse::<Address>().is_ok() || word.contains('[');
    words.iter().all(|word| is_host(word) && kind(word) == kind(words[0]))
}

impl<'a> ListEntry<'a> {
    pub(super) fn lone(line: ListLine<'a>, word: &str) -> Self {
        Self { line, name: word.into(), address: None, variables: Vec::new(), is_reversed: false }
    }

    /// The hosts of a line. `is_alone` says that no other line has any, so it may list them all.
    pub(super) fn parse(line: ListLine<'a>, is_alone: bool) -> Result<Vec<Self>, String> {
        let (text, mut places) = (line.text, words::places(line.text));
        let mut variables = Vec::new();
        while let Some((key, value)) =
            places.last().and_then(|it| unquoted(&text[it.clone()]).split_once('='))
        {
            variables.insert(0, (key.to_owned(), unquoted(value).to_owned()));
            places.pop();
        }
        let words: Vec<_> = places.iter().map(|word| unquoted(&text[word.clone()])).collect();
        let entry = |name: &str, address: Option<&str>| Self {
            address: address.map(str::to_owned),
            variables: variables.clone(),
            ..Self::lone(line, name)
        };
        let has_commas = |words: usize| {
            let gaps = places.windows(2).take(words - 1).map(|it| &text[it[0].end..it[1].start]);
            gaps.into_iter().all(|gap| gap.contains([',', ';', '\t']))
        };
        let is_list = match words[..] {
            [] | [_] => false,
            // Slurm's `a[1-2],b[1-3]`; a name and its address have the same range.
            [one, other] => one.ends_with(']') && text.contains("],") && are_alike(&[one, other]),
            _ => are_alike(&words) && (is_alone || text.contains("],")),
        };
        match words[..] {
            _ if is_list => Ok(words.iter().map(|word| entry(word, None)).collect()),
            [] => entry("", None).named_by_variable().map(|entry| vec![entry]),
            [word] => Ok(vec![entry(word, None)]),
            [address, name, ..] if is_ip(address) && !words[1..].iter().any(|it| is_ip(it)) => {
                Ok(vec![Self { is_reversed: true, ..entry(name, Some(address)) }])
            }
            [name, address] if is_alone && are_alike(&words) && !address.starts_with(name) => {
                Err(line.refuse("this could be two hosts, or a name and its address; \
                    write one host on each line, or NAME address=HOST"))
            }
            [name, address] => Ok(vec![entry(name, Some(address))]),
            [.., address] if !is_ip(address) && words.iter().any(|word| is_ip(word)) => {
                Err(line.refuse("write the name first and the address last, then labels as KEY=VALUE"))
            }
            [..] if has_commas(words.len()) => Err(line.refuse(
                "cannot tell what these columns hold; put a heading such as name,address,rack above",
            )),
            // The address is the last word, so that a name may hold spaces.
            [.., address] => {
                let name = text[..places[places.len() - 1].start].trim_matches(is_separator);
                Ok(vec![entry(name, Some(address))])
            }
        }
    }

    /// A line such as Slurm's `NodeName=n[1-4] CPUs=8`, whose other settings are no labels.
    fn named_by_variable(mut self) -> Result<Self, String> {
        let name = self.take(&["nodename"]);
        self.name = name.ok_or_else(|| self.line.refuse("there is no host before the labels"))?;
        self.address = self.take(&["nodeaddr"]).or_else(|| self.take(&["nodehostname"]));
        self.variables.clear();
        Ok(self)
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.variables.iter().any(|(own, _)| own == key)
    }

    /// Removes the first variable with one of `keys`, and gives its value.
    pub(super) fn take(&mut self, keys: &[&str]) -> Option<String> {
        let is_key = |key: &str| keys.iter().any(|it| it.eq_ignore_ascii_case(key));
        let at = self.variables.iter().position(|(key, _)| is_key(key))?;
        Some(self.variables.remove(at).1)
    }

    /// The host and the number of a name such as `web:4`.
    pub(super) fn suffix(&self) -> Option<(&str, u32)> {
        let (host, number) =
            self.name.rsplit_once(':').filter(|_| self.name.parse::<IpAddr>().is_err())?;
        Some((host, number.parse().ok()?))
    }

    pub(super) fn remove_suffix(&mut self) {
        self.name.truncate(self.suffix().map_or(self.name.len(), |(host, _)| host.len()));
    }

    /// An entry for each host in the range, with the address that a variable may give.
    pub(super) fn expand(&self) -> Result<Vec<Self>, String> {
        let mut entry = self.clone();
        let given = entry.take(&["ansible_host", "ansible_ssh_host", "address"]);
        let expand = |pattern: &str| ranges::expand(pattern).map_err(|it| self.line.refuse(it));
        let names = expand(&entry.name)?;
        let Some(address) = given.or(entry.address.take()) else {
            return Ok(names.into_iter().map(|name| Self { name, ..entry.clone() }).collect());
        };
        let host = |(name, address)| Self { name, address: Some(address), ..entry.clone() };
        let addresses = expand(&address)?;
        match (names.len(), addresses.len()) {
            // With one address, brackets are part of the name.
            (1, 1) => Ok(vec![host((entry.name.clone(), address))]),
            (named, placed) if named == placed => {
                Ok(names.into_iter().zip(addresses).map(host).collect())
            }
            (named, placed) => {
                Err(self.line.refuse(format!("the names are {named}, and the addresses {placed}")))
            }
        }
    }
}

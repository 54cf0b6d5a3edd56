//! A host list under a heading, whose further columns are labels.

use super::entry::ListEntry;
use crate::disk::words::{self, ListLine, unquoted};

const NAMES: &str = "name names node nodes nodename machine machines host hosts hostname hostnames \
    servers servername machinename computer computername";
const ADDRESSES: &str = "address addresses addr ip ips ipaddress ipaddr ipv4 ipv6 fqdn";
/// Titles that show a line of two words to be a heading. Under a longer one, any will do.
const LABELS: &str = "port rack site room row zone region group role location switch server";

fn simplified(title: &str) -> String {
    title.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_among(list: &str, title: &str) -> bool {
    !title.contains('.') && list.split(' ').any(|word| word == simplified(title))
}

/// Whether `word` says what a list is of, as in `Lab machines`.
pub(super) fn is_title(word: &str) -> bool {
    is_among(NAMES, word) || is_among(ADDRESSES, word)
}

pub(super) struct Heading<'a> {
    titles: Vec<&'a str>,
    /// `None` for spaces.
    delimiter: Option<char>,
    name: usize,
    address: Option<usize>,
}

fn cells(line: &str, delimiter: Option<char>) -> Vec<&str> {
    let Some(delimiter) = delimiter else { return words::words(line) };
    words::cut(line, |it| it == delimiter).into_iter().map(|cell| unquoted(&line[cell])).collect()
}

impl<'a> Heading<'a> {
    pub(super) fn parse(line: &'a str) -> Option<Self> {
        let delimiter = ['\t', ';', ','].into_iter().find(|&it| line.trim().contains(it));
        let titles = cells(line, delimiter);
        let filled = || titles.iter().filter(|title| !title.is_empty());
        let is_known = |title: &&str| is_title(title) || is_among(LABELS, title);
        let is_word = |title: &&str| {
            is_known(title)
                || !title.contains(|it: char| it.is_ascii_digit() || ".=:[".contains(it))
        };
        let is_table = filled().count() > 2
            && filled().all(is_word)
            && filled().take(2).any(|it| is_title(it));
        if !is_table && !filled().all(is_known) {
            return None;
        }
        let having = |list| (0..titles.len()).filter(|&at| is_among(list, titles[at])).collect();
        let (names, addresses): (Vec<_>, Vec<_>) = (having(NAMES), having(ADDRESSES));
        let server = titles.iter().position(|title| simplified(title) == "server");
        let server = server.filter(|_| !addresses.is_empty());
        let name = names.first().or(server.as_ref()).or(addresses.first()).copied()?;
        // Beside `name`, `host` is where it is.
        let address = addresses.first().or(names.get(1)).copied().filter(|&column| column != name);
        Some(Self { titles, delimiter, name, address })
    }

    /// Whether it only says what a plain list does anyway: a name, then perhaps an address.
    pub(super) fn is_plain(&self) -> bool {
        let mut filled = self.titles.iter().filter(|title| !title.is_empty());
        let is_in_order = self.address.is_none_or(|address| address > self.name);
        let fits = match filled.clone().count() {
            ..3 => is_in_order,
            // Between spaces, `IP address  Host name` is two titles.
            _ => self.delimiter.is_none(),
        };
        fits && filled.all(|title| is_title(title))
    }

    pub(super) fn entry<'b>(&self, line: ListLine<'b>) -> Result<ListEntry<'b>, String> {
        let cells = cells(line.text, self.delimiter);
        let (expected, found) = (self.titles.len(), cells.len());
        // Between spaces, a cell that is left out moves the others.
        if cells.iter().skip(expected).any(|cell| !cell.is_empty())
            || self.delimiter.is_none() && found < expected
        {
            let cause = format!("the heading has {expected} columns, and this {found}");
            return Err(line.refuse(cause));
        }
        let cell = |column: usize| cells.get(column).copied().filter(|cell| !cell.is_empty());
        let address = self.address.and_then(cell);
        let mut entry = ListEntry::lone(line, cell(self.name).or(address).unwrap_or_default());
        entry.address = address.map(str::to_owned);
        for (column, title) in self.titles.iter().enumerate() {
            if let Some(value) = cell(column)
                && ![Some(self.name), self.address].contains(&Some(column))
                && !title.is_empty()
            {
                entry.variables.push((title.to_lowercase(), value.to_owned()));
            }
        }
        if let Some(port) = entry.take(&["port"]) {
            let host = entry.address.as_deref().unwrap_or(&entry.name);
            let is_ipv6 = host.parse::<std::net::Ipv6Addr>().is_ok();
            entry.address =
                Some(if is_ipv6 { format!("[{host}]:{port}") } else { format!("{host}:{port}") });
        }
        Ok(entry)
    }
}

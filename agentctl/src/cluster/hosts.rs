//! The file of `--hosts`: on each line a node's name, its host or address, and any labels.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use daemon::config::{Address, check_labels};
use encoding_rs::UTF_8;
use infer::{Name, printable};

use crate::failure::bad_input;

const HEADER_WORDS: [&str; 9] =
    ["name", "node", "machine", "host", "hostname", "address", "addr", "ip", "labels"];

pub(crate) type Labels = BTreeMap<String, String>;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Host {
    pub(super) name: Name,
    /// Always with a port.
    pub(super) address: Address,
    pub(super) labels: Labels,
}

/// Reads the hosts, giving `port` to those that name none.
pub(super) fn read(path: &Path, port: u16) -> anyhow::Result<Vec<Host>> {
    let bytes = fs::read(path).map_err(|error| format!("cannot read the hosts: {error}"));
    // A byte-order mark overrides the encoding named here.
    let hosts = bytes.and_then(|bytes| parse(&UTF_8.decode(&bytes).0, port));
    hosts.map_err(|cause| bad_input(format!("{}: {}", path.display(), printable(&cause))))
}

fn parse(text: &str, port: u16) -> Result<Vec<Host>, String> {
    let text = text.replace("\r\n", "\n");
    let mut hosts = Vec::new();
    let mut first_seen = HashMap::new();
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        let line = without_comment(line).trim_matches(is_separator);
        if is_header(line) && !hosts.is_empty() {
            return Err(format!("line {number}: a header must come first; put # before a title"));
        }
        if line.is_empty() || is_header(line) {
            continue;
        }
        let host = parse_line(line, port).map_err(|cause| format!("line {number}: {cause}"))?;
        for what in [format!("the name \"{}\"", host.name), format!("the address {}", host.address)]
        {
            if let Some(earlier) = first_seen.insert(what.clone(), number) {
                return Err(format!("line {number}: {what} is already on line {earlier}"));
            }
        }
        hosts.push(host);
    }
    if hosts.is_empty() {
        return Err("there is no host in it; write a name and an address on each line".into());
    }
    Ok(hosts)
}

/// The address is the last word before the labels, so that a name may hold spaces. A lone word is both.
fn parse_line(line: &str, port: u16) -> Result<Host, String> {
    if line.contains(['\u{fffd}', '\0']) {
        return Err("this is not UTF-8; save the file as UTF-8".into());
    }
    let (line, labels) = split_labels(line)?;
    let (name, address) = line.rsplit_once(is_separator).unwrap_or((line, line));
    let (name, address) = (unquoted(name.trim_matches(is_separator)), unquoted(address));
    if name != address && name.split(is_separator).any(is_ip) && !is_ip(address) {
        return Err("write the name first, then the address, then any labels as key=value".into());
    }
    Ok(Host {
        name: Name::new(name).map_err(|error| error.to_string())?,
        address: address.parse::<Address>().map_err(|error| error.to_string())?.or_port(port),
        labels,
    })
}

/// Takes the words of the form `key=value` off the end. No address holds a `=`.
fn split_labels(mut line: &str) -> Result<(&str, Labels), String> {
    let mut labels = Labels::new();
    while let Some((rest, word)) = split_last_word(line)
        && let Some((key, value)) = unquoted(word).split_once('=')
    {
        if labels.insert(key.into(), unquoted(value).into()).is_some() {
            return Err(format!("the label \"{key}\" is given twice"));
        }
        line = rest.trim_end_matches(is_separator);
    }
    check_labels(&labels).map_err(|error| error.to_string())?;
    Ok((line, labels))
}

/// Splits at the last separator outside quotes.
fn split_last_word(line: &str) -> Option<(&str, &str)> {
    let mut is_quoted = false;
    line.rmatch_indices(|it| it == '"' || is_separator(it)).find_map(|(at, found)| {
        is_quoted ^= found == "\"";
        (!is_quoted && found != "\"").then(|| (&line[..at], &line[at + found.len()..]))
    })
}

fn is_separator(character: char) -> bool {
    character.is_whitespace() || ",;".contains(character)
}

fn is_ip(word: &str) -> bool {
    word.parse::<IpAddr>().is_ok() || word.parse::<SocketAddr>().is_ok()
}

fn is_header(line: &str) -> bool {
    let words: Vec<_> = line.split(is_separator).filter(|word| !word.is_empty()).collect();
    let is_title = |word: &&str| HEADER_WORDS.contains(&&*unquoted(word).to_ascii_lowercase());
    words.len() > 1 && words.iter().all(is_title)
}

/// A comment starts with `#` at the start of a word outside quotes.
fn without_comment(line: &str) -> &str {
    let starts_comment = |&at: &usize| {
        let before = &line[..at];
        before.chars().next_back().is_none_or(char::is_whitespace)
            && before.matches('"').count().is_multiple_of(2)
    };
    line.match_indices('#').map(|(at, _)| at).find(starts_comment).map_or(line, |at| &line[..at])
}

fn unquoted(word: &str) -> &str {
    word.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(word)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_read_as_people_write_them() {
        let text = "Name,Address\r\n# rack 1\na 192.0.2.1  # spare\n\nZoë (lab 2)\t2001:db8::1\r\
                    \"rack #3\",c.example:9\nd.example\n";
        let hosts = parse(text, 7).unwrap();
        let hosts: Vec<_> = hosts.iter().map(|it| format!("{}={}", it.name, it.address)).collect();
        let expected = [
            "a=192.0.2.1:7",
            "Zoë (lab 2)=[2001:db8::1]:7",
            "rack #3=c.example:9",
            "d.example=d.example:7",
        ];
        assert_eq!(hosts, expected);
    }

    #[test]
    fn labels_end_a_line() {
        let text = "a=1 192.0.2.1 rack=r2, site=\"north hall\" # spare\nb.example rack=r3\nc ::1";
        let hosts = parse(text, 7).unwrap();
        let hosts: Vec<_> = hosts.iter().map(|it| format!("{} {:?}", it.name, it.labels)).collect();
        let expected =
            [r#"a=1 {"rack": "r2", "site": "north hall"}"#, r#"b.example {"rack": "r3"}"#, "c {}"];
        assert_eq!(hosts, expected);
    }

    #[test]
    fn a_doubtful_line_is_refused_by_number() {
        for (line, cause) in [
            ("192.0.2.2 b", "name first"),
            ("b 192.0.2.2 spare", "name first"),
            ("b 192.0.2.2 7000", "name first"),
            ("b 192.0.2.300", "not an address"),
            ("name address", "must come first"),
            ("b 192.0.2.2 rack=1 rack=2", "given twice"),
            ("b 192.0.2.2 rack=", "1 to 63 bytes"),
            ("b 192.0.2.2 rack=1 spare", "name first"),
            ("b 0.0.0.0", "wildcard"),
            ("a 192.0.2.2", "already on line 1"),
            ("b 192.0.2.1:7", "already on line 1"),
        ] {
            let error = parse(&format!("a 192.0.2.1\n{line}"), 7).unwrap_err();
            assert!(error.starts_with("line 2: ") && error.contains(cause), "{line}: {error}");
        }
    }
}

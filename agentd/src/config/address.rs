//! Addresses as people write them.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::DEFAULT_PORT;

/// Where to reach a machine: a DNS name or an IP address, and perhaps a port. Never a wildcard.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Address {
    host: String,
    port: Option<u16>,
}

/// Why some text is not an [`Address`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    /// The host is neither a DNS name nor an IP address.
    #[error("{0:?} is not an address; write HOST, HOST:PORT or [IPV6]:PORT")]
    Host(String),
    /// The port is not a number from 1 to 65535.
    #[error("the port in {0:?} must be a number from 1 to 65535")]
    Port(String),
    /// The host is `0.0.0.0` or `::`.
    #[error("{0:?} is a wildcard, which nobody can dial; give the machine's own address or name")]
    Wildcard(String),
}

impl Address {
    /// The DNS name or IP address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port, if one was written.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The host and the port or else [`DEFAULT_PORT`], in the form that resolvers take.
    pub fn host_and_port(&self) -> (&str, u16) {
        (&self.host, self.port.unwrap_or(DEFAULT_PORT))
    }

    /// The same address, with `port` unless it has one.
    pub fn or_port(self, port: u16) -> Self {
        Self { port: self.port.or(Some(port)), ..self }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let text = text.trim();
        let (host, port) = split(text).ok_or_else(|| AddressError::Host(text.into()))?;
        let host = match host.parse::<IpAddr>() {
            Ok(ip) if ip.to_canonical().is_unspecified() => {
                return Err(AddressError::Wildcard(text.into()));
            }
            Ok(ip) => ip.to_string(),
            Err(_) if is_zoned(host) => host.into(),
            Err(_) if is_dns_name(host) => host.to_ascii_lowercase(),
            Err(_) => return Err(AddressError::Host(text.into())),
        };
        let number = |port: &str| port.parse().ok().filter(|&port| port != 0);
        let port = port.map(|port| number(port).ok_or_else(|| AddressError::Port(text.into())));
        Ok(Self { host, port: port.transpose()? })
    }
}

fn split(text: &str) -> Option<(&str, Option<&str>)> {
    if let Some(bracketed) = text.strip_prefix('[') {
        let (host, rest) = bracketed.split_once(']')?;
        is_ipv6(host).then_some(())?;
        return Some((host, if rest.is_empty() { None } else { Some(rest.strip_prefix(':')?) }));
    }
    match text.rsplit_once(':') {
        Some((host, port)) if !is_ipv6(text) => (!host.contains(':')).then_some((host, Some(port))),
        _ => Some((text, None)),
    }
}

fn is_ipv6(host: &str) -> bool {
    host.parse::<Ipv6Addr>().is_ok() || is_zoned(host)
}

/// A link-local address with its interface, by name or number: `fe80::1%eth0`.
fn is_zoned(host: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    host.split_once('%').is_some_and(|(ip, zone)| {
        ip.parse().is_ok_and(|ip: Ipv6Addr| ip.is_unicast_link_local())
            && !zone.is_empty()
            && zone.bytes().all(allowed)
    })
}

/// Underscores are allowed because Compose allows them. A numeric last label is a mistyped IP address.
fn is_dns_name(host: &str) -> bool {
    let host = host.strip_suffix('.').unwrap_or(host);
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let is_label = |label: &str| (1..=63).contains(&label.len()) && label.bytes().all(allowed);
    let last = host.rsplit('.').next().unwrap_or(host);
    host.len() <= 253 && host.split('.').all(is_label) && !last.bytes().all(|b| b.is_ascii_digit())
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            None => formatter.write_str(&self.host),
            Some(port) if self.host.contains(':') => write!(formatter, "[{}]:{port}", self.host),
            Some(port) => write!(formatter, "{}:{port}", self.host),
        }
    }
}

impl TryFrom<String> for Address {
    type Error = AddressError;

    fn try_from(text: String) -> Result<Self, AddressError> {
        text.parse()
    }
}

impl TryFrom<SocketAddr> for Address {
    type Error = AddressError;

    fn try_from(address: SocketAddr) -> Result<Self, AddressError> {
        address.to_string().parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_and_ports_are_told_apart() {
        for (text, host, port) in [
            ("Lab-1.example.org", "lab-1.example.org", None),
            ("node_1:80", "node_1", Some(80)),
            ("192.0.2.1:7000", "192.0.2.1", Some(7000)),
            ("2001:db8::1:80", "2001:db8::1:80", None),
            ("[2001:DB8::1]", "2001:db8::1", None),
            ("[::1]:80", "::1", Some(80)),
            ("fe80::1%eth0.2", "fe80::1%eth0.2", None),
            ("[fe80::1%3]:80", "fe80::1%3", Some(80)),
        ] {
            let address: Address = text.parse().unwrap();
            assert_eq!((address.host(), address.port()), (host, port));
            assert_eq!(address.to_string().parse(), Ok(address));
        }
    }

    #[test]
    fn what_cannot_be_dialled_is_refused() {
        let error = |text: &str| text.parse::<Address>().unwrap_err();
        for text in ["", "a b", "192.0.2.256", "7946", "[a]:1", "[::1]80", "udp://a:1", "a..b"] {
            assert!(matches!(error(text), AddressError::Host(_)), "{text}");
        }
        for text in ["fe80::1%", "2001:db8::1%eth0", "fe80::1%eth0:80"] {
            assert!(matches!(error(text), AddressError::Host(_)), "{text}");
        }
        for text in ["a:", "a:0", "a:65536"] {
            assert!(matches!(error(text), AddressError::Port(_)), "{text}");
        }
        for text in ["0.0.0.0:1", "::", "[::]:1"] {
            assert!(matches!(error(text), AddressError::Wildcard(_)), "{text}");
        }
    }
}

//! The `Host` check. Without it, any web site that an operator visits could point its own name at
//! this listener and read the page (DNS rebinding).

use std::net::IpAddr;

use hyper::http::uri::Authority;

use crate::config::HttpConfig;

pub(super) struct AllowedHosts {
    names: Vec<String>,
    /// An address cannot be rebound, and a listener open to the network may be reached by many.
    any_address: bool,
}

impl AllowedHosts {
    pub(super) fn new(config: &HttpConfig) -> Self {
        let names =
            config.hosts.iter().map(String::as_str).chain(["localhost"]).map(canonical).collect();
        Self { names, any_address: !config.listen.ip().is_loopback() }
    }

    /// The port is not checked: tunnels and containers change it.
    pub(super) fn allow(&self, header: &str) -> bool {
        let Ok(authority) = header.parse::<Authority>() else { return false };
        let host = canonical(authority.host());
        let is_allowed_address =
            host.parse().is_ok_and(|address: IpAddr| self.any_address || address.is_loopback());
        !header.contains('@') && (is_allowed_address || self.names.contains(&host))
    }
}

fn canonical(host: &str) -> String {
    host.trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hosts(listen: &str) -> AllowedHosts {
        AllowedHosts::new(&HttpConfig {
            listen: listen.parse().unwrap(),
            hosts: vec!["Lab.example".into()],
        })
    }

    #[test]
    fn only_loopback_and_configured_names_pass() {
        let hosts = hosts("127.0.0.1:7948");
        for host in ["localhost", "LOCALHOST:80", "127.0.0.1:7948", "[::1]:1", "lab.example.:7948"]
        {
            assert!(hosts.allow(host), "{host}");
        }
        for host in [
            "",
            "other.example",
            "localhost.example",
            "127.0.0.1.example",
            "x@localhost",
            "192.0.2.1",
        ] {
            assert!(!hosts.allow(host), "{host}");
        }
    }

    #[test]
    fn an_open_listener_takes_any_address_but_no_more_names() {
        assert!(hosts("0.0.0.0:7948").allow("192.0.2.1:7948"));
        assert!(!hosts("0.0.0.0:7948").allow("other.example"));
    }
}

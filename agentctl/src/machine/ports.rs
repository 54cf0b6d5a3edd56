//! Ports on the loopback interface for a local cluster.

use std::fs;
use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::ops::Range;

use anyhow::ensure;
use rand::rngs::{StdRng, SysRng};
use rand::{RngExt, SeedableRng};

use crate::terminal::{bad_input, warn};

/// Above most services, and below the ports that systems hand to outgoing connections by default.
const USUAL: Range<u16> = 10_000..32_768;

/// `count` ports, from `base` upwards or else wherever they are free for both UDP and TCP.
pub(crate) fn choose(count: usize, base: Option<u16>) -> anyhow::Result<Vec<u16>> {
    let Some(base) = base else { return anywhere(count) };
    let ports: Vec<_> = (base..=u16::MAX).take(count).collect();
    if ports.len() < count {
        return Err(bad_input(format!("{count} ports from {base} pass 65535; lower --base-port")));
    }
    if let Some(busy) = ports.iter().find(|&&port| !is_free(port)) {
        warn(format_args!("port {busy} is in use; free it, or choose another --base-port"));
    }
    Ok(ports)
}

/// Nothing holds a port between `init` and `up`. One run from a random start is what two clusters
/// made at the same time are least likely to share.
fn anywhere(count: usize) -> anyhow::Result<Vec<u16>> {
    let ephemeral = ephemeral_ports().unwrap_or_default();
    let mut candidates: Vec<_> = USUAL.collect();
    if candidates.iter().filter(|port| !ephemeral.contains(port)).count() >= count {
        candidates.retain(|port| !ephemeral.contains(port));
    }
    let start = StdRng::try_from_rng(&mut SysRng)?.random_range(0..candidates.len());
    candidates.rotate_left(start);
    let ports: Vec<_> = candidates.into_iter().filter(|&port| is_free(port)).take(count).collect();
    ensure!(ports.len() == count, "cannot find {count} free ports on the loopback interface");
    Ok(ports)
}

fn ephemeral_ports() -> Option<Range<u16>> {
    let text = fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range").ok()?;
    let mut bounds = text.split_whitespace().map(str::parse::<u16>);
    Some(bounds.next()?.ok()?..bounds.next()?.ok()?.saturating_add(1))
}

fn is_free(port: u16) -> bool {
    let address = (Ipv4Addr::LOCALHOST, port);
    UdpSocket::bind(address).is_ok() && TcpListener::bind(address).is_ok()
}

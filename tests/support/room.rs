//! A server room: each host in a network namespace, on rack bridges that a core bridge joins.
//!
//! The bridges and the faults are in one more namespace. Needs root and nftables.

mod findings;
mod relay;
mod worker;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

pub use findings::{Seen, Wanted, Watch};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use relay::Relay;
pub use worker::Worker;

use super::{Cluster, Member, Namespace, eventually, require};

const STEADY_TESTS: u64 = 8;
const ETHERNET_MTU: u16 = 1500;
const ETHERNET_HEADER_BYTES: u64 = 14;

/// What a fault is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cable {
    /// From a host to its rack.
    Host(usize),
    /// From a rack to the core.
    Uplink(usize),
}

impl Cable {
    /// The end that is in the rack's bridge.
    fn port(self) -> String {
        match self {
            Self::Host(host) => format!("host{host}"),
            Self::Uplink(rack) => format!("uplink{rack}"),
        }
    }
}

/// Fields drop in order: what acts on the processes, the processes, then the bridges.
pub struct Room {
    workers: Vec<Worker>,
    relays: BTreeMap<Cable, Relay>,
    /// The rules of nftables that are in force: for packets into a bridge, and out of one.
    rules: [String; 2],
    pub cluster: Cluster,
    rack_of: Vec<usize>,
    mtu: u16,
    switches: Arc<Namespace>,
}

impl Room {
    /// A room, not yet started, with so many hosts in each rack. They ping, and are labelled.
    pub fn new(racks: &[usize]) -> Self {
        Self::with_mtu(racks, ETHERNET_MTU)
    }

    pub fn with_mtu(racks: &[usize], mtu: u16) -> Self {
        let rack_of: Vec<_> =
            racks.iter().enumerate().flat_map(|(rack, hosts)| vec![rack; *hosts]).collect();
        let line = |(host, rack)| format!("h{host:03} {} rack=r{rack}\n", Self::address(host));
        let hosts: String = rack_of.iter().enumerate().map(line).collect();
        let mut room = Self {
            workers: Vec::new(),
            relays: BTreeMap::new(),
            rules: Default::default(),
            cluster: Cluster::on_hosts(&hosts, &["--probe", "ping"]),
            rack_of,
            mtu,
            switches: Arc::new(Namespace::create()),
        };
        room.cluster.nodes.iter_mut().for_each(|node| node.host = Some(Namespace::create()));
        room.lay_cables(racks.len());
        room
    }

    /// From a range that is set aside for examples, and routed nowhere.
    pub fn address(host: usize) -> String {
        format!("192.0.2.{}", u8::try_from(host + 1).unwrap())
    }

    fn lay_cables(&self, racks: usize) {
        let mtu = self.mtu;
        let cable = |near: &str, far: &str, rack: usize| {
            format!("link add {near} mtu {mtu} type veth peer name {far} mtu {mtu}\n")
                + &plug(near, &format!("rack{rack}"))
        };
        let mut script = bridge("core");
        for rack in 0..racks {
            let far = format!("core{rack}");
            script += &bridge(&format!("rack{rack}"));
            script += &(cable(&Cable::Uplink(rack).port(), &far, rack) + &plug(&far, "core"));
        }
        for (host, rack) in self.rack_of.iter().enumerate() {
            let far = format!("eth0 netns {}", self.host(host).name());
            script += &cable(&Cable::Host(host).port(), &far, *rack);
        }
        self.switches.ip(&script);
        for host in self.cluster.everyone() {
            self.host(host).ip(&format!(
                "link set eth0 addrgenmode none\nlink set eth0 up\naddress add {}/24 dev eth0\n",
                Self::address(host)
            ));
        }
        await_forwarding(&self.switches);
    }

    pub fn node(&self, host: usize) -> &Member {
        &self.cluster.nodes[host]
    }

    pub fn host(&self, host: usize) -> &Namespace {
        self.node(host).host.as_ref().unwrap()
    }

    /// The hosts of `rack`.
    pub fn rack(&self, rack: usize) -> Vec<usize> {
        (0..self.rack_of.len()).filter(|host| self.rack_of[*host] == rack).collect()
    }

    pub fn running(&self) -> Vec<usize> {
        (0..self.rack_of.len()).filter(|host| self.node(*host).is_running()).collect()
    }

    /// Adds the keys in `text` to every host's `[probe]`.
    pub fn configure_probe(&self, text: &str) {
        let keys: toml::Table = text.parse().unwrap();
        for node in &self.cluster.nodes {
            node.edit_config(|config| config["probe"].as_table_mut().unwrap().extend(keys.clone()));
        }
    }

    pub fn started(mut self) -> Self {
        self.start(&self.cluster.everyone());
        self
    }

    /// Starts `hosts`, and waits until every running host has scored those that it tests. By then
    /// it knows their usual round-trip times.
    pub fn start(&mut self, hosts: &[usize]) {
        hosts.iter().for_each(|host| self.cluster.spawn(*host));
        let running = self.running();
        let tested = STEADY_TESTS.min(running.len() as u64 - 1);
        for host in running {
            eventually(|| {
                let verdict = self.node(host).status()?["classification"].take();
                require(verdict["given"].as_u64() >= Some(tested), verdict)
            });
        }
    }

    /// The hosts that `host` tests steadily, which are also those that test it.
    pub fn neighbours(&self, host: usize) -> Vec<usize> {
        let scores = self.node(host).json(&["score", "list"]);
        let is_scored = |other: &usize| {
            let mut rows = scores["scores"].as_array().unwrap().iter();
            rows.any(|row| row["to"] == self.node(*other).name)
        };
        self.cluster.all_but(&[host]).into_iter().filter(is_scored).collect()
    }

    /// Accepts TCP connections at `port` of `host`, until the result is dropped.
    pub fn serve(&self, host: usize, port: u16) -> Worker {
        let listener = self.host(host).enter(|| TcpListener::bind((Self::address(host), port)));
        let listener = listener.unwrap();
        listener.set_nonblocking(true).unwrap();
        Worker::spawn(move |orders| {
            while orders.go_on_after(Duration::from_millis(100)) {
                while listener.accept().is_ok() {}
            }
        })
    }

    /// The bytes that `host` has sent, with IP headers.
    pub fn sent_bytes(&self, host: usize) -> u64 {
        let sent = |unit| self.host(host).sent("eth0", unit);
        sent("bytes") - ETHERNET_HEADER_BYTES * sent("packets")
    }
}

/// The faults. Each lasts until [`Room::repair`].
impl Room {
    pub fn cut(&mut self, cable: Cable) {
        self.drop_both_ways(cable, "");
    }

    /// The host's packets get out, and none get in.
    pub fn deafen(&mut self, host: usize) {
        self.drop_packets(None, Some(format!("oifname {}", Cable::Host(host).port())));
    }

    /// Loses `percent` of the packets in each direction.
    pub fn lose(&mut self, cable: Cable, percent: f64) {
        self.drop_both_ways(cable, &dice(percent));
    }

    /// Loses `percent` of the packets that any host sends.
    pub fn lose_everywhere(&mut self, percent: f64) {
        self.drop_packets(Some(format!("iifname \"host*\" {}", dice(percent))), None);
    }

    /// Drops IP packets of more than `bytes`, and tells nobody.
    pub fn drop_larger(&mut self, cable: Cable, bytes: u16) {
        self.drop_both_ways(cable, &format!("ip length > {bytes}"));
    }

    /// Lets nothing pass between two hosts.
    pub fn part(&mut self, one: usize, other: usize) {
        let pair = format!("{{ {}, {} }}", Self::address(one), Self::address(other));
        self.drop_packets(Some(format!("ip saddr {pair} ip daddr {pair}")), None);
    }

    /// Adds `milliseconds` to each round trip, half in each direction.
    pub fn delay(&mut self, cable: Cable, milliseconds: u64) {
        let rack = match cable {
            Cable::Host(host) => self.rack_of[host],
            Cable::Uplink(rack) => rack,
        };
        let insert =
            || Relay::insert(&self.switches, cable.port(), format!("rack{rack}"), self.mtu);
        let relay = self.relays.entry(cable).or_insert_with(insert);
        relay.set_delay(Duration::from_millis(milliseconds) / 2);
    }

    /// Cuts the cable for `down` at the start of every `period`.
    pub fn flap(&mut self, cable: Cable, down: Duration, period: Duration) {
        let (switches, port) = (self.switches.clone(), cable.port());
        let cut = ["iifname", "oifname"].map(|way| format!("{way} {port} drop\n"));
        self.workers.push(Worker::alternate(down, period, move |is_down| {
            let rules = if is_down { &cut } else { &Default::default() };
            switches.nft(&table(&format!("flap_{port}"), rules));
        }));
    }

    /// Lets the host's daemon run for only a tenth of every `period`.
    pub fn starve(&mut self, host: usize, period: Duration) {
        let pid = Pid::from_raw(self.node(host).pid() as i32);
        self.workers.push(Worker::alternate(period * 9 / 10, period, move |is_stopped| {
            kill(pid, if is_stopped { Signal::SIGSTOP } else { Signal::SIGCONT }).unwrap();
        }));
    }

    /// The cables go dead together, so that no kernel is left to answer for a daemon.
    /// After the repair, the daemons have to be started again.
    pub fn lose_power(&mut self, hosts: &[usize]) {
        let ports: Vec<_> = hosts.iter().map(|host| Cable::Host(*host).port()).collect();
        let [from, to] =
            ["iifname", "oifname"].map(|way| format!("{way} {{ {} }}", ports.join(",")));
        self.drop_packets(Some(from), Some(to));
        hosts.iter().for_each(|host| _ = self.cluster.nodes[*host].stop(Signal::SIGKILL));
    }

    /// Ends every fault.
    pub fn repair(&mut self) {
        self.workers.clear();
        std::mem::take(&mut self.relays).into_values().for_each(|it| it.remove(&self.switches));
        self.rules = Default::default();
        self.drop_packets(None, None);
    }

    fn drop_both_ways(&mut self, cable: Cable, matching: &str) {
        let [from, to] =
            ["iifname", "oifname"].map(|way| format!("{way} {} {matching}", cable.port()));
        self.drop_packets(Some(from), Some(to));
    }

    fn drop_packets(&mut self, entering: Option<String>, leaving: Option<String>) {
        for (rules, matching) in self.rules.iter_mut().zip([entering, leaving]) {
            matching.iter().for_each(|matching| writeln!(rules, "{matching} drop").unwrap());
        }
        self.switches.nft(&table("faults", &self.rules));
    }
}

fn dice(percent: f64) -> String {
    format!("numgen random mod 100000 < {}", (percent * 1000.0).round())
}

/// A script that replaces the table `name`.
fn table(name: &str, [entering, leaving]: &[String; 2]) -> String {
    format!(
        "add table bridge {name}\nflush table bridge {name}\ntable bridge {name} {{\n\
         chain entering {{\ntype filter hook prerouting priority 0;\n{entering}}}\n\
         chain leaving {{\ntype filter hook postrouting priority 0;\n{leaving}}}\n}}\n"
    )
}

fn bridge(name: &str) -> String {
    format!(
        "link add {name} type bridge mcast_snooping 0\n\
         link set {name} addrgenmode none\nlink set {name} up\n"
    )
}

fn plug(port: &str, bridge: &str) -> String {
    format!("link set {port} addrgenmode none\nlink set {port} master {bridge} up\n")
}

/// The kernel may take a second to notice that a port has a carrier.
fn await_forwarding(switches: &Namespace) {
    eventually(|| {
        let ports = super::stdout(&switches.command("bridge").arg("link").output().unwrap());
        require(ports.lines().all(|port| port.contains("state forwarding")), &ports)
    });
}

//! From who is in a cluster and where it runs, to its folder.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use anyhow::ensure;
use daemon::config::{
    Address, Config, DEFAULT_HTTP_PORT, DEFAULT_PORT, DEFAULT_SOCKET, HttpConfig, LOCAL_SOCKET,
    MAX_SOCKET_PATH_BYTES, ProbeConfig,
};
use daemon::identity::Key;
use indicatif::{ProgressBar, ProgressIterator, ProgressStyle};
use infer::{Name, Settings};

use super::compose;
use super::folder::{Entry, HUBS, Instance, Kind, MANIFEST_FILE, Manifest, NODES_FOLDER, VERSION};
use super::hosts::OWN_GROUPS;
use super::roll::{self, SETTINGS_FILE};
use super::slug::{Purpose, slugs};
use crate::disk::ca::{CA_DAYS, CA_FOLDER, CaDir, NODE_DAYS};
use crate::disk::files::{self, NewFolder};
use crate::disk::{CONFIG_FILE, KEY_FILE, tls_files};
use crate::machine::{interrupt, ports};
use crate::terminal::bad_input;

const SCORES_FILE: &str = "scores.csv";
const INVENTORY_FILE: &str = "inventory.ini";
const SLUG_BYTES: std::ops::RangeInclusive<usize> = 8..=100;

/// A scorer and a scored node as indices into [`Plan::names`], and the raw score.
pub(crate) type Row = (u32, u32, f64);

/// A cluster to be.
#[derive(Debug, Default)]
pub(crate) struct Plan {
    pub(crate) names: Vec<Name>,
    /// Of each name, or empty if none has any.
    pub(crate) labels: Vec<BTreeMap<String, String>>,
    pub(crate) rows: Vec<Row>,
    pub(crate) model: Settings,
    pub(crate) probe: Option<ProbeConfig>,
    pub(crate) http: bool,
    pub(crate) kind: Kind,
    /// Where each name is dialled: its host, or a relay's port. If empty, addresses are chosen.
    pub(crate) addresses: Vec<Address>,
    pub(crate) base_port: Option<u16>,
    /// Of each name, as indices into `names`; or empty if anyone may talk to anyone.
    pub(crate) neighbours: Vec<BTreeSet<usize>>,
    pub(crate) patience_seconds: Option<f64>,
}

/// Where one node runs.
#[derive(Debug)]
struct Location {
    slug: String,
    /// What other nodes dial.
    address: Address,
    /// The port that it takes on this machine's loopback interface, if any.
    port: Option<u16>,
}

impl Plan {
    /// Writes the cluster's folder, whole or not at all.
    pub(crate) fn write(&self, folder: &Path) -> anyhow::Result<Vec<Instance>> {
        let root = NewFolder::vacant(folder)?;
        let places = self.places(&root)?;
        let staged = NewFolder::begin(&root)?;
        let ca = CaDir::create(&staged.path().join(CA_FOLDER), CA_DAYS)?;
        let mut nodes = Vec::new();
        let progress = ProgressBar::new(self.names.len() as u64)
            .with_style(ProgressStyle::with_template("{spinner} {pos} of {len} nodes written")?);
        for (index, rows) in self.rows_by_node().iter().enumerate().progress_with(progress) {
            ensure!(!interrupt::came(), "interrupted; nothing was written");
            let inside = Path::new(NODES_FOLDER).join(&places[index].slug);
            let mut config = self.config(index, &places)?;
            config.scores = (!rows.is_empty()).then(|| SCORES_FILE.into());
            self.write_node(&staged.path().join(&inside), &config, rows, &ca)?;
            nodes.push(self.describe(&root.join(&inside), &config, &places[index]));
        }
        self.write_index(staged.path(), &places)?;
        if self.names.is_empty() {
            fs::write(staged.path().join(SETTINGS_FILE), self.settings()?)?;
        }
        // Last, so that a run which is killed leaves no key that could admit anyone.
        ca.save_key()?;
        staged.commit()?;
        Ok(nodes)
    }

    fn places(&self, root: &Path) -> anyhow::Result<Vec<Location>> {
        let count = self.names.len();
        let takes_ports = self.kind == Kind::Local || self.kind == Kind::Compose && self.http;
        let ports = if takes_ports { ports::choose(count, self.base_port)? } else { Vec::new() };
        let place = |(index, slug): (usize, String)| {
            let address = match self.addresses.get(index) {
                Some(address) => address.clone(),
                None if self.kind == Kind::Local => loopback(ports[index]).try_into()?,
                None => slug.parse::<Address>()?.or_port(DEFAULT_PORT),
            };
            Ok(Location { slug, address, port: ports.get(index).copied() })
        };
        self.slugs(root)?.into_iter().enumerate().map(place).collect()
    }

    fn slugs(&self, root: &Path) -> anyhow::Result<Vec<String>> {
        let (shortest, longest) = SLUG_BYTES.into_inner();
        if self.kind == Kind::Compose {
            return Ok(slugs(&self.names, Purpose::Service));
        }
        if self.kind == Kind::Hosts {
            // A folder's name is its host's in the inventory, where it must be no group's.
            let groups = OWN_GROUPS.map(Name::new).into_iter().collect::<Result<Vec<_>, _>>()?;
            let names = [&groups[..], &self.names].concat();
            let mut slugs = slugs(&names, Purpose::Folder { max_bytes: longest });
            return Ok(slugs.split_off(groups.len()));
        }
        // A local node's socket lies in its folder, so long names give way to the limit on its path.
        let socket_bytes =
            |slug: &str| root.join(NODES_FOLDER).join(slug).join(LOCAL_SOCKET).as_os_str().len();
        let room = (MAX_SOCKET_PATH_BYTES + 1).saturating_sub(socket_bytes("x"));
        let slugs =
            slugs(&self.names, Purpose::Folder { max_bytes: room.clamp(shortest, longest) });
        match slugs.iter().map(|slug| socket_bytes(slug)).max() {
            Some(bytes) if bytes > MAX_SOCKET_PATH_BYTES => Err(bad_input(format!(
                "the path {} is too long: a control socket in it would take {bytes} bytes, and may \
                 take {MAX_SOCKET_PATH_BYTES}; choose a shorter path, such as /tmp/cluster",
                root.display()
            ))),
            _ => Ok(slugs),
        }
    }

    fn config(&self, index: usize, places: &[Location]) -> anyhow::Result<Config> {
        let Location { slug, address, port: own_port } = &places[index];
        let (host, port) = address.host_and_port();
        let mut config = Config::new(self.names[index].clone(), tls_files());
        let address_of = |node: usize| places[node].address.clone();
        match self.neighbours.get(index) {
            Some(nodes) => {
                config.gossip.neighbours = nodes.iter().copied().map(address_of).collect()
            }
            None => config.seeds = seeds(index, places.len()).map(address_of).collect(),
        }
        config.gossip.patience_seconds = self.patience_seconds;
        config.labels = self.labels.get(index).cloned().unwrap_or_default();
        config.model = self.model.clone();
        config.probe = self.probe.clone();
        let http = match self.kind {
            Kind::Local => {
                let port = own_port.unwrap_or(port);
                config.advertise = self.addresses.get(index).cloned();
                config.bind = loopback(port);
                HttpConfig { listen: loopback(port), hosts: Vec::new() }
            }
            Kind::Compose => {
                let listen = (Ipv4Addr::UNSPECIFIED, DEFAULT_HTTP_PORT).into();
                HttpConfig { listen, hosts: vec![slug.to_ascii_lowercase()] }
            }
            Kind::Hosts => {
                // Hosts on loopback addresses share a machine, and so cannot each have the wildcard.
                let ip = host.parse().ok().filter(IpAddr::is_loopback);
                config.bind = (ip.unwrap_or(config.bind.ip()), port).into();
                config.advertise = Some(address.clone());
                let listen = (ip.unwrap_or(Ipv4Addr::LOCALHOST.into()), port).into();
                HttpConfig { listen, hosts: Vec::new() }
            }
        };
        config.http = self.http.then_some(http);
        config.validate().map_err(bad_input)?;
        Ok(config)
    }

    /// What the hosts of a cluster that begins empty are to share.
    fn settings(&self) -> anyhow::Result<String> {
        let mut config = Config::new(Name::new("any")?, tls_files());
        config.bind.set_port(self.base_port.unwrap_or(DEFAULT_PORT));
        (config.model, config.probe) = (self.model.clone(), self.probe.clone());
        config.gossip.patience_seconds = self.patience_seconds;
        let listen = loopback(config.bind.port());
        config.http = self.http.then_some(HttpConfig { listen, hosts: Vec::new() });
        Ok(roll::shared(toml::to_string(&config)?.parse()?).to_string())
    }

    /// The rows that each node gave or received.
    fn rows_by_node(&self) -> Vec<Vec<Row>> {
        let mut by_node = vec![Vec::new(); self.names.len()];
        for &row in &self.rows {
            by_node[row.0 as usize].push(row);
            by_node[row.1 as usize].push(row);
        }
        by_node
    }

    fn write_node(
        &self,
        folder: &Path,
        config: &Config,
        rows: &[Row],
        ca: &CaDir,
    ) -> anyhow::Result<()> {
        let key = Key::generate()?;
        files::create_secret(&folder.join(KEY_FILE), &key.pem())?;
        ca.equip(folder, &config.name, &key, NODE_DAYS)?;
        if let Some(file) = &config.scores {
            let name = |index: u32| &self.names[index as usize];
            let mut text = Vec::new();
            let named = rows.iter().map(|&(from, to, value)| (name(from), name(to), value));
            scores::write_csv(&mut text, named)?;
            fs::write(folder.join(file), text)?;
        }
        Ok(fs::write(folder.join(CONFIG_FILE), toml::to_string(config)?)?)
    }

    fn write_index(&self, root: &Path, places: &[Location]) -> anyhow::Result<()> {
        if self.kind == Kind::Hosts {
            let line = |it: &Location| format!("{} ansible_host={}\n", it.slug, it.address.host());
            let hosts: String = places.iter().map(line).collect();
            fs::write(root.join(INVENTORY_FILE), format!("[agentd_nodes]\n{hosts}"))?;
        }
        if self.kind == Kind::Compose {
            let services: Vec<_> = places.iter().map(|it| (it.slug.as_str(), it.port)).collect();
            compose::write(root, &services)?;
        }
        let entry =
            |(name, at): (&Name, &Location)| Entry { name: name.clone(), folder: at.slug.clone() };
        let nodes = self.names.iter().zip(places).map(entry).collect();
        let manifest = Manifest { version: VERSION, kind: self.kind, nodes };
        fs::write(root.join(MANIFEST_FILE), serde_json::to_string_pretty(&manifest)? + "\n")?;
        // Keys must not reach a repository by way of `git add -A`.
        Ok(fs::write(root.join(".gitignore"), "*.key\n")?)
    }

    fn describe(&self, folder: &Path, config: &Config, place: &Location) -> Instance {
        let mut node = Instance::new(folder, config);
        if self.kind == Kind::Compose {
            // A container's page is published on a port of this machine.
            node.http = place.port.map(|port| format!("http://127.0.0.1:{port}"));
            (node.address, node.socket) = (place.address.to_string(), DEFAULT_SOCKET.into());
        }
        node
    }
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// The first few nodes make joining quick. Neighbours on a ring join the rest without them.
fn seeds(node: usize, count: usize) -> impl Iterator<Item = usize> {
    let neighbours = [(node + count - 1) % count, (node + 1) % count];
    let seeds: BTreeSet<_> = (0..HUBS.min(count)).chain(neighbours).collect();
    seeds.into_iter().filter(move |&seed| seed != node)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_node_has_seeds_unless_it_is_alone() {
        let of = |node, count| seeds(node, count).collect::<Vec<_>>();
        assert!(of(0, 1).is_empty());
        assert_eq!((of(0, 2), of(1, 2)), (vec![1], vec![0]));
        assert_eq!((of(0, 9), of(6, 9)), (vec![1, 2, 8], vec![0, 1, 2, 5, 7]));
    }
}

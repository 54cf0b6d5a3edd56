//! `agentctl enroll`: from a token to a node's folder. The key is made here, and never leaves.

pub(crate) mod channel;
pub(crate) mod token;

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use daemon::config::{Address, Config, SYSTEM_FOLDER, check_labels};
use daemon::identity::{Credentials, Key, date};
use infer::Name;
use nix::unistd::{User, geteuid};
use serde_json::json;

use self::channel::{Application, Channel, Grant, Greeting, Offer};
use self::token::Token;
use crate::client::{Client, Foreign};
use crate::disk::files::{self, NewFolder};
use crate::disk::{CA_FILE, CERT_FILE, CONFIG_FILE, CRL_FILE, KEY_FILE, config_of};
use crate::machine::{host_name, ports};
use crate::terminal::{Printer, bad_input, note, warn};

/// Whom the package runs the daemon as.
const DAEMON_USER: &str = "agentd";

#[derive(Debug, Args)]
pub(crate) struct EnrollArgs {
    /// The node's folder. If a node is there already, only its certificate is renewed
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The node's name [default: the one invited, or this host's]
    #[arg(long, allow_hyphen_values = true)]
    name: Option<Name>,
    /// A group that the host is in, such as rack=r2; may be repeated
    #[arg(long = "label", value_name = "KEY=VALUE", value_parser = label)]
    labels: Vec<(String, String)>,
    /// The UDP address for the node [default: every interface, on the cluster's port]
    #[arg(long, value_name = "IP:PORT")]
    bind: Option<SocketAddr>,
    /// Where peers reach the node [default: the address that they see]
    #[arg(long, value_name = "HOST[:PORT]")]
    advertise: Option<Address>,
}

fn label(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write KEY=VALUE")?;
    Ok((key.trim().into(), value.trim().into()))
}

pub(crate) fn run(args: &EnrollArgs, output: Printer) -> anyhow::Result<()> {
    let labels = BTreeMap::from_iter(args.labels.clone());
    check_labels(&labels).map_err(|error| bad_input(error.cause))?;
    let is_typed = io::stdin().is_terminal();
    if is_typed {
        note("Paste the token from `agentctl cluster invite`:");
    }
    let token = Token::read(io::stdin().lock(), is_typed)?;
    let path = args.out.join(CONFIG_FILE);
    let is_renewal = path.exists();
    if is_renewal { args.renew(&token) } else { args.enrol(&token, labels) }?;

    let config = Config::load(&path)?;
    let expires_at = Credentials::load(&config.tls, &config.name)?.expires_at();
    let document = json!({
        "name": config.name, "config": std::path::absolute(&path)?, "socket": config.socket,
        "seeds": config.seeds, "expires_at": expires_at, "renewed": is_renewal,
    });
    let done = if is_renewal { "Renewed" } else { "Enrolled" };
    let (name, out, until) = (&config.name, args.out.display(), date(expires_at));
    output.print(&document, &format!("{done} \"{name}\" in {out}, until {until}."))?;
    let client = Client::new(&config.socket);
    if !is_renewal && !is_system_folder(&args.out) {
        note(format_args!("Start it with: agentd --config {}", path.display()));
    } else if is_renewal && client.status().map_or_else(|it| it.is::<Foreign>(), |_| true) {
        let reloaded = client.order("reload");
        reloaded.context("the certificate is renewed, but the running node did not reload")?;
    }
    Ok(())
}

fn greet(token: &Token) -> anyhow::Result<(Channel, Offer, SocketAddr)> {
    let (mut channel, signer) = Channel::connect(token)?;
    let offer = channel.ask(&Greeting { secret: token.secret() })?;
    Ok((channel, offer, signer))
}

fn apply(channel: &mut Channel, config: &Config, key: &Key) -> anyhow::Result<Grant> {
    let address = config.advertise.clone().or(config.bind.try_into().ok());
    let request = key.request(&config.name)?;
    channel.ask(&Application { request, address, port: config.bind.port() })
}

impl EnrollArgs {
    /// All that can fail here is tried before the token is used.
    fn enrol(&self, token: &Token, labels: BTreeMap<String, String>) -> anyhow::Result<()> {
        let root = NewFolder::vacant(&self.out)?;
        let (mut channel, offer, signer) = greet(token)?;
        let name = match self.name.clone().or(offer.name) {
            Some(name) => name,
            None => Name::new(&host_name()?).map_err(|_| bad_input("give the node a --name"))?,
        };
        let mut config = config_of(&offer.settings.parse()?, name).map_err(|cause| {
            bad_input(format!("this agentctl cannot use the cluster's settings: {cause}"))
        })?;
        config.labels.extend(labels);
        self.place(&mut config, signer)?;
        let socket = root.join(&config.socket);
        Config { socket, ..config.clone() }.validate().map_err(bad_input)?;

        let (staged, key) = (NewFolder::begin(&root)?, Key::generate()?);
        let file = |name| staged.path().join(name);
        files::create_secret(&file(KEY_FILE), &key.pem())?;
        files::replace(&file(CA_FILE), &offer.ca)?;
        files::replace(&file(CRL_FILE), &offer.crl)?;
        let Grant { certificate, seeds } = apply(&mut channel, &config, &key)?;
        config.seeds.extend(seeds);
        files::replace(&file(CERT_FILE), &certificate)?;
        files::replace(&file(CONFIG_FILE), &toml::to_string(&config)?)?;
        staged.commit()?;
        give_to_daemon(&root)
    }

    /// Chooses where the node listens, and with it where its page does.
    fn place(&self, config: &mut Config, signer: SocketAddr) -> anyhow::Result<()> {
        let free_port = || anyhow::Ok(ports::choose(1, None)?[0]);
        let usual = config.bind.port();
        // The settings may be those of a host that listens on one address.
        let mut bind = SocketAddr::new(Ipv6Addr::UNSPECIFIED.into(), usual);
        if let Some(chosen) = self.bind {
            bind = chosen;
        } else if signer.ip().is_loopback() && !is_system_folder(&self.out) {
            // A cluster on one machine, whose other nodes may not be running to show their ports.
            bind = (Ipv4Addr::LOCALHOST, free_port()?).into();
        } else if UdpSocket::bind((Ipv4Addr::UNSPECIFIED, bind.port()))
            .is_err_and(|it| it.kind() == io::ErrorKind::AddrInUse)
        {
            bind.set_port(free_port()?);
            warn(format_args!("UDP port {usual} is in use, so the node takes {}", bind.port()));
        }
        (config.bind, config.advertise) = (bind, self.advertise.clone());
        if let Some(http) = config.http.as_mut().filter(|_| bind.port() != usual) {
            http.listen.set_port(bind.port());
        }
        Ok(())
    }

    fn renew(&self, token: &Token) -> anyhow::Result<()> {
        let (config, out) =
            (Config::load(&self.out.join(CONFIG_FILE)).map_err(bad_input)?, self.out.display());
        let has_changes = self.name.as_ref().is_some_and(|name| *name != config.name)
            || self.labels.iter().any(|(key, value)| config.labels.get(key) != Some(value))
            || self.bind.is_some_and(|bind| bind != config.bind)
            || self.advertise.is_some() && self.advertise != config.advertise;
        if has_changes {
            return Err(bad_input(format!(
                "{out} already holds the node \"{}\", of which only the certificate can be renewed; \
                 edit its {CONFIG_FILE}, or choose another folder",
                config.name
            )));
        }
        let key = Key::read(&config.tls.key).map_err(bad_input)?;
        let trusted = fs::read_to_string(&config.tls.ca);
        if !token.ca.is_in(&trusted.with_context(|| config.tls.ca.display().to_string())?) {
            return Err(bad_input(format!(
                "{out} already holds a node of another cluster; empty it, or choose another folder"
            )));
        }
        let (mut channel, ..) = greet(token)?;
        let Grant { certificate, .. } = apply(&mut channel, &config, &key)?;
        files::replace(&config.tls.cert, &certificate)?;
        // A certificate is public, and the daemon may be another user, whatever the umask.
        Ok(fs::set_permissions(&config.tls.cert, Permissions::from_mode(0o644))?)
    }
}

fn is_system_folder(folder: &Path) -> bool {
    std::path::absolute(folder).is_ok_and(|it| it == Path::new(SYSTEM_FOLDER))
}

/// Lets the packaged daemon read what root has written for it.
fn give_to_daemon(folder: &Path) -> anyhow::Result<()> {
    let user = User::from_name(DAEMON_USER).ok().flatten();
    let Some(user) = user.filter(|_| geteuid().is_root() && is_system_folder(folder)) else {
        return Ok(());
    };
    let files = [CA_FILE, CRL_FILE, CERT_FILE, CONFIG_FILE, KEY_FILE].map(|it| folder.join(it));
    for path in files.iter().map(PathBuf::as_path).chain([folder]) {
        let is_key = path.ends_with(KEY_FILE);
        let usual = if path == folder { 0o750 } else { 0o640 };
        chown(path, is_key.then_some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        fs::set_permissions(path, Permissions::from_mode(if is_key { 0o600 } else { usual }))?;
    }
    Ok(())
}

//! `agentctl cluster invite`: the signer's side of [enrolment](crate::enroll).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use clap::{Args, value_parser};
use daemon::config::{Address, SYSTEM_FOLDER};
use daemon::identity::{SigningRequest, in_days};
use infer::{Name, printable};
use serde_json::json;

use super::folder::ClusterDir;
use crate::disk::ca::{CaDir, MAX_DAYS, NODE_DAYS};
use crate::disk::{CA_FILE, CRL_FILE};
use crate::enroll::channel::{Application, Channel, Grant, Greeting, Offer};
use crate::enroll::token::Token;
use crate::machine::host_name;
use crate::terminal::{Printer, bad_input, note, warn};

/// How soon the end of the invitation is noticed.
const POLL: Duration = Duration::from_millis(20);
/// Further callers wait in the kernel's queue.
const MOST_CALLERS: usize = 128;
const WEEK_MINUTES: f64 = 7.0 * 24.0 * 60.0;
/// A new host would get the first node's neighbours, and be nobody's.
const ONLY_RENEWALS: &str = "this cluster's nodes have fixed neighbours, so a token only renews \
    certificates; add a host with `agentctl cert issue`, and edit `gossip.neighbours` on it and on \
    those that are to push to it";

#[derive(Debug, Args)]
pub(crate) struct InviteArgs {
    /// The cluster's folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The only name that may enrol [default: any that is free]
    #[arg(allow_negative_numbers = true)]
    name: Option<Name>,
    /// The TCP address to serve the token on
    #[arg(long, value_name = "HOST:PORT")]
    listen: String,
    /// Where hosts reach that, if it is a wildcard or behind NAT
    #[arg(long, value_name = "HOST[:PORT]")]
    advertise: Option<Address>,
    /// How many times the token works
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    count: u32,
    /// How long it lasts
    #[arg(long, value_name = "M", default_value = "30", value_parser = minutes)]
    minutes: Duration,
    /// How long the certificates last
    #[arg(long, default_value_t = NODE_DAYS, value_parser = value_parser!(i32).range(1..=MAX_DAYS))]
    days: i32,
}

fn minutes(text: &str) -> Result<Duration, String> {
    let minutes = text.trim().parse().ok().filter(|it| *it > 0.0 && *it <= WEEK_MINUTES);
    let minutes: f64 = minutes.ok_or(format!("not a number above 0 and up to {WEEK_MINUTES}"))?;
    Ok(Duration::from_secs_f64(60.0 * minutes))
}

struct Invitation<'a> {
    args: &'a InviteArgs,
    cluster: ClusterDir,
    store: CaDir,
    settings: toml::Table,
    token: Token,
    deadline: Instant,
    used: AtomicU32,
    /// Held from judging an application to counting it.
    signing: Mutex<()>,
}

pub(super) fn run(args: &InviteArgs, output: Printer) -> anyhow::Result<()> {
    if args.name.is_some() && args.count > 1 {
        return Err(bad_input("one name is one host; leave out the name or --count"));
    }
    let (cluster, store) = (ClusterDir::open(&args.folder)?, CaDir::open(&args.folder)?);
    let settings = cluster.settings()?;
    if has_neighbours(&settings) {
        warn(ONLY_RENEWALS);
    }
    let (listener, address) = args.listen()?;
    let token = Token::new(address, store.authority.fingerprint(), args.minutes)?;
    let (deadline, used, signing) = (Instant::now() + args.minutes, 0.into(), Mutex::default());
    let invitation = Invitation { args, cluster, store, settings, token, deadline, used, signing };

    let text = invitation.token.to_string();
    output.print(&json!({ "token": text }), &text)?;
    note(format_args!(
        "\nWith the package installed, run this on {} within {} minutes:\n\n  \
         echo {text} | sudo agentctl enroll --out {SYSTEM_FOLDER} && sudo systemctl start agentd\n\n\
         Waiting at TCP {}.",
        if args.count == 1 { "the host".into() } else { format!("up to {} hosts", args.count) },
        args.minutes.as_secs_f64() / 60.0,
        invitation.token.address,
    ));
    invitation.serve(&listener)?;
    let used = invitation.used.into_inner();
    ensure!(used > 0, "the token expired unused");
    note(match used == args.count {
        true => "The token is used up.".into(),
        false => format!("The token has expired, after {used} of {} uses.", args.count),
    });
    Ok(())
}

fn has_neighbours(settings: &toml::Table) -> bool {
    let neighbours = settings.get("gossip").and_then(|it| it.get("neighbours")?.as_array());
    neighbours.is_some_and(|it| !it.is_empty())
}

impl InviteArgs {
    /// The listener, and where hosts are to look for it.
    fn listen(&self) -> anyhow::Result<(TcpListener, Address)> {
        let cannot = |error| anyhow!("cannot listen on TCP {}: {error}", self.listen);
        let (listener, name) = match self.listen.parse::<SocketAddr>() {
            Ok(address) => (TcpListener::bind(address).map_err(cannot)?, None),
            Err(_) => {
                let name: Address = self.listen.parse().map_err(bad_input)?;
                let port = name.port().ok_or_else(|| bad_input("--listen needs HOST:PORT"))?;
                let bound = match name.host() {
                    "localhost" => TcpListener::bind(name.host_and_port()),
                    // Many systems give their own name a loopback address, which no host can dial.
                    _ => TcpListener::bind((Ipv6Addr::UNSPECIFIED, port))
                        .or_else(|_| TcpListener::bind((Ipv4Addr::UNSPECIFIED, port))),
                };
                (bound.map_err(cannot)?, Some(name))
            }
        };
        let local = listener.local_addr()?;
        let address = match self.advertise.clone().or(name).or(local.try_into().ok()) {
            Some(address) => address,
            None => {
                host_name()?.parse().map_err(|_| bad_input("a wildcard needs --advertise here"))?
            }
        };
        listener.set_nonblocking(true)?;
        Ok((listener, address.or_port(local.port())))
    }
}

impl Invitation<'_> {
    fn check_open(&self) -> anyhow::Result<()> {
        ensure!(self.used.load(Ordering::SeqCst) < self.args.count, "the token is used up");
        ensure!(Instant::now() < self.deadline, "the token has expired");
        Ok(())
    }

    fn serve(&self, listener: &TcpListener) -> anyhow::Result<()> {
        let tls = Arc::new(self.store.authority.server_config()?);
        thread::scope(|threads| {
            let mut callers: Vec<(thread::ScopedJoinHandle<()>, TcpStream)> = Vec::new();
            while self.check_open().is_ok() {
                callers.retain(|(thread, _)| !thread.is_finished());
                let accepted = (callers.len() < MOST_CALLERS).then(|| listener.accept().ok());
                let Some((stream, peer)) = accepted.flatten() else {
                    thread::sleep(POLL);
                    continue;
                };
                let Ok(copy) = stream.try_clone() else { continue };
                let tls = tls.clone();
                let attend = move || {
                    let peer = peer.ip().to_canonical();
                    let channel = Channel::accept(stream, tls);
                    match channel.map_err(Into::into).and_then(|it| self.attend(it, peer)) {
                        Ok(news) => note(news),
                        Err(error) => warn(printable(&format!("{peer}: {error:#}"))),
                    }
                };
                callers.push((threads.spawn(attend), copy));
            }
            // Answers still go out, but nobody is waited for.
            callers.iter().for_each(|(_, stream)| _ = stream.shutdown(Shutdown::Read));
        });
        Ok(())
    }

    /// Takes one caller through enrolment, and says what came of it.
    fn attend(&self, mut channel: Channel, peer: IpAddr) -> anyhow::Result<String> {
        let greeting = channel.receive().context("it did not present a token")?;
        channel.answer(self.offer(&greeting))?;
        let application = channel.receive().context("it did not ask for a certificate")?;
        let (grant, news) = match self.grant(&application, peer) {
            Ok((grant, news)) => (Ok(grant), news),
            Err(refusal) => (Err(refusal), String::new()),
        };
        channel.answer(grant).map(|()| news)
    }

    fn offer(&self, greeting: &Greeting) -> anyhow::Result<Offer> {
        ensure!(
            self.token.has_secret(&greeting.secret),
            "this is not the token that is being served; it may be an earlier one"
        );
        self.check_open()?;
        Ok(Offer {
            name: self.args.name.clone(),
            settings: self.settings.to_string(),
            ca: self.store.read(CA_FILE)?,
            crl: self.store.read(CRL_FILE)?,
        })
    }

    fn grant(&self, application: &Application, peer: IpAddr) -> anyhow::Result<(Grant, String)> {
        let request = SigningRequest::parse(application.request.as_bytes())
            .context("the request is damaged")?;
        let name = request.name();
        if let Some(invited) = self.args.name.as_ref().filter(|invited| *invited != name) {
            bail!("the token is for \"{invited}\", not \"{name}\"");
        }
        let _turn = (self.signing.lock(), self.store.lock()?);
        self.check_open()?;
        let (mut valid, revoked) = (self.store.issued()?, self.store.revoked()?);
        let mut same_key = Vec::new();
        for earlier in valid.iter().filter(|it| it.name == *name) {
            let has_key = request.has_key_of(&self.store.record_of(&earlier.serial))?;
            same_key.extend(has_key.then(|| revoked.contains(&earlier.serial)));
        }
        valid.retain(|it| !revoked.contains(&it.serial) && it.expires_at > in_days(0));
        let is_renewal = same_key.contains(&false);
        ensure!(is_renewal || !has_neighbours(&self.settings), ONLY_RENEWALS);
        ensure!(
            is_renewal || same_key.is_empty(),
            "the key of \"{name}\" is revoked; enrol into an empty folder"
        );
        ensure!(
            is_renewal || valid.iter().all(|it| it.name != *name),
            "the name \"{name}\" is in use; choose another with --name, or free it where the CA is, \
             with `agentctl cert revoke {name} --ca {}`",
            self.args.folder.display()
        );

        // Chosen under the lock, so that of two hosts that come at once, one learns of the other.
        let seeds =
            self.cluster.seeds(|it| it != name && valid.iter().any(|valid| valid.name == *it))?;
        let news = match is_renewal {
            true => format!("Renewed \"{name}\"."),
            false => {
                let seen = SocketAddr::new(peer, application.port).try_into()?;
                let address =
                    application.address.clone().map_or(seen, |it| it.or_port(application.port));
                self.cluster.note_enrolled(name.clone(), address.clone())?;
                format!("Enrolled \"{name}\" at {address}.")
            }
        };
        let certificate = self.store.sign(&request, self.args.days)?;
        self.used.fetch_add(1, Ordering::SeqCst);
        Ok((Grant { certificate, seeds }, news))
    }
}

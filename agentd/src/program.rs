//! The `agentd` program: from a configuration file to a running node, and back out.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use clap::Parser;
use infer::Method;
use proto::wire::Parting;
use proto::{Edit, Memory, Node, Setup, Time};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::{Level, info};

use crate::api::{Api, ControlSocket};
use crate::config::Config;
use crate::driver::{Handle, LOSSLESS, advertised};
use crate::hook::Hook;
use crate::identity::Credentials;
use crate::state::store::{STATEMENTS, Store, StoreError, Stored};
use crate::system::{panic, stderr};
use crate::{http, inputs, log, probes, quic};

/// More than the generations that one run goes through by denying that it is down.
const GENERATION_STEP: u64 = 1024;

/// One node of a network that works out what state each of its members is in.
///
/// It runs in the foreground and logs to standard error. The node holds the scores that it gave and
/// received, from a file or from probing its peers. It finds the other members through its seeds,
/// fits a model with them by gossip, and gives its verdicts to agentctl on a Unix socket.
///
/// All peer traffic is QUIC on one UDP port, 7947 by default. Only holders of a certificate from the
/// cluster's CA are admitted.
#[derive(Debug, Parser)]
#[command(name = "agentd", version)]
pub struct Arguments {
    /// The node's configuration
    #[arg(long, value_name = "FILE", default_value = "/etc/agentd/agentd.toml")]
    config: PathBuf,
    /// Validate the configuration, scores, keys and stored state, and exit
    #[arg(long)]
    check: bool,
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, env = "AGENTD_LOG", value_name = "LEVEL", default_value = "info")]
    log: Level,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    /// One of the node's files is at fault.
    #[error("{0}")]
    BadInput(String),
    /// The machine would not provide something.
    #[error("{0}")]
    System(String),
}

fn bad_input(cause: impl ToString) -> Failure {
    Failure::BadInput(cause.to_string())
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::System(error.to_string())
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Io { .. } | StoreError::Locked(_) => Self::System(error.to_string()),
            _ => bad_input(error),
        }
    }
}

/// Runs the `agentd` program.
pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    panic::exit_on_panic();
    let logger = tracing_subscriber::fmt().with_writer(|| stderr::Lossy).with_target(false);
    logger.with_max_level(arguments.log).log_internal_errors(false).init();
    let status = execute(&arguments).err().map_or(0, |failure| {
        stderr::enqueue(format!("error: {failure}\n").into());
        if matches!(failure, Failure::BadInput(_)) { 2 } else { 1 }
    });
    stderr::flush();
    ExitCode::from(status)
}

fn execute(arguments: &Arguments) -> Result<(), Failure> {
    let config = Config::load(&arguments.config).map_err(bad_input)?;
    let method = Arc::new(config.method().map_err(bad_input)?);
    if arguments.check {
        check(&config, &method)?;
        // On a terminal, the verdict should follow what the check has logged.
        stderr::flush();
        println!("{}: node \"{}\" is ready to start", arguments.config.display(), config.name);
        return Ok(());
    }
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().thread_keep_alive(Duration::from_secs(2)).build()?;
    let outcome = runtime.block_on(serve(config, method));
    // A DNS lookup cannot be cancelled, and is not worth waiting for.
    runtime.shutdown_timeout(Duration::from_millis(100));
    outcome
}

fn check(config: &Config, method: &Arc<Method>) -> Result<(), Failure> {
    let (credentials, scores) = inputs::read(config, method).map_err(bad_input)?;
    let stored = Stored::read(&config.state, &config.name)?;
    let node = new_node(config, method, &credentials, config.bind, stored)?;
    let refused = |why| bad_input(format!("{}: the certificate {why}", config.tls.cert.display()));
    credentials.verify_own().map_err(refused)?;
    node.ledger().stage(Edit::File(scores)).map(drop).map_err(bad_input)
}

async fn serve(config: Config, method: Arc<Method>) -> Result<(), Failure> {
    // First, so that a signal during the start is not fatal.
    let terminate = signal(SignalKind::terminate())?;
    let interrupt = signal(SignalKind::interrupt())?;
    let hang_up = signal(SignalKind::hangup())?;

    let (api, control) = start(&config, method).await?;
    let handle = api.node.clone();
    let log = tokio::spawn(log::write(handle.subscribe(LOSSLESS)));
    tokio::spawn(reload_on(hang_up, handle.clone()));
    if let Config { hook: Some(config), name: observer, socket, .. } = config {
        let hook = Hook { handle: handle.clone(), observer, socket, config };
        tokio::spawn(hook.serve(handle.subscribe(LOSSLESS)));
    }
    #[cfg(target_os = "linux")]
    if std::process::id() == 1 {
        tokio::spawn(crate::system::subprocess::reap_orphans(signal(SignalKind::child())?));
    }
    tell_systemd(NotifyState::Ready);
    tokio::select! {
        () = handle.run() => {}
        () = control.serve(api) => {}
        () = part_on(terminate, &handle) => {}
        () = part_on(interrupt, &handle) => {}
    }
    info!("leaving the cluster");
    tell_systemd(NotifyState::Stopping);
    handle.shut_down().await;
    let _ = log.await;
    Ok(())
}

/// Sending waits while systemd's queue is full, so another thread does it. Without systemd there is
/// nobody to tell.
fn tell_systemd(state: NotifyState<'static>) {
    tokio::task::spawn_blocking(move || sd_notify::notify(&[state]));
}

/// The node runs on until its peers have its last report.
async fn part_on(mut signal: Signal, handle: &Handle) {
    while signal.recv().await.is_some() {
        handle.with(|node, now| node.part(now, Parting::ForNow));
    }
}

async fn reload_on(mut hang_up: Signal, handle: Handle) {
    while hang_up.recv().await.is_some() {
        // The outcome goes to the log and to `status`.
        let _ = handle.reload().await;
    }
}

async fn start(config: &Config, method: Arc<Method>) -> Result<(Arc<Api>, ControlSocket), Failure> {
    let (credentials, scores) = inputs::read(config, &method).map_err(bad_input)?;
    let store = Store::lock(&config.state, &config.name)?;
    let mut stored = Stored::read(&config.state, &config.name)?;
    let socket = quic::bind(config.bind).map_err(|error| cannot_bind(config.bind, &error))?;
    let local = socket.local_addr()?;
    let address = advertised(config, local).await.map_err(bad_input)?;

    let (on_disk, observations) =
        (stored.statements.clone(), std::mem::take(&mut stored.observations));
    let mut node = new_node(config, &method, &credentials, address, stored)?;
    let staged = node.ledger().stage(Edit::File(scores)).map_err(bad_input)?;
    if on_disk.as_ref() != Some(staged.statements()) {
        store.save(STATEMENTS, staged.statements())?;
    }
    node.commit(Time::ZERO, staged);

    let control = ControlSocket::bind(&config.socket).map_err(|error| {
        let path = config.socket.display();
        Failure::System(format!("{path}: cannot open the control socket: {error}"))
    })?;
    let listener = config.http.as_ref().map(http::bind).transpose()?;
    info!("node \"{}\" listens on UDP {local} and runs {}", config.name, method.describe());
    let socket = quic::PaddedSocket::new(socket)?;
    let handle = Handle::new(
        config.clone(),
        method.clone(),
        node,
        socket,
        credentials,
        store,
        observations,
    )?;
    let api = Api::new(handle);
    if let Some((listener, config)) = listener.zip(config.http.clone()) {
        tokio::spawn(http::serve(listener, config, api.clone(), method));
    }
    Ok((api, control))
}

fn cannot_bind(address: SocketAddr, error: &io::Error) -> Failure {
    let advice = match error.kind() {
        io::ErrorKind::AddrInUse => {
            "stop the program that has the port, or choose another with `bind`"
        }
        _ => "set `bind` to an address of this machine, with a port that this user may open",
    };
    Failure::System(format!("cannot listen on UDP {address}: {error}; {advice}"))
}

/// Also has `credentials` heed the revocation lists that were stored.
fn new_node(
    config: &Config,
    method: &Arc<Method>,
    credentials: &Credentials,
    address: SocketAddr,
    stored: Stored,
) -> Result<Node, Failure> {
    stored.revocations.iter().for_each(|list| _ = credentials.trust.adopt(list));
    // The clock orders two starts even if the state was lost; the state, even if the clock is wrong.
    let clock = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64);
    let generation = clock.max(stored.memory.generation.wrapping_add(GENERATION_STEP));
    Ok(Node::new(Setup {
        name: config.name.clone(),
        keys: credentials.keys(),
        method: method.clone(),
        address,
        seeds: config.seeds.iter().map(ToString::to_string).collect(),
        neighbours: config.gossip.neighbours.iter().map(ToString::to_string).collect(),
        patience: config.patience(),
        timers: config.timers().map_err(bad_input)?,
        probing: probes::plan(config),
        missing_after: config.missing_after(),
        forget_after: config.forget_after(),
        usual_times: stored.usual_times,
        level_counts: stored.level_counts,
        statements: stored.statements.unwrap_or_default(),
        memory: Memory { generation, ..stored.memory },
        seed: crate::random(),
    }))
}

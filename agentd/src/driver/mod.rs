//! Drives a [`Node`] with real time and real connections.
//!
//! The node sits behind a mutex that is never held across an `await`. Every task, be it a link's,
//! a control client's or the timer's, reaches it through [`Handle::with`], which also carries out
//! whatever the node then asks for. All of it runs on one thread; disks and DNS get their own.

mod addresses;
mod certificates;
mod events;
mod link;
mod recording;
mod requests;
mod saving;
mod scoring;
mod sizes;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use infer::{Method, Name};
use proto::control::{Round, Survey, Traffic};
use proto::event::Event;
use proto::probing::{Trial, UsualTimes};
use proto::{Accounts, AuditId, LinkId, Memory, Node, Observations, Output, SurveyId, Time};
use quinn::{ClientConfig, Endpoint};
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout, timeout_at};
use tracing::warn;

pub(crate) use self::addresses::advertised;
use self::events::Readers;
pub(crate) use self::events::{CLIENT_BACKLOG, EventStream, LOSSLESS, Stream};
use self::link::LinkTask;
use self::recording::Recorder;
use self::scoring::Scorer;
use crate::config::Config;
use crate::identity::Credentials;
use crate::probes::{Probes, Reading};
use crate::quic::{self, PaddedSocket, Zone};
use crate::state::store::Store;
use crate::system::run_queue::RunQueue;

/// How long a goodbye is given to get out.
const GOODBYE: Duration = Duration::from_millis(250);

/// Why an order was not carried out. Nothing has changed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum OrderError {
    /// The order, or a file that it names, is at fault.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Failed(String),
    #[error("the node is stopping")]
    Stopping,
}

/// The way to a running node. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Handle(Arc<Shared>);

struct Shared {
    config: Config,
    method: Arc<Method>,
    socket: Arc<PaddedSocket>,
    endpoint: Endpoint,
    local: SocketAddr,
    probes: Option<Probes>,
    store: Store,
    started: Instant,
    core: Mutex<Core>,
    scorer: Scorer,
    /// The memory that is on disk. Held while it is being replaced.
    saved: Mutex<Option<Memory>>,
    /// Likewise, the usual round-trip times.
    saved_times: Mutex<UsualTimes>,
    /// And the revocation lists.
    saved_lists: Mutex<Vec<Vec<u8>>>,
    lists_changed: Notify,
    recorder: Recorder,
    lane_opened: Notify,
    timer_moved: Notify,
    memory_changed: Notify,
    leaving: Notify,
}

struct Core {
    node: Node,
    links: HashMap<LinkId, LinkTask>,
    credentials: Credentials,
    dialling: ClientConfig,
    zone: Zone,
    /// When the timer will next call the node.
    timer: Time,
    /// Of the links that have ended.
    past_traffic: Traffic,
    surveys: HashMap<SurveyId, oneshot::Sender<Survey>>,
    audits: HashMap<AuditId, oneshot::Sender<Accounts>>,
    joins: HashMap<LinkId, oneshot::Sender<Result<Name, String>>>,
    readers: Readers<Event>,
    tracers: Readers<Round>,
    /// What is wrong outside the node, by subject.
    troubles: BTreeMap<&'static str, String>,
}

impl Handle {
    pub(crate) fn new(
        config: Config,
        method: Arc<Method>,
        node: Node,
        socket: Arc<PaddedSocket>,
        credentials: Credentials,
        store: Store,
        observations: Observations,
    ) -> std::io::Result<Self> {
        let endpoint = quic::endpoint(socket.clone(), &credentials)?;
        let scorer = Scorer::new(observations, config.observations.fading(), &node);
        let saved_times = Mutex::new(node.usual_times().clone());
        let (local, mut zone) = (endpoint.local_addr()?, Zone::default());
        zone.learn(local);
        let core = Core {
            node,
            links: HashMap::new(),
            dialling: quic::client_config(&credentials),
            credentials,
            zone,
            timer: Time::ZERO,
            past_traffic: Traffic::default(),
            surveys: HashMap::new(),
            audits: HashMap::new(),
            joins: HashMap::new(),
            readers: Readers::default(),
            tracers: Readers::default(),
            troubles: BTreeMap::new(),
        };
        Ok(Self(Arc::new(Shared {
            probes: config.probe.clone().map(|probe| Probes::new(&config.name, probe)),
            recorder: Recorder::open(&config),
            config,
            method,
            socket,
            endpoint,
            local,
            store,
            started: Instant::now(),
            core: Mutex::new(core),
            scorer,
            saved: Mutex::default(),
            saved_times,
            saved_lists: Mutex::default(),
            lists_changed: Notify::new(),
            lane_opened: Notify::new(),
            timer_moved: Notify::new(),
            memory_changed: Notify::new(),
            leaving: Notify::new(),
        })))
    }

    /// Runs the node until it is told to leave.
    pub(crate) async fn run(&self) {
        self.with_core(|core, now| self.heed_certificates(core, now));
        // It has a task of its own, since a change of scores must not be dropped half done.
        tokio::spawn(self.clone().keep_settling());
        tokio::select! {
            () = self.keep_time() => {}
            () = self.accept_links() => {}
            () = self.receive_padded() => {}
            () = self.keep_reading_mtus() => {}
            () = self.keep_saving() => {}
            () = self.keep_saving_times() => {}
            () = self.keep_recording() => {}
            () = self.keep_checking_certificates() => {}
            () = self.keep_saving_lists() => {}
            () = self.keep_advertising() => {}
            () = self.0.leaving.notified() => {}
        }
    }

    /// Says goodbye to the peers, saves what is unsaved, and ends the streams of events.
    pub(crate) async fn shut_down(&self) {
        self.record();
        self.with(|node, _| node.leave());
        self.0.endpoint.set_server_config(None);
        let goodbye = timeout(GOODBYE, self.0.endpoint.wait_idle());
        let _ = tokio::join!(
            goodbye,
            self.save_memory(),
            self.save_times(),
            self.save_history(),
            self.save_lists(),
            self.stop_scoring()
        );
        self.core().readers = Readers::default();
    }

    /// The node's events from now on, and at the start all that it has had.
    pub(crate) fn subscribe(&self, backlog: usize) -> EventStream {
        self.core().readers.subscribe(backlog)
    }

    /// The node's rounds from now on.
    pub(crate) fn trace(&self) -> Stream<Round> {
        let mut core = self.core();
        core.node.set_tracing(true);
        core.tracers.subscribe(CLIENT_BACKLOG)
    }

    fn core(&self) -> MutexGuard<'_, Core> {
        crate::lock(&self.0.core)
    }

    /// Calls the node with the time, and carries out what it then asks for.
    pub(crate) fn with<T>(&self, call: impl FnOnce(&mut Node, Time) -> T) -> T {
        self.with_core(|core, now| call(&mut core.node, now))
    }

    fn with_core<T>(&self, call: impl FnOnce(&mut Core, Time) -> T) -> T {
        let (mut core, now) = (self.core(), self.0.started.elapsed());
        let result = call(&mut core, now);
        while let Some(output) = core.node.poll_output() {
            self.carry_out(&mut core, now, output);
        }
        if core.node.poll_timeout() < core.timer {
            core.timer = core.node.poll_timeout();
            self.0.timer_moved.notify_one();
        }
        if core.node.has_new_memory() {
            self.0.memory_changed.notify_one();
        }
        result
    }

    fn carry_out(&self, core: &mut Core, now: Time, output: Output) {
        match output {
            Output::Link(link, command) => self.command_link(core, now, link, command),
            Output::Resolve(seed) => self.resolve_seed(seed),
            Output::Revocations(list) => self.handle_revocations(core, now, &list),
            Output::Check { trial, address } => {
                let address = address.map(|address| core.zone.complete(address));
                self.start_check(trial, address);
            }
            Output::Parted => self.0.leaving.notify_one(),
            // Whoever asked may have stopped waiting.
            Output::Surveyed(id, survey) => {
                _ = core.surveys.remove(&id).map(|reply| reply.send(survey))
            }
            Output::Audited(id, accounts) => {
                _ = core.audits.remove(&id).map(|reply| reply.send(accounts))
            }
            Output::Joined(link, outcome) => {
                _ = core.joins.remove(&link).map(|reply| reply.send(outcome))
            }
            Output::Round(round) => {
                core.tracers.publish(*round);
                core.node.set_tracing(!core.tracers.is_empty());
            }
            Output::Event(event) => {
                // The level counts are saved with the memory, and have begun or ceased to move.
                if matches!(event, Event::Phase(_)) {
                    self.0.memory_changed.notify_one();
                }
                core.readers.publish(event);
            }
        }
    }

    /// Runs `trial` in the background, and tells the node how it went.
    fn start_check(&self, trial: Trial, address: Option<SocketAddr>) {
        let prepare = |probes: &Probes| probes.prepare(trial.check, &trial.subject, address);
        let Some(test) = self.0.probes.as_ref().and_then(prepare) else { return };
        let handle = self.clone();
        tokio::spawn(async move {
            let Reading { result, error } = test.await;
            handle
                .with(|node, now| node.handle_check_result(now, &trial, result, error.as_deref()));
        });
    }

    async fn keep_time(&self) {
        let run_queue = RunQueue::open();
        loop {
            let timer = self.with_core(|core, now| {
                if let Some(waiting) = run_queue.as_ref().and_then(RunQueue::waiting_per_core) {
                    core.node.note_run_queue(now, waiting);
                }
                core.node.handle_timeout(now);
                core.timer = core.node.poll_timeout();
                core.timer
            });
            // The wait is only ever cut short, so it is enough to look again when it has been.
            let mut until = timer;
            while timeout_at(self.0.started + until, self.0.timer_moved.notified()).await.is_ok() {
                until = self.core().timer;
            }
        }
    }

    /// Records what is wrong with `subject`, or that nothing is, for the log and for `status`.
    pub(crate) fn report(&self, subject: &'static str, trouble: Option<String>) {
        let troubles = &mut self.core().troubles;
        match trouble {
            Some(text) if troubles.get(subject) != Some(&text) => {
                warn!("{text}");
                troubles.insert(subject, text);
            }
            Some(_) => {}
            None => _ = troubles.remove(subject),
        }
    }
}

//! `agentctl doctor`: why a node does not join.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use console::style;
use daemon::config::{Address, Config, SYSTEM_FOLDER};
use daemon::identity::{Credentials, Rejection, date};
use daemon::{Alert, Inspection, inspect_seed};
use infer::{Name, printable};
use proto::control::{IsolationCause, Snapshot};
use serde::Serialize;

use crate::client::Client;
use crate::disk::CONFIG_FILE;
use crate::terminal::{Printer, bad_input, table};

#[derive(Debug, Args)]
pub(crate) struct DoctorArgs {
    /// The node's configuration [default: the one beside its socket, or /etc/agentd/agentd.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Health {
    Ok,
    Dns,
    NoAnswer,
    Mtu,
    WrongCa,
    Expired,
    Revoked,
    BadCertificate,
    OtherModel,
    DuplicateName,
    NotAMember,
}

impl Health {
    fn label(self) -> String {
        let problem = match self {
            Self::Ok => return style("ok").green().to_string(),
            Self::Dns => "DNS",
            Self::NoAnswer => "no UDP answer",
            Self::Mtu => "MTU too small",
            Self::WrongCa => "wrong CA",
            Self::Expired => "expired certificate",
            Self::Revoked => "revoked certificate",
            Self::BadCertificate => "bad certificate",
            Self::OtherModel => "other model",
            Self::DuplicateName => "duplicate name",
            Self::NotAMember => "not a member",
        };
        style(problem).red().to_string()
    }
}

#[derive(Debug, Serialize)]
struct Exam {
    status: Health,
    detail: String,
}

impl Exam {
    fn rejected(cause: String, rejection: Rejection) -> Self {
        let (status, advice) = match rejection {
            Rejection::UnknownCa => (Health::WrongCa, "compare the two nodes' `tls.ca` files"),
            Rejection::Expired => {
                (Health::Expired, "check the clocks, then `agentctl cert issue --renew`")
            }
            Rejection::Revoked => (Health::Revoked, "it needs a new key and certificate"),
            Rejection::Unusable => (Health::BadCertificate, "make one with `agentctl cert issue`"),
        };
        Self { status, detail: format!("{cause}; {advice}") }
    }

    fn row(&self, subject: String) -> Vec<String> {
        vec![subject, self.status.label(), printable(&self.detail)]
    }
}

#[derive(Debug, Serialize)]
struct SeedExam {
    seed: Address,
    #[serde(flatten)]
    test: Exam,
}

#[derive(Debug, Serialize)]
struct Checkup {
    node: Name,
    ok: bool,
    running: bool,
    certificate: Exam,
    /// A node's neighbours are its seeds.
    seeds: Vec<SeedExam>,
    /// What the running daemon has noticed.
    warnings: Vec<String>,
}

pub(crate) fn run(
    args: &DoctorArgs,
    socket: Option<&Path>,
    output: Printer,
) -> anyhow::Result<ExitCode> {
    let beside_socket = socket.map(|it| it.with_file_name(CONFIG_FILE)).filter(|it| it.exists());
    let path = args.config.clone().or(beside_socket);
    let path = path.unwrap_or_else(|| Path::new(SYSTEM_FOLDER).join(CONFIG_FILE));
    let config = Config::load(&path).map_err(bad_input)?;
    let checkup = examine(&config)?;
    let role = if config.gossip.neighbours.is_empty() { "seed" } else { "neighbour" };
    output.print(&checkup, &checkup.text(role))?;
    Ok(if checkup.ok { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn examine(config: &Config) -> anyhow::Result<Checkup> {
    let credentials = Credentials::load(&config.tls, &config.name).map_err(bad_input)?;
    let daemon = Client::new(&config.socket).status().ok().filter(|it| it.node == config.name);
    let method = config.method().map_err(bad_input)?.describe();
    let test = |(seed, found): (&Address, _)| SeedExam {
        seed: seed.clone(),
        test: interpret(found, &config.name, &method, daemon.as_ref()),
    };
    let seeds: Vec<_> =
        config.contacts().iter().zip(inspect(&credentials, config)?).map(test).collect();
    let certificate = match credentials.verify_own() {
        Ok(()) => {
            let detail = format!("valid until {}", date(credentials.expires_at()));
            Exam { status: Health::Ok, detail }
        }
        Err(why) => Exam::rejected(format!("this node's certificate {why}"), why),
    };
    Ok(Checkup {
        node: config.name.clone(),
        ok: certificate.status == Health::Ok
            && daemon.as_ref().and_then(displacement).is_none()
            && seeds.iter().all(|it| it.test.status == Health::Ok),
        running: daemon.is_some(),
        warnings: daemon.map(|Snapshot { warnings, .. }| warnings).unwrap_or_default(),
        certificate,
        seeds,
    })
}

/// Tries all the seeds at once.
fn inspect(credentials: &Credentials, config: &Config) -> anyhow::Result<Vec<Inspection>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let visit = |seed: &Address| {
        let (credentials, name, seed) = (credentials.clone(), config.name.clone(), seed.clone());
        runtime.spawn(async move { inspect_seed(&credentials, &name, &seed).await })
    };
    let visits: Vec<_> = config.contacts().iter().map(visit).collect();
    let inspections: Result<_, _> = visits.into_iter().map(|it| runtime.block_on(it)).collect();
    // A DNS lookup cannot be cancelled.
    runtime.shutdown_background();
    Ok(inspections?)
}

/// What a daemon says, if peers have taken another process for it.
fn displacement(daemon: &Snapshot) -> Option<&str> {
    let isolation = daemon.isolation.as_ref()?;
    (isolation.cause == IsolationCause::DuplicateName).then_some(&isolation.summary)
}

/// What a seed's answer means for `node`, which is to run `method`.
fn interpret(found: Inspection, node: &Name, method: &str, daemon: Option<&Snapshot>) -> Exam {
    let (status, detail) = match found {
        Inspection::Unresolved(cause) => (Health::Dns, cause),
        Inspection::Silent(addresses) => {
            let tried =
                addresses.iter().map(SocketAddr::to_string).collect::<Vec<_>>().join(" or ");
            let advice = "is agentd running there, and the port open for UDP?";
            (Health::NoAnswer, format!("nothing came from {tried}; {advice}"))
        }
        Inspection::TooNarrow(address) => {
            let least = if address.is_ipv4() { 1228 } else { 1280 };
            let cause = format!("a handshake is too large for the path to {address}");
            let advice = format!("agentd needs an MTU of at least {least} all the way");
            (Health::Mtu, format!("{cause}; {advice}"))
        }
        Inspection::Refused(alert @ (Alert::Theirs(why) | Alert::Ours(why))) => {
            return Exam::rejected(alert.to_string(), why);
        }
        Inspection::Refused(alert) => (Health::NotAMember, alert.to_string()),
        Inspection::Broken(cause) => (Health::NotAMember, cause),
        Inspection::Member { method: theirs, .. } if theirs != method => {
            (Health::OtherModel, format!("it runs [{theirs}], this node [{method}]"))
        }
        Inspection::Member { namesake: Some(at), .. }
            if daemon.is_none_or(|it| it.address != at) =>
        {
            let advice = "stop one of the two, or give it another name and certificate";
            (Health::DuplicateName, format!("\"{node}\" is running at {at}; {advice}"))
        }
        Inspection::Member { name, .. } => match daemon.and_then(displacement) {
            Some(summary) => (Health::DuplicateName, summary.into()),
            None => (Health::Ok, format!("\"{name}\" answers")),
        },
    };
    Exam { status, detail }
}

impl Checkup {
    fn text(&self, role: &str) -> String {
        let seeds = self.seeds.iter().map(|it| it.test.row(format!("{role} {}", it.seed)));
        let rows = [self.certificate.row("certificate".into())].into_iter().chain(seeds);
        let daemon =
            if self.running { "its daemon is running" } else { "its daemon does not answer" };
        let mut text = format!("{}: {daemon}\n{}", style(&self.node).bold(), table(&[], rows));
        if self.seeds.is_empty() {
            text += "It has no seeds, so it waits for others to dial it.\n";
        }
        text.extend(self.warnings.iter().map(|it| format!("warning: {}\n", printable(it))));
        text
    }
}

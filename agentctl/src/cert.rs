//! `agentctl cert`: a cluster's CA, and its nodes' keys and certificates.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, value_parser};
use daemon::identity::{Certificate, Key, Serial, SigningRequest, date, in_days};
use infer::Name;
use serde_json::json;

use crate::cluster::ClusterDir;
use crate::disk::ca::{CA_DAYS, CaDir, MAX_DAYS, NODE_DAYS};
use crate::disk::files::{self, NewFolder};
use crate::disk::{CA_FILE, CERT_FILE, CRL_FILE, KEY_FILE};
use crate::terminal::{Printer, bad_input, note, table};

const REQUEST_FILE: &str = "node.csr";

#[derive(Debug, Subcommand)]
pub(crate) enum CertCommand {
    /// Make a certificate authority
    Ca {
        /// The folder to make it in
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// How long it lasts
        #[arg(long, default_value_t = CA_DAYS, value_parser = value_parser!(i32).range(1..=MAX_DAYS))]
        days: i32,
    },
    /// Make a node's key and certificate
    Issue {
        #[command(flatten)]
        node: NodeArgs,
        #[command(flatten)]
        signer: SignerArgs,
    },
    /// Make a node's key on its own host, and a request for `cert sign`
    Request(NodeArgs),
    /// Make the certificate that a request asks for
    Sign {
        /// The request, from `cert request`
        request: PathBuf,
        /// The name that it must ask for
        #[arg(long, allow_hyphen_values = true)]
        name: Option<Name>,
        /// The certificate to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        #[command(flatten)]
        signer: SignerArgs,
    },
    /// Show the certificates in a file, or all that a CA has issued
    Show {
        /// A PEM file, or the folder of a CA or a cluster
        path: PathBuf,
    },
    /// Revoke all of a node's certificates, or one
    Revoke {
        /// The node
        #[arg(required_unless_present = "serial", allow_negative_numbers = true)]
        name: Option<Name>,
        /// One certificate, by the serial number that `cert show` gives
        #[arg(long, conflicts_with = "name", value_name = "HEX")]
        serial: Option<String>,
        /// The folder of the CA, or of its cluster
        #[arg(long, value_name = "DIR")]
        ca: PathBuf,
    },
}

#[derive(Debug, Args)]
pub(crate) struct NodeArgs {
    /// The node's name
    #[arg(allow_negative_numbers = true)]
    name: Name,
    /// The node's folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Use the key that is already there
    #[arg(long)]
    renew: bool,
}

#[derive(Debug, Args)]
pub(crate) struct SignerArgs {
    /// The folder of the CA, or of its cluster
    #[arg(long, value_name = "DIR")]
    ca: PathBuf,
    /// How long the certificate lasts
    #[arg(long, default_value_t = NODE_DAYS, value_parser = value_parser!(i32).range(1..=MAX_DAYS))]
    days: i32,
}

pub(crate) fn run(command: CertCommand, output: Printer) -> anyhow::Result<()> {
    match command {
        CertCommand::Ca { folder, days } => {
            let staged = NewFolder::begin(&folder)?;
            CaDir::create(staged.path(), days)?.save_key()?;
            staged.commit()?;
            show(&folder.join(CA_FILE), output)
        }
        CertCommand::Issue { node, signer } => {
            let store = CaDir::open(&signer.ca)?;
            store.equip(&node.out, &node.name, &node.key()?, signer.days)?;
            show(&node.out.join(CERT_FILE), output)
        }
        CertCommand::Request(node) => request(&node, output),
        CertCommand::Sign { request, name, out, signer } => {
            sign(&request, name.as_ref(), &out, &signer)?;
            show(&out, output)
        }
        CertCommand::Show { path } => show(&path, output),
        CertCommand::Revoke { name, serial, ca } => revoke(name, serial, &ca, output),
    }
}

impl NodeArgs {
    /// The key to certify: a new one, now saved, or with `--renew` the one in the folder.
    fn key(&self) -> anyhow::Result<Key> {
        let path = self.out.join(KEY_FILE);
        if !self.renew && path.symlink_metadata().is_ok() {
            return Err(bad_input(format!(
                "{} exists, and a key is never overwritten; add --renew to certify it again, or \
                 choose another folder",
                path.display()
            )));
        }
        ensure_replaceable(&self.out.join(CERT_FILE), &self.name)?;
        if self.renew {
            return Key::read(&path).map_err(bad_input);
        }
        let key = Key::generate()?;
        files::create_secret(&path, &key.pem())?;
        Ok(key)
    }
}

/// A certificate may take the place of the same node's earlier one, and of nothing else.
fn ensure_replaceable(path: &Path, name: &Name) -> anyhow::Result<()> {
    let is_earlier = |found: Vec<Certificate>| found.iter().all(|it| it.name == *name && !it.is_ca);
    let holds_key = fs::read_to_string(path).is_ok_and(|text| text.contains("PRIVATE KEY"));
    if !path.exists() || !holds_key && Certificate::read(path).is_ok_and(is_earlier) {
        return Ok(());
    }
    let path = path.display();
    Err(bad_input(format!("{path} exists and is not a certificate of \"{name}\", so it is kept")))
}

fn request(node: &NodeArgs, output: Printer) -> anyhow::Result<()> {
    let (key, request) = (node.out.join(KEY_FILE), node.out.join(REQUEST_FILE));
    files::replace(&request, &node.key()?.request(&node.name)?)?;
    let (key, request) = (key.display().to_string(), request.display().to_string());
    let text = format!("{key} stays here. Take {request} to the CA, for `agentctl cert sign`.");
    output.print(&json!({"name": node.name, "key": key, "request": request}), &text)
}

fn sign(path: &Path, name: Option<&Name>, out: &Path, signer: &SignerArgs) -> anyhow::Result<()> {
    let request = SigningRequest::read(path).map_err(bad_input)?;
    if let Some(expected) = name.filter(|&expected| expected != request.name()) {
        let (path, asked) = (path.display(), request.name());
        return Err(bad_input(format!("{path} asks for \"{asked}\", not \"{expected}\"")));
    }
    ensure_replaceable(out, request.name())?;
    files::replace(out, &CaDir::open(&signer.ca)?.sign(&request, signer.days)?)
}

fn show(path: &Path, output: Printer) -> anyhow::Result<()> {
    if !path.is_dir() {
        return print(Certificate::read(path).map_err(bad_input)?, None, output);
    }
    let store = CaDir::open(path)?;
    let mut summaries = Certificate::read(&store.folder.join(CA_FILE)).map_err(bad_input)?;
    summaries.extend(store.issued()?);
    print(summaries, Some(&store.revoked()?), output)
}

fn print(
    summaries: Vec<Certificate>,
    revoked: Option<&BTreeSet<Serial>>,
    output: Printer,
) -> anyhow::Result<()> {
    let (mut certificates, mut rows) = (Vec::new(), Vec::new());
    for summary in summaries {
        // Known only to the CA.
        let revoked = revoked.map(|serials| serials.contains(&summary.serial));
        let mut certificate = json!(summary);
        certificate["revoked"] = revoked.into();
        certificates.push(certificate);

        let Certificate { name, issuer, serial, expires_at, is_ca, .. } = summary;
        let mut remarks = Vec::from_iter(is_ca.then_some("CA"));
        remarks.extend((expires_at < in_days(0)).then_some("expired"));
        remarks.extend((revoked == Some(true)).then_some("revoked"));
        let (expires, remarks) = (date(expires_at), remarks.join(", "));
        rows.push(vec![name.to_string(), issuer.to_string(), serial.to_string(), expires, remarks]);
    }
    let text = table(&["name", "issuer", "serial", "expires"], rows);
    output.print(&json!({"certificates": certificates}), &text)
}

fn revoke(
    name: Option<Name>,
    serial: Option<String>,
    ca: &Path,
    output: Printer,
) -> anyhow::Result<()> {
    let store = CaDir::open(ca)?;
    let serial = serial.map(|serial| serial.replace(':', "").to_ascii_lowercase());
    let mut chosen = store.issued()?;
    chosen.retain(|it| name.as_ref() == Some(&it.name) || serial == Some(it.serial.to_string()));
    if chosen.is_empty() {
        return Err(bad_input(format!(
            "this CA has issued no such certificate; `agentctl cert show {}` lists what it has",
            ca.display()
        )));
    }
    let serials: Vec<_> = chosen.iter().map(|it| it.serial.clone()).collect();
    // The CA may lie in the folder of a cluster, whose nodes have copies of its list.
    let copies =
        ClusterDir::open(&store.folder.join("..")).map(|cluster| cluster.files_named(CRL_FILE));
    let updated = store.revoke(&serials, &copies.unwrap_or_default())?;
    print(chosen, Some(&store.revoked()?), output)?;

    let list = store.folder.join(CRL_FILE);
    let also = if updated == 0 { String::new() } else { format!(" and {updated} nodes' folders") };
    note(format_args!(
        "Updated {}{also}. Give it to one node and reload that: gossip takes it to the rest.",
        list.display()
    ));
    Ok(())
}

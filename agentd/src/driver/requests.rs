//! What the API, the page and signals ask of a node.

use infer::{Method, Name};
use proto::control::{Phase, Process, Scope, Snapshot, Survey};
use proto::wire::CloseReason;
use proto::{Accounts, Edit};
use tokio::sync::oneshot;
use tracing::info;

use super::recording::dated_findings;
use super::{Handle, OrderError};
use crate::identity::{Credentials, date, in_days};
use crate::system::stderr;
use crate::{inputs, quic};

/// How long before a certificate expires `status` starts to say so.
const EXPIRY_WARNING_DAYS: i32 = 30;
const LOG_STALLED: &str = "log lines are being dropped, because standard error does not take them";

impl Handle {
    pub(crate) fn method(&self) -> &Method {
        &self.0.method
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        self.with_core(|core, now| {
            let mut snapshot = core.node.snapshot();
            if snapshot.phase == Phase::Converged && core.node.is_overdue(now) {
                snapshot.phase = Phase::Converging;
                snapshot.estimate.iter_mut().for_each(|estimate| estimate.exact = false);
                snapshot.waiting_for = Some("this node to catch up after a pause".into());
            }
            let mut traffic = core.past_traffic;
            self.0.socket.add_traffic(&mut traffic);
            core.links.values().for_each(|link| link.add_traffic(&mut traffic));
            snapshot.warnings.extend(core.troubles.values().cloned());
            snapshot.warnings.extend(certificate_warning(&core.credentials));
            snapshot.warnings.extend(self.0.recorder.warning.clone());
            snapshot.warnings.extend(stderr::is_dropping().then(|| LOG_STALLED.into()));
            snapshot.findings = dated_findings(&core.node, now).collect();
            snapshot.process = Process {
                pid: std::process::id(),
                version: env!("CARGO_PKG_VERSION").into(),
                uptime_seconds: now.as_secs(),
                certificate_expires: core.credentials.expires_at(),
                traffic,
            };
            snapshot
        })
    }

    /// Gives `None` if the node is stopping.
    pub(crate) async fn survey(&self, scope: &Scope, detail: bool) -> Option<Survey> {
        let (reply, answer) = oneshot::channel();
        self.with_core(|core, now| {
            core.surveys.insert(core.node.survey(now, scope, detail), reply)
        });
        answer.await.ok()
    }

    /// Gives `None` if the node is stopping.
    pub(crate) async fn accounts(&self) -> Option<Accounts> {
        let (reply, accounts) = oneshot::channel();
        self.with_core(|core, now| core.audits.insert(core.node.audit(now), reply));
        accounts.await.ok()
    }

    /// Dials `target`, and returns the member that answers there or the reason why none does.
    pub(crate) async fn join(&self, target: String) -> Result<Name, String> {
        let (reply, outcome) = oneshot::channel();
        self.with_core(|core, now| {
            core.node.join(now, target).map(|link| core.joins.insert(link, reply))
        });
        outcome.await.unwrap_or_else(|_| Err("this node is at its limit of connections".into()))
    }

    /// Takes the score file and the certificates together, or neither.
    pub(crate) async fn reload(&self) -> Result<(), OrderError> {
        let outcome = self.try_reload().await;
        let trouble = |cause| format!("the last reload was refused: {cause}");
        self.report("reload", outcome.as_ref().err().map(trouble));
        outcome.inspect(|()| info!("reloaded"))
    }

    async fn try_reload(&self) -> Result<(), OrderError> {
        let inputs = self.blocking(|shared| inputs::read(&shared.config, &shared.method)).await;
        let (credentials, scores) = inputs.map_err(OrderError::Refused)?;
        self.edit(Edit::File(scores)).await?;
        self.0.endpoint.set_server_config(Some(quic::server_config(&credentials)));
        self.with_core(|core, now| {
            // Peers judge a link by the certificate that opened it, which may soon lapse.
            if !credentials.has_certificate_of(&core.credentials) {
                core.links.keys().for_each(|id| core.node.close(now, *id, CloseReason::Idle));
            }
            let lists = core.credentials.trust.revocation_lists();
            lists.values().flatten().for_each(|list| _ = credentials.trust.adopt(&list.der));
            core.node.set_keys(credentials.keys());
            (core.dialling, core.credentials) = (quic::client_config(&credentials), credentials);
            self.heed_certificates(core, now);
        });
        Ok(())
    }
}

fn certificate_warning(credentials: &Credentials) -> Option<String> {
    if let Err(why) = credentials.verify_own() {
        return Some(format!("this node's certificate {why}; issue a new one and reload"));
    }
    let expires = Some(credentials.expires_at()).filter(|it| *it < in_days(EXPIRY_WARNING_DAYS));
    let day = date(expires?);
    Some(format!("this node's certificate, or its CA, expires on {day}; renew it and reload"))
}

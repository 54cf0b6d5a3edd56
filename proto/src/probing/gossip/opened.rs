//! A report that has been read, and the check that it is its author's.

use std::time::Duration;

use infer::diagnosis::{Equivocation, Report};

use crate::probing::body::{REPORT_BYTES, decode_report};
use crate::wire::Keys;
use crate::wire::{Content, Envelope, ReportId, Signed};

/// The sequence number given to a pair of reports that prove equivocation. It is the highest, so no
/// later report of the same process replaces the proof.
pub(crate) const PROOF: u64 = u64::MAX;
/// The most bytes in a certificate or a signature, and in a content beside its body.
const PART_BYTES: usize = 8 << 10;

pub(crate) fn hash(bytes: &[u8]) -> u32 {
    infer::stable_hash(0, bytes) as u32
}

#[derive(Clone, Debug)]
pub(crate) struct Opened {
    pub(crate) id: ReportId,
    pub(crate) content: Content,
    pub(crate) envelope: Envelope,
}

impl Opened {
    /// `None` if it is malformed or too large, or its twin proves nothing.
    pub(crate) fn new(envelope: Envelope) -> Option<Self> {
        let content = envelope.report.read().ok().filter(|it| it.sequence != PROOF)?;
        let fits = |signed: &Signed| {
            signed.content.len() <= REPORT_BYTES + PART_BYTES
                && signed.signature.len() <= PART_BYTES
        };
        let is_sound =
            envelope.twin.iter().all(|twin| fits(twin) && are_twins(&envelope.report, twin))
                && fits(&envelope.report)
                && envelope.certificate.iter().all(|it| it.len() <= PART_BYTES);
        let (sequence, hash) = match envelope.twin {
            Some(_) => (PROOF, 0),
            None => (content.sequence, hash(&envelope.report.content)),
        };
        let (author, generation) = (content.identity.name.clone(), content.generation);
        let id = ReportId { author, generation, sequence, hash };
        is_sound.then_some(Self { id, content, envelope })
    }

    pub(crate) fn is_genuine(&self, keys: &dyn Keys) -> bool {
        let Envelope { report, twin, certificate: Some(certificate), .. } = &self.envelope else {
            return false;
        };
        twin.iter().chain([report]).all(|it| it.is_by(&self.id.author, certificate, keys))
    }

    /// The proof that this report and `held` make, if they contradict each other.
    pub(crate) fn against(&self, held: &Self) -> Option<Self> {
        let twin = (self.id.sequence == held.id.sequence).then(|| held.envelope.report.clone())?;
        Self::new(Envelope { twin: Some(twin), ..self.envelope.clone() })
    }

    /// How long before its arrival it was published, by the relay's word.
    pub(crate) fn age(&self) -> Duration {
        Duration::from_millis(self.envelope.age_ms.into())
    }

    /// What relaying it costs.
    pub(crate) fn bytes(&self) -> usize {
        let Envelope { report, twin, certificate, .. } = &self.envelope;
        let signed = twin.iter().chain([report]).map(|it| it.content.len() + it.signature.len());
        signed.chain(certificate.iter().map(Vec::len)).sum()
    }

    /// The measurements. If the author has signed two different reports under one number, there are
    /// none, and the result records that instead.
    pub(crate) fn report(&self) -> Option<Report> {
        let report = decode_report(&self.content.body).ok();
        let Some(twin) = &self.envelope.twin else { return report };
        let mut hashes = [&self.envelope.report, twin].map(|it| hash(&it.content));
        hashes.sort_unstable();
        Some(Report {
            equivocation: Some(Equivocation { sequence: self.content.sequence, hashes }),
            lifetime: Duration::MAX,
            ..Report::default()
        })
    }
}

/// Whether one process has put the same numbers on different contents. Signatures are not compared:
/// anyone can turn an ECDSA signature into a second valid one.
fn are_twins(a: &Signed, b: &Signed) -> bool {
    let numbers = |signed: &Signed| {
        let Content { identity, generation, sequence, .. } = signed.read().ok()?;
        Some((identity.name, identity.boot, generation, sequence))
    };
    a.content != b.content && numbers(a) == numbers(b)
}

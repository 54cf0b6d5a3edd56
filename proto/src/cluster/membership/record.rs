//! Which of two records of a member is the newer, and how foca sees them.

use std::fmt;

use infer::Name;

use crate::is_ahead;
use crate::wire::{Identity, Record, Standing};

impl Identity {
    pub(super) fn succeeds(&self, other: &Self) -> bool {
        if self.generation == other.generation {
            (self.boot, self.address) > (other.boot, other.address)
        } else {
            is_ahead(self.generation, other.generation)
        }
    }
}

impl foca::Identity for Identity {
    type Addr = Name;

    fn renew(&self) -> Option<Self> {
        Some(Self { generation: self.generation.wrapping_add(1), ..self.clone() })
    }

    fn addr(&self) -> Name {
        self.name.clone()
    }

    fn win_addr_conflict(&self, adversary: &Self) -> bool {
        self.succeeds(adversary)
    }
}

impl Standing {
    /// Whether the member is taken to be running.
    pub fn is_active(self) -> bool {
        self <= Self::Suspect
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&format!("{self:?}").to_lowercase())
    }
}

impl Record {
    pub(crate) fn name(&self) -> &Name {
        &self.identity.name
    }

    pub(super) fn with(&self, standing: Standing) -> Self {
        Self { standing, ..self.clone() }
    }

    /// Orders the records of one identity. No incarnation undoes `Down`.
    fn rank(&self) -> (u32, Standing) {
        let incarnation =
            if self.standing.is_active() { self.incarnation.into() } else { u32::MAX };
        (incarnation, self.standing)
    }

    pub(super) fn supersedes(&self, other: &Self) -> bool {
        if self.identity == other.identity {
            self.rank() > other.rank()
        } else {
            self.identity.succeeds(&other.identity)
        }
    }

    /// Whether the member is suspected, or has had to object to that.
    pub(super) fn is_contested(&self) -> bool {
        self.standing == Standing::Suspect || self.incarnation > 0
    }

    /// Whether this shows the member to have been running after `other` declared it down.
    pub(super) fn disputes(&self, other: &Self) -> bool {
        (self.standing, other.standing) == (Standing::Alive, Standing::Down)
            && self.identity == other.identity
            && self.incarnation > other.incarnation
    }

    pub(super) fn digest(&self) -> u64 {
        let (incarnation, standing) = self.rank();
        let rank = u64::from(incarnation) << 8 | standing as u64;
        infer::stable_hash(self.name().stable_hash(self.identity.generation), &rank.to_le_bytes())
    }
}

impl From<&Record> for foca::Member<Identity> {
    fn from(record: &Record) -> Self {
        let state = match record.standing {
            Standing::Alive => foca::State::Alive,
            Standing::Suspect => foca::State::Suspect,
            Standing::Down | Standing::Left | Standing::Forgotten => foca::State::Down,
        };
        Self::new(record.identity.clone(), record.incarnation, state)
    }
}

impl From<foca::Member<Identity>> for Record {
    fn from(member: foca::Member<Identity>) -> Self {
        let standing = match member.state() {
            foca::State::Alive => Standing::Alive,
            foca::State::Suspect => Standing::Suspect,
            foca::State::Down => Standing::Down,
        };
        Self { incarnation: member.incarnation(), standing, identity: member.id().clone() }
    }
}

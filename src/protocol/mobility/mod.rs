//! Connections that change their address, or their process.

mod legacy_keys;
pub mod resume;
mod roaming;
pub mod saved;

use std::time::Duration;

pub use legacy_keys::{LegacyKeyPair, LegacySecret};
use resume::{Awaiter, Resumer};
pub use roaming::Roaming;

use super::encryption::noise::Secret;
use crate::error::Result;
use crate::time::Time;

/// What is repeated until the peer answers.
#[derive(Debug)]
pub enum Question {
    /// An old peer that has no secret yet seals one for this key pair.
    Suspend(Option<LegacyKeyPair>),
    Resume(Box<Resumer>),
    ClassicResume {
        port: u16,
    },
    ReEstablish {
        port: u16,
    },
}

#[derive(Debug, Default)]
pub enum Stage {
    #[default]
    Active,
    Flushing {
        until: Time,
        answer_timeout: Duration,
    },
    Asking {
        question: Question,
        next_try: Time,
        until: Time,
    },
    Suspended,
    PeerSuspended {
        asked_at: Time,
    },
}

#[derive(Debug, Default)]
pub struct Mobility {
    pub stage: Stage,
    /// How the last suspend, resume or move ended, until it is taken.
    pub outcome: Option<Result<()>>,
    pub roaming: Roaming,
    /// The same for each attempt to suspend, since the answer to an earlier one may still come.
    pub own_secret: Option<Secret>,
    pub awaiter: Awaiter,
    pub legacy_secret: Option<LegacySecret>,
    /// An old server takes the short form of Suspend only from a client that exchanged keys.
    pub keys_from_connect: bool,
    /// The peer's public key and our sealed secret, to answer a repeated Suspend alike.
    pub last_sealed: Option<(Vec<u8>, Vec<u8>)>,
}

impl Mobility {
    /// Whether data, acknowledgements and heartbeats may leave.
    pub fn is_flowing(&self) -> bool {
        matches!(
            self.stage,
            Stage::Active
                | Stage::Flushing { .. }
                | Stage::Asking { question: Question::ReEstablish { .. }, .. }
        )
    }

    pub fn is_suspending(&self) -> bool {
        matches!(
            self.stage,
            Stage::Flushing { .. } | Stage::Asking { question: Question::Suspend(_), .. }
        )
    }

    pub fn is_resuming(&self) -> bool {
        matches!(
            self.stage,
            Stage::Asking { question: Question::Resume(_) | Question::ClassicResume { .. }, .. }
        )
    }

    pub fn is_suspended(&self) -> bool {
        matches!(self.stage, Stage::Suspended)
    }

    pub fn is_peer_suspended(&self) -> bool {
        matches!(self.stage, Stage::PeerSuspended { .. })
    }

    pub fn next_timer(&self, is_drained: bool) -> Option<Time> {
        match self.stage {
            Stage::Flushing { until, .. } => Some(if is_drained { Time::ZERO } else { until }),
            Stage::Asking { next_try, until, .. } => Some(next_try.min(until)),
            _ => None,
        }
    }

    /// Goes to `stage`. If the application was waiting for something, this is its outcome.
    pub fn conclude(&mut self, stage: Stage, outcome: Result<()>) {
        if let Stage::Flushing { .. } | Stage::Asking { .. } =
            std::mem::replace(&mut self.stage, stage)
        {
            self.outcome = Some(outcome);
        }
    }
}

//! Where a connection is in suspending, resuming or changing its address, and the request that it
//! repeats until the peer answers.

use std::net::SocketAddr;
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::protocol::control::{Control, Received};
use crate::protocol::path::Path;
use crate::protocol::timing::repeat_interval;
use crate::stats::{CloseReason, State};
use crate::time::Time;
use crate::wire::Ids;

const SHORTEST_RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
enum Stage {
    #[default]
    Active,
    /// Delivering what is queued, before asking to suspend.
    Flushing {
        until: Time,
        answer_timeout: Duration,
    },
    Asking {
        request: Control,
        next_try: Time,
        until: Time,
    },
    Suspended,
    PeerSuspended {
        asked_at: Time,
    },
}

/// What the connection has to do next.
#[derive(Debug)]
pub enum MoveAction {
    /// Send the pending request.
    Repeat,
    /// The suspension has failed, and the connection goes on.
    GoOn,
    End(CloseReason, Error),
}

#[derive(Debug, Default)]
pub struct Mobility {
    stage: Stage,
    /// How the last suspend, resume or migration ended, until it is taken.
    outcome: Option<Result<()>>,
}

impl Mobility {
    pub fn suspended() -> Self {
        Self { stage: Stage::Suspended, outcome: None }
    }

    pub fn state(&self) -> State {
        match self.stage {
            Stage::Active | Stage::Asking { request: Control::Migrate { .. }, .. } => {
                State::Connected
            }
            Stage::Asking { request: Control::Resume { .. }, .. } => State::Connecting,
            Stage::PeerSuspended { .. } => State::PeerSuspended,
            _ => State::Suspended,
        }
    }

    pub fn is_active(&self) -> bool {
        matches!(self.stage, Stage::Active)
    }

    /// Whether data, acknowledgements and heartbeats may leave.
    pub fn is_flowing(&self) -> bool {
        self.state() == State::Connected || matches!(self.stage, Stage::Flushing { .. })
    }

    pub fn is_resuming(&self) -> bool {
        self.state() == State::Connecting
    }

    pub fn is_suspended(&self) -> bool {
        matches!(self.stage, Stage::Suspended)
    }

    /// Whether the saved state, and not this connection, is what the peer will go on with.
    pub fn is_in_saved_state(&self) -> bool {
        self.is_suspended() || self.is_resuming()
    }

    pub fn is_peer_suspended(&self) -> bool {
        matches!(self.stage, Stage::PeerSuspended { .. })
    }

    pub fn check_active(&self) -> Result<()> {
        let moving = || Error::new(ErrorKind::WrongState, "the connection is already moving");
        self.is_active().then_some(()).ok_or_else(moving)
    }

    pub fn begin_suspend(&mut self, flush_until: Time, answer_timeout: Duration) {
        self.stage = Stage::Flushing { until: flush_until, answer_timeout };
    }

    pub fn ask(&mut self, now: Time, request: Control, timeout: Duration) {
        self.outcome = None;
        self.stage = Stage::Asking { request, next_try: now, until: now + timeout };
    }

    /// What the peer has yet to answer.
    pub fn request(&self) -> Option<Control> {
        if let Stage::Asking { request, .. } = self.stage { Some(request) } else { None }
    }

    /// `shortest` is for a peer that cannot take copies quickly.
    pub fn on_request_sent(&mut self, now: Time, path: &Path, shortest: Option<Duration>) {
        let Stage::Asking { next_try, until, .. } = &mut self.stage else { return };
        let timeout = path.reply_timeout();
        let usual = timeout.clamp(SHORTEST_RETRY, LONGEST_RETRY).max(timeout / 8);
        // Before a near deadline, more tries are worth more of a slow link's airtime.
        let affordable = repeat_interval(path, Duration::ZERO);
        let usual = usual.max(((*until - now) / 8).clamp(affordable / 4, affordable));
        *next_try = now + shortest.map_or(usual, |shortest| timeout.max(shortest).max(usual));
    }

    pub fn take_outcome(&mut self) -> Option<Result<()>> {
        self.outcome.take()
    }

    pub fn next_timer(&self, is_drained: bool) -> Option<Time> {
        match self.stage {
            Stage::Flushing { until, .. } => Some(if is_drained { Time::ZERO } else { until }),
            Stage::Asking { next_try, until, .. } => Some(next_try.min(until)),
            _ => None,
        }
    }

    pub fn on_timer(
        &mut self,
        now: Time,
        is_drained: bool,
        peer: SocketAddr,
    ) -> Option<MoveAction> {
        self.next_timer(is_drained).filter(|&at| at <= now)?;
        let no_answer =
            |to: &str| Error::new(ErrorKind::NoAnswer, format!("no answer from {peer} to {to}"));
        Some(match self.stage {
            Stage::Flushing { answer_timeout, .. } => {
                self.ask(now, Control::Suspend, answer_timeout.max(SHORTEST_RETRY));
                MoveAction::Repeat
            }
            Stage::Asking { until, .. } if now < until => MoveAction::Repeat,
            Stage::Asking { request: Control::Suspend, .. } => {
                self.conclude(Stage::Active, Err(no_answer("the request to suspend")));
                MoveAction::GoOn
            }
            Stage::Asking { request: Control::Resume { .. }, .. } => {
                MoveAction::End(CloseReason::ConnectFailed, no_answer("the request to resume"))
            }
            _ => MoveAction::End(CloseReason::PeerSilent, no_answer("our change of address")),
        })
    }

    /// True if the packet ends our move, or shows that the peer never got our leave to suspend.
    pub fn on_packet(&mut self, now: Time, received: &Received) -> bool {
        let is_back = match self.stage {
            Stage::Asking { request, .. } => request != Control::Suspend && received.is_answer,
            Stage::PeerSuspended { asked_at } => {
                received.withdraws_suspend_after.is_some_and(|delay| now - asked_at >= delay)
            }
            _ => false,
        };
        if is_back {
            self.conclude(Stage::Active, Ok(()));
        }
        is_back
    }

    /// Whether the peer may suspend. If both sides ask at once, the larger id goes first.
    pub fn on_suspend(&mut self, now: Time, ids: Ids, has_sent_close: bool) -> bool {
        let we_go_first = match self.request() {
            Some(Control::Suspend) => ids.own > ids.peer,
            Some(_) => true,
            None => has_sent_close,
        };
        if !we_go_first {
            let error = Error::new(ErrorKind::Suspended, "the peer suspended the connection first");
            self.conclude(Stage::PeerSuspended { asked_at: now }, Err(error));
        }
        !we_go_first
    }

    /// True if we had asked.
    pub fn on_suspend_ack(&mut self) -> bool {
        let was_asked = self.request() == Some(Control::Suspend);
        if was_asked {
            self.conclude(Stage::Suspended, Ok(()));
        }
        was_asked
    }

    /// True if the peer had been suspended.
    pub fn on_peer_back(&mut self) -> bool {
        let was_suspended = self.is_peer_suspended();
        if was_suspended {
            self.stage = Stage::Active;
        }
        was_suspended
    }

    /// For when either side begins to close. True if a suspension was under way.
    pub fn stop_suspending(&mut self) -> bool {
        let was_suspending = self.state() == State::Suspended && !self.is_suspended();
        if was_suspending {
            let message = "the connection began to close before it was suspended";
            self.conclude(Stage::Active, Err(Error::new(ErrorKind::Closed, message)));
        }
        was_suspending
    }

    pub fn on_closed(&mut self, error: Error) {
        self.conclude(Stage::Active, Err(error));
    }

    /// Goes to `stage`. If the application was waiting for something, this is its outcome.
    fn conclude(&mut self, stage: Stage, outcome: Result<()>) {
        if let Stage::Flushing { .. } | Stage::Asking { .. } =
            std::mem::replace(&mut self.stage, stage)
        {
            self.outcome = Some(outcome);
        }
    }
}

//! The orderly close: each side delivers what it has queued, then they say so.

use std::time::Duration;

use crate::stats::CloseReason;
use crate::time::{Time, earliest};
use crate::wire::Farewell;

/// With nothing left to deliver, a peer that stays silent this long is not waited for.
const PATIENCE: Duration = Duration::from_secs(10);
/// Many tries fit the patience, since losses come in runs.
const LONGEST_RETRY: Duration = Duration::from_millis(250);
/// Both sides have everything by then, so only the last packet can be missing.
const ACK_TRIES: u32 = 12;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Open,
    Draining,
    ShutdownSent,
    AckSent,
}

/// What the connection has to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Send(Farewell),
    /// We have more to deliver, so the closing peer must not take us for dead.
    ShowLife,
    /// Tell the peer, in a few copies since nothing answers them, and end.
    End(Farewell, CloseReason),
    /// Likewise, without the answer to our Shutdown.
    StopWaiting(CloseReason),
}

/// What closing needs to know of the rest of the connection.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub is_drained: bool,
    pub is_peer_suspended: bool,
    pub last_heard: Time,
    pub reply_timeout: Duration,
}

#[derive(Clone, Debug, Default)]
pub struct Closing {
    stage: Stage,
    began_here: bool,
    pub peer_is_closing: bool,
    deadline: Option<Time>,
    first_try: Time,
    next_try: Time,
    tries: u32,
}

impl Closing {
    pub fn has_begun(&self) -> bool {
        self.stage != Stage::Open
    }

    pub fn has_said_farewell(&self) -> bool {
        matches!(self.stage, Stage::ShutdownSent | Stage::AckSent)
    }

    pub fn begin(&mut self, now: Time, linger: Option<Duration>) {
        self.deadline = earliest([self.deadline, linger.map(|linger| now + linger)]);
        if self.stage == Stage::Open {
            (self.stage, self.began_here) = (Stage::Draining, !self.peer_is_closing);
        }
    }

    pub fn on_farewell(
        &mut self,
        now: Time,
        farewell: Farewell,
        linger: Option<Duration>,
        is_drained: bool,
    ) -> Option<Step> {
        match (farewell, self.stage) {
            (Farewell::Shutdown, Stage::Open | Stage::Draining) => {
                self.peer_is_closing = true;
                self.begin(now, linger.filter(|_| self.stage == Stage::Open));
                (!is_drained).then_some(Step::ShowLife)
            }
            (Farewell::Shutdown, Stage::ShutdownSent) => {
                self.peer_is_closing = true;
                self.enter(now, Stage::AckSent);
                None
            }
            (Farewell::Shutdown, Stage::AckSent) => Some(Step::Send(Farewell::ShutdownAck)),
            (Farewell::ShutdownAck, Stage::Open | Stage::Draining) => None,
            (Farewell::ShutdownAck, _) => Some(self.finish()),
            // An old peer also says this when it tires of waiting for our data.
            (Farewell::ShutdownComplete, _) if is_drained && self.has_begun() => {
                Some(self.finish())
            }
            (Farewell::ShutdownComplete | Farewell::Abort, _) => {
                Some(Step::End(Farewell::ShutdownComplete, CloseReason::PeerAborted))
            }
        }
    }

    pub fn next_timer(&self, is_drained: bool) -> Option<Time> {
        match self.stage {
            Stage::Open => None,
            Stage::Draining => earliest([self.deadline, is_drained.then_some(Time::ZERO)]),
            _ => earliest([self.deadline, Some(self.next_try)]),
        }
    }

    pub fn on_timer(&mut self, now: Time, situation: Situation) -> Option<Step> {
        if self.stage == Stage::Draining && situation.is_drained {
            self.enter(
                now,
                if self.peer_is_closing { Stage::AckSent } else { Stage::ShutdownSent },
            );
        }
        let is_overdue = self.deadline.is_some_and(|deadline| deadline <= now);
        let farewell = match self.stage {
            Stage::Open => return None,
            Stage::Draining => {
                return is_overdue
                    .then_some(Step::End(Farewell::Abort, CloseReason::LingerExpired));
            }
            Stage::ShutdownSent => Farewell::Shutdown,
            Stage::AckSent => Farewell::ShutdownAck,
        };
        if now < self.next_try && !is_overdue {
            return None;
        }
        let silence = now - situation.last_heard.max(self.first_try);
        let is_hopeless = silence > PATIENCE.max(situation.reply_timeout.saturating_mul(3));
        if situation.is_peer_suspended {
            // What it has acknowledged but not read is lost unless it can resume.
            if is_overdue {
                return Some(Step::End(Farewell::Abort, CloseReason::LingerExpired));
            } else if is_hopeless && self.deadline.is_none() {
                return Some(Step::End(Farewell::Abort, CloseReason::PeerSilent));
            }
        } else if self.stage == Stage::ShutdownSent && (is_overdue || is_hopeless) {
            return Some(Step::StopWaiting(self.reason()));
        } else if is_overdue
            || is_hopeless
            || (self.stage == Stage::AckSent && self.tries >= ACK_TRIES)
        {
            return Some(Step::End(farewell, self.reason()));
        }
        let backed_off = situation.reply_timeout.saturating_mul(1 << self.tries.min(8));
        self.next_try = now + backed_off.min(LONGEST_RETRY.max(situation.reply_timeout / 8));
        self.tries = self.tries.saturating_add(1);
        Some(Step::Send(farewell))
    }

    fn enter(&mut self, now: Time, stage: Stage) {
        (self.stage, self.first_try, self.next_try, self.tries) = (stage, now, now, 0);
    }

    fn finish(&self) -> Step {
        Step::End(Farewell::ShutdownComplete, self.reason())
    }

    fn reason(&self) -> CloseReason {
        if self.began_here { CloseReason::Local } else { CloseReason::Peer }
    }
}

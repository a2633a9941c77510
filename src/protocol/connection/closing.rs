//! The orderly close: each side delivers what it has queued, then they say so.

use std::time::Duration;

use crate::error::{Error, ErrorKind};
use crate::protocol::control::Control;
use crate::protocol::native::Terms;
use crate::stats::{Backlog, CloseReason};
use crate::time::{Time, earliest};
use crate::wire::CloseFrame;

/// With nothing left to deliver, a peer that stays silent this long is not waited for.
const SILENCE_LIMIT: Duration = Duration::from_secs(10);
/// Many tries fit that time, since losses come in runs.
const LONGEST_RETRY: Duration = Duration::from_millis(250);
/// A peer that answers but is long in delivering is asked ever more rarely: after one part in so
/// many of that time, up to a limit. The tries may be what fills its link.
const ANSWERED_PARTS: u32 = 200;
const LONGEST_RETRY_IF_ANSWERED: Duration = Duration::from_secs(2);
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

/// What the connection has to do next: tell the peer, and perhaps end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CloseAction {
    pub send: Control,
    pub end: Option<CloseReason>,
}

impl CloseAction {
    pub fn abort(reason: CloseReason) -> Self {
        Self { send: Control::CloseAtOnce(CloseFrame::Abort), end: Some(reason) }
    }

    fn send(frame: CloseFrame) -> Self {
        Self { send: Control::Close(frame), end: None }
    }

    fn end(frame: CloseFrame, reason: CloseReason) -> Self {
        Self { send: Control::Close(frame), end: Some(reason) }
    }
}

/// What a closed connection remembers.
#[derive(Debug)]
pub struct Ending {
    pub reason: CloseReason,
    pub error: Error,
    pub undelivered: Backlog,
    pub awaits_data: bool,
    pub terms: Option<Terms>,
}

impl Ending {
    /// For a connection that is being put together.
    pub fn unopened() -> Self {
        let (reason, undelivered) = (CloseReason::ConnectFailed, Backlog::default());
        let error = error_for(reason, undelivered);
        Self { reason, error, undelivered, awaits_data: false, terms: None }
    }
}

/// What closing needs to know of the rest of the connection.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub is_drained: bool,
    pub is_peer_suspended: bool,
    /// Whether this side keeps radio silence.
    pub is_silent: bool,
    pub last_heard: Time,
    pub reply_timeout: Duration,
    /// The least time between tries that the link can afford.
    pub shortest_retry: Duration,
}

#[derive(Clone, Debug, Default)]
pub struct Closing {
    stage: Stage,
    began_here: bool,
    is_peer_closing: bool,
    is_unanswered: bool,
    deadline: Option<Time>,
    /// Whether the application has closed, whichever side began.
    is_wanted_here: bool,
    /// Stands in for the deadline during our radio silence, which only the application could end.
    silence_deadline: Option<Time>,
    first_try: Time,
    next_try: Time,
    tries: u32,
}

impl Closing {
    pub fn has_begun(&self) -> bool {
        self.stage != Stage::Open
    }

    pub fn has_sent_close(&self) -> bool {
        matches!(self.stage, Stage::ShutdownSent | Stage::AckSent)
    }

    pub fn is_peer_closing(&self) -> bool {
        self.is_peer_closing
    }

    /// Whether we have stopped waiting for the answer to our Shutdown.
    pub fn is_unanswered(&self) -> bool {
        self.is_unanswered
    }

    /// The application closes.
    pub fn close(&mut self, now: Time, linger: Option<Duration>) {
        self.is_wanted_here = true;
        self.begin(now, linger);
    }

    fn begin(&mut self, now: Time, linger: Option<Duration>) {
        self.deadline = earliest([self.deadline, linger.map(|linger| now + linger)]);
        if self.stage == Stage::Open {
            (self.stage, self.began_here) = (Stage::Draining, !self.is_peer_closing);
        }
    }

    pub fn on_frame(
        &mut self,
        now: Time,
        frame: CloseFrame,
        linger: Option<Duration>,
        is_drained: bool,
    ) -> Option<CloseAction> {
        match (frame, self.stage) {
            (CloseFrame::Shutdown, Stage::Open | Stage::Draining) => {
                self.is_peer_closing = true;
                self.begin(now, linger.filter(|_| self.stage == Stage::Open));
                // With more to deliver, we must not be taken for dead.
                (!is_drained).then_some(CloseAction { send: Control::Heartbeat, end: None })
            }
            (CloseFrame::Shutdown, Stage::ShutdownSent) => {
                self.is_peer_closing = true;
                self.enter(now, Stage::AckSent);
                None
            }
            (CloseFrame::Shutdown, Stage::AckSent) => {
                Some(CloseAction::send(CloseFrame::ShutdownAck))
            }
            (CloseFrame::ShutdownAck, Stage::Open | Stage::Draining) => None,
            (CloseFrame::ShutdownAck, _) => Some(self.finish()),
            // An old peer also says this when it tires of waiting for our data.
            (CloseFrame::ShutdownComplete, _)
                if self.has_sent_close() || (is_drained && self.has_begun()) =>
            {
                Some(self.finish())
            }
            (CloseFrame::ShutdownComplete | CloseFrame::Abort, _) => {
                Some(CloseAction::end(CloseFrame::ShutdownComplete, CloseReason::PeerAborted))
            }
        }
    }

    pub fn next_timer(&self, is_drained: bool, is_silent: bool) -> Option<Time> {
        match self.stage {
            Stage::Open => None,
            _ if is_silent && is_drained => Some(Time::ZERO),
            _ if self.needs_silence_deadline(is_silent) => {
                self.silence_deadline.or(Some(Time::ZERO))
            }
            Stage::Draining => earliest([self.deadline, is_drained.then_some(Time::ZERO)]),
            _ => earliest([self.deadline, Some(self.next_try)]),
        }
    }

    fn needs_silence_deadline(&self, is_silent: bool) -> bool {
        is_silent && self.is_wanted_here && self.deadline.is_none()
    }

    pub fn on_timer(&mut self, now: Time, situation: Situation) -> Option<CloseAction> {
        if self.has_begun() && situation.is_silent && situation.is_drained {
            self.is_unanswered = !self.is_peer_closing;
            return Some(self.finish());
        }
        self.silence_deadline = (self.needs_silence_deadline(situation.is_silent))
            .then(|| self.silence_deadline.unwrap_or(now + SILENCE_LIMIT));
        if self.stage == Stage::Draining && situation.is_drained {
            self.enter(
                now,
                if self.is_peer_closing { Stage::AckSent } else { Stage::ShutdownSent },
            );
        }
        let is_overdue =
            self.deadline.or(self.silence_deadline).is_some_and(|deadline| deadline <= now);
        let frame = match self.stage {
            Stage::Open => return None,
            Stage::Draining => {
                return is_overdue.then_some(CloseAction::abort(CloseReason::LingerExpired));
            }
            Stage::ShutdownSent => CloseFrame::Shutdown,
            Stage::AckSent => CloseFrame::ShutdownAck,
        };
        if now < self.next_try && !is_overdue {
            return None;
        }
        let silence = now - situation.last_heard.max(self.first_try);
        let is_silent_too_long = silence
            > SILENCE_LIMIT
                .max(situation.reply_timeout.saturating_mul(3))
                .max(situation.shortest_retry * ACK_TRIES);
        if situation.is_peer_suspended {
            // What it has acknowledged but not read is lost unless it can resume.
            if is_overdue {
                return Some(CloseAction::abort(CloseReason::LingerExpired));
            } else if is_silent_too_long && self.deadline.is_none() {
                return Some(CloseAction::abort(CloseReason::PeerSilent));
            }
        } else if self.stage == Stage::ShutdownSent && (is_overdue || is_silent_too_long) {
            self.is_unanswered = true;
            let send = Control::CloseAtOnce(CloseFrame::ShutdownComplete);
            return Some(CloseAction { send, end: Some(self.reason()) });
        } else if is_overdue
            || is_silent_too_long
            || (self.stage == Stage::AckSent && self.tries >= ACK_TRIES)
        {
            return Some(CloseAction::end(frame, self.reason()));
        }
        let backed_off = situation.reply_timeout.saturating_mul(1 << self.tries.min(8));
        let answered_for = (situation.last_heard - self.first_try) / ANSWERED_PARTS;
        let patience = answered_for.min(LONGEST_RETRY_IF_ANSWERED.saturating_sub(silence / 2));
        self.next_try = now
            + backed_off
                .min(LONGEST_RETRY.max(situation.reply_timeout / 8))
                .max(situation.shortest_retry)
                .max(patience);
        self.tries = self.tries.saturating_add(1);
        Some(CloseAction::send(frame))
    }

    fn enter(&mut self, now: Time, stage: Stage) {
        (self.stage, self.first_try, self.next_try, self.tries) = (stage, now, now, 0);
    }

    fn finish(&self) -> CloseAction {
        CloseAction::end(CloseFrame::ShutdownComplete, self.reason())
    }

    fn reason(&self) -> CloseReason {
        if self.began_here { CloseReason::Local } else { CloseReason::Peer }
    }
}

/// The error that calls give once the connection has ended.
pub fn error_for(reason: CloseReason, undelivered: Backlog) -> Error {
    let (kind, cause) = match reason {
        CloseReason::Local => (ErrorKind::Closed, "the connection is closed"),
        CloseReason::Peer => (ErrorKind::Closed, "the peer closed the connection"),
        CloseReason::Aborted => (ErrorKind::Aborted, "the connection was aborted"),
        CloseReason::PeerAborted => (ErrorKind::ConnectionLost, "the peer gave up the connection"),
        CloseReason::LingerExpired => (ErrorKind::ConnectionLost, "the time for closing ran out"),
        CloseReason::PeerSilent => (ErrorKind::ConnectionLost, "the peer was silent for too long"),
        CloseReason::PeerRestarted => {
            (ErrorKind::ConnectionLost, "the peer was restarted, and has lost the connection")
        }
        CloseReason::MessageTooLarge => {
            (ErrorKind::ConnectionLost, "the peer sent a message over MaximumMessageSize")
        }
        CloseReason::Suspended => (ErrorKind::Suspended, "the connection was suspended"),
        CloseReason::ConnectFailed => (ErrorKind::NoAnswer, "the handshake failed"),
    };
    match undelivered {
        Backlog { messages: 0, .. } => Error::new(kind, cause),
        Backlog { messages, bytes } => {
            Error::new(kind, format!("{cause}; undelivered: {messages} message(s), {bytes} bytes"))
        }
    }
}

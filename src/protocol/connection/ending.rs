//! The ways in which a connection ends, and the error that each leaves behind.

use std::time::Duration;

use super::{Connection, Ending, Phase};
use crate::error::{Error, ErrorKind};
use crate::protocol::Notice;
use crate::protocol::closing::{Situation, Step};
use crate::protocol::mobility::Stage;
use crate::stats::CloseReason;
use crate::time::Time;
use crate::wire::classic::Chunk;
use crate::wire::native::Frame;
use crate::wire::{self, Farewell};

/// Nothing answers a connection's last packet.
const LAST_PACKET_COPIES: usize = 3;

impl Connection {
    /// Starts an orderly close, or gives up a handshake. `linger` overrides the setting; calling
    /// again can bring the deadline forward.
    pub fn close(&mut self, now: Time, linger: Option<Duration>) {
        match self.phase {
            Phase::Closed(_) => {}
            Phase::Connecting(_) => self.end(CloseReason::Local),
            _ if self.mobility.is_suspended() => self.end(CloseReason::Suspended),
            _ if !self.may_speak() => self.end(CloseReason::Local),
            _ => {
                self.stop_suspending(now);
                self.closing.begin(now, linger.or(self.engine.settings.linger));
                self.run_ending_timers(now);
            }
        }
    }

    /// Drops what is and will be received, lest a window that nobody opens stall both ends.
    pub fn stop_reading(&mut self) {
        self.engine.inbox.discard_from_now_on();
    }

    /// Ends at once, and tells the peer.
    pub fn abort(&mut self, reason: CloseReason) {
        self.abort_at(self.liveness.last_sent, reason);
    }

    /// Ends at once, as a crash would.
    pub fn abort_silently(&mut self) {
        self.control.clear();
        self.end(CloseReason::Aborted);
    }

    /// Once closed: the error that calls should give.
    pub fn failure(&self) -> Option<Error> {
        match &self.phase {
            Phase::Closed(ending) => Some(ending.error.clone()),
            _ => None,
        }
    }

    pub(super) fn abort_at(&mut self, now: Time, reason: CloseReason) {
        self.take_step(now, Some(Step::End(Farewell::Abort, reason)));
    }

    pub(super) fn on_farewell(&mut self, now: Time, farewell: Farewell) {
        if matches!(self.phase, Phase::Closed(_)) {
            return;
        }
        if farewell != Farewell::ShutdownAck {
            self.stop_suspending(now);
        }
        let (linger, is_drained) = (self.engine.settings.linger, self.is_drained());
        let step = self.closing.on_farewell(now, farewell, linger, is_drained);
        self.take_step(now, step);
        self.run_ending_timers(now);
    }

    pub(super) fn run_ending_timers(&mut self, now: Time) {
        if self.liveness.give_up_time(&self.engine.settings).is_some_and(|at| at <= now) {
            return self.abort_at(now, CloseReason::PeerSilent);
        }
        let situation = Situation {
            is_drained: self.is_drained(),
            is_peer_suspended: self.mobility.is_peer_suspended(),
            last_heard: self.liveness.last_heard,
            reply_timeout: self.engine.reply_timeout(),
        };
        let step = self.closing.on_timer(now, situation);
        self.take_step(now, step);
    }

    pub(super) fn is_drained(&self) -> bool {
        let is_holding = matches!(&self.phase, Phase::Classic(classic) if classic.is_holding());
        self.is_flushed() && !self.engine.outbox.may_skips_hold_back() && !is_holding
    }

    fn stop_suspending(&mut self, now: Time) {
        if self.mobility.is_suspending() {
            let error = Error::new(
                ErrorKind::Closed,
                "the connection began to close before it was suspended",
            );
            self.mobility.conclude(Stage::Active, Err(error));
            self.greet(now);
        }
    }

    /// A connection that lives on in a saved state is not ours to end.
    fn may_speak(&self) -> bool {
        self.is_address_proved && !self.mobility.is_suspended() && !self.mobility.is_resuming()
    }

    fn take_step(&mut self, now: Time, step: Option<Step>) {
        match step {
            Some(Step::Send(farewell)) => self.send_farewells(now, &[farewell]),
            Some(Step::ShowLife) => self.send_heartbeat(now),
            // Old peers heed only a packet's first farewell, and never Abort.
            Some(Step::End(Farewell::Abort, reason)) => {
                self.end_after(now, &[Farewell::Shutdown, Farewell::Abort], reason);
            }
            Some(Step::StopWaiting(reason)) => {
                self.end_after(now, &[Farewell::Shutdown, Farewell::ShutdownComplete], reason);
            }
            Some(Step::End(farewell, reason)) => self.end_after(now, &[farewell], reason),
            None => {}
        }
    }

    fn end_after(&mut self, now: Time, farewells: &[Farewell], reason: CloseReason) {
        (0..LAST_PACKET_COPIES).for_each(|_| self.send_farewells(now, farewells));
        self.end(reason);
    }

    /// In one packet, so that none overtakes another.
    fn send_farewells(&mut self, now: Time, farewells: &[Farewell]) {
        if !self.may_speak() {
            return;
        }
        self.send_chunks(now, self.peer, farewells.iter().copied().map(Chunk::Farewell).collect());
        let frames = wire::datagram(|writer| {
            farewells.iter().for_each(|&farewell| Frame::Farewell(farewell).encode(writer));
        });
        self.send_encoded_frames(self.peer, &frames);
    }

    fn end(&mut self, reason: CloseReason) {
        let (kind, cause) = match reason {
            CloseReason::Local => (ErrorKind::Closed, "the connection is closed"),
            CloseReason::Peer => (ErrorKind::Closed, "the peer closed the connection"),
            CloseReason::Aborted => (ErrorKind::Aborted, "the connection was aborted"),
            CloseReason::PeerAborted => {
                (ErrorKind::ConnectionLost, "the peer gave up the connection")
            }
            CloseReason::LingerExpired => {
                (ErrorKind::ConnectionLost, "the time for closing ran out")
            }
            CloseReason::PeerSilent => {
                (ErrorKind::ConnectionLost, "the peer was silent for too long")
            }
            CloseReason::PeerRestarted => {
                (ErrorKind::ConnectionLost, "the peer was restarted, and has lost the connection")
            }
            CloseReason::MessageTooLarge => {
                (ErrorKind::ConnectionLost, "the peer sent a message over MaximumMessageSize")
            }
            CloseReason::Suspended => (ErrorKind::Suspended, "the connection was suspended"),
            CloseReason::ConnectFailed => (ErrorKind::NoAnswer, "the handshake failed"),
        };
        let error = match self.engine.outbox.backlog() {
            left if left.messages == 0 => Error::new(kind, cause),
            left => {
                let (messages, bytes) = (left.messages, left.bytes);
                Error::new(
                    kind,
                    format!("{cause}; undelivered: {messages} message(s), {bytes} bytes"),
                )
            }
        };
        self.end_with(reason, error);
    }

    pub(super) fn end_with(&mut self, reason: CloseReason, error: Error) {
        match &mut self.phase {
            Phase::Closed(_) => return,
            // Its messages belong to the saved state; reading them here would repeat them.
            _ if self.mobility.is_suspended() || self.mobility.is_resuming() => self.stop_reading(),
            Phase::Native(native) => native.flush_received(&mut self.engine),
            _ => {}
        }
        self.mobility.conclude(Stage::Active, Err(error.clone()));
        let undelivered = self.engine.outbox.backlog();
        self.engine.outbox.abandon_all();
        self.has_held_bytes = false;
        self.engine.ledger.withdraw_all();
        self.phase = Phase::Closed(Ending { reason, error, undelivered });
        self.notify(Notice::Closed(reason));
    }
}

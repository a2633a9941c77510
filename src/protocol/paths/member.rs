//! One path's standing among the others: whether it is open, rests, or has been given up on.

use std::net::SocketAddr;
use std::time::Duration;

use crate::protocol::control::Control;
use crate::protocol::outbox::Outbox;
use crate::protocol::path::{Keep, Path, SentPacket, Silence};
use crate::protocol::timing::heartbeat_interval;
use crate::stats::PathState;
use crate::time::Time;
use crate::wire::native::PathEnd;

/// Often enough for a NAT to keep its mapping, and under 0.5 MB a day in both directions together.
const STANDBY_HEARTBEAT: Duration = Duration::from_secs(30);
const DEAD_STANDBY_PING: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Closed,
    /// Only challenges and responses go to its address.
    Proving,
    Open,
}

#[derive(Debug)]
pub struct Member {
    pub path: Path,
    pub stage: Stage,
    /// The address that the client opened it to. The peer may answer from another.
    pub target: SocketAddr,
    pub own_end: PathEnd,
    /// `None` if the peer does not list the path.
    pub far_end: Option<PathEnd>,
    /// It is a standby path, and another works.
    pub is_resting: bool,
    /// What the application was last told.
    pub is_reported_up: bool,
    pub last_heard: Time,
    pub last_sent: Time,
    /// Until then it does not follow the peer to another address.
    pub settled_at: Time,
    /// The silence at which its packets in flight were last handed to the other paths.
    evacuated_at: Silence,
}

impl Member {
    pub fn new(now: Time, path: Path, stage: Stage) -> Self {
        Self {
            target: path.peer(),
            path,
            stage,
            own_end: PathEnd::default(),
            far_end: (stage == Stage::Open).then(PathEnd::default),
            is_resting: false,
            is_reported_up: stage == Stage::Open,
            last_heard: now,
            last_sent: now,
            settled_at: now,
            evacuated_at: Silence::None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.stage == Stage::Open
    }

    pub fn is_standby(&self) -> bool {
        self.own_end.is_standby || self.far_end.is_some_and(|end| end.is_standby)
    }

    pub fn is_up(&self) -> bool {
        self.is_open() && self.path.silence() < Silence::Down
    }

    /// Whether data may go on it.
    pub fn is_usable(&self) -> bool {
        self.is_open() && !self.is_resting && self.path.silence() == Silence::None
    }

    pub fn state(&self) -> PathState {
        match self.is_up() {
            true if self.is_resting => PathState::Standby,
            true => PathState::Active,
            false => PathState::Down,
        }
    }

    /// Starts afresh towards `peer`. What was in flight has to be sent again.
    pub fn reset(&mut self, now: Time, peer: SocketAddr, keep: Keep, outbox: &mut Outbox) {
        for packet in self.path.reset(now, peer, keep).iter().filter(|it| !it.frames.is_copy) {
            outbox.on_resolved(now, &packet.frames.payload, false);
        }
        outbox.skips_mut().send_again();
        self.evacuated_at = Silence::None;
    }

    pub fn needs_evacuation(&self) -> bool {
        self.is_open() && self.path.silence() > self.evacuated_at
    }

    /// Queues its reliable data in flight again, for the other paths. The packets stay in flight
    /// here, since they may only be late. Once the path is down, the unreliable ones are lost.
    pub fn evacuate(&mut self, now: Time, outbox: &mut Outbox) {
        let is_first =
            std::mem::replace(&mut self.evacuated_at, self.path.silence()) == Silence::None;
        for packet in self.originals() {
            if is_first {
                outbox.reinject(now, &packet.frames.payload);
            }
            if self.evacuated_at == Silence::Down {
                outbox.lose_unreliable(now, &packet.frames.payload);
            }
        }
        outbox.skips_mut().send_again();
    }

    /// The path answers again, so what it still holds need not be sent twice.
    pub fn end_evacuation(&mut self, outbox: &mut Outbox) {
        if std::mem::take(&mut self.evacuated_at) != Silence::None {
            self.originals().for_each(|packet| outbox.withdraw_resends(&packet.frames.payload));
        }
    }

    /// Data has left on it, perhaps although it is silent, so it may need evacuating again.
    pub fn forget_evacuation(&mut self) {
        self.evacuated_at = Silence::None;
    }

    fn originals(&self) -> impl Iterator<Item = &SentPacket> {
        self.path.in_flight().filter(|packet| !packet.frames.is_copy)
    }

    /// When the path has to be kept alive, and with what. A path in use is pinged, so that its
    /// round trip is known and its failure is noticed. One that rests is pinged only in doubt.
    pub fn keep_alive(&self, interval: Duration) -> Option<(Time, Control)> {
        let interval = interval.max(heartbeat_interval(&self.path));
        if self.is_resting {
            let interval =
                interval.max(if self.is_up() { STANDBY_HEARTBEAT } else { DEAD_STANDBY_PING });
            let is_in_doubt =
                !self.is_up() || self.last_sent - self.last_heard > interval.saturating_mul(2);
            let control = if is_in_doubt { Control::Ping } else { Control::Heartbeat };
            return Some((self.last_sent.max(self.path.last_eliciting()) + interval, control));
        }
        let due = self.path.last_eliciting() + interval.saturating_mul(2);
        (!self.path.has_packets_in_flight()).then_some((due, Control::Ping))
    }
}

//! What a connection tells about itself.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::{Connection, Phase};
use crate::message::Flow;
use crate::stats::{Health, MessageCounts, State, Stats};
use crate::time::Time;

impl Connection {
    pub fn state(&self) -> State {
        match self.phase {
            Phase::Connecting(_) => State::Connecting,
            Phase::Closed(_) => State::Closed,
            _ if self.closing.has_begun() => State::Closing,
            _ if self.mobility.is_resuming() => State::Connecting,
            _ if self.mobility.is_suspending() || self.mobility.is_suspended() => State::Suspended,
            _ if self.mobility.is_peer_suspended() => State::PeerSuspended,
            _ => State::Connected,
        }
    }

    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// The id in the peer's packets.
    pub fn peer_id(&self) -> u32 {
        self.peer_id
    }

    /// Whether a packet has come since the handshake.
    pub fn has_heard_peer(&self) -> bool {
        self.has_heard_peer
    }

    /// The name of the pre-shared key in use, if the connection is encrypted.
    pub fn key_name(&self) -> Option<&str> {
        self.key_name.as_deref()
    }

    pub fn health(&self, now: Time) -> Health {
        let engine = &self.engine;
        let ending = if let Phase::Closed(ending) = &self.phase { Some(ending) } else { None };
        let path_mtu = match &self.phase {
            Phase::Native(native) => native.mtu.confirmed,
            _ => engine.packet_size,
        };
        Health {
            state: self.state(),
            close_reason: ending.map(|ending| ending.reason),
            silence: now - self.liveness.last_heard,
            round_trip: engine.rtt.measured(),
            loss: engine.loss,
            rate: engine.rate.capacity.map(|capacity| capacity as u64),
            backlog: ending.map_or(engine.outbox.backlog(), |ending| ending.undelivered),
            path_mtu: path_mtu as u16,
            peer: Some(self.peer),
            classic: self.peer_offer.is_none() && self.peer_id != 0,
        }
    }

    pub fn stats(&self) -> Stats {
        let (outbox, tally) = (&self.engine.outbox, &self.engine.tally);
        Stats {
            unsent: outbox.unsent(),
            unacknowledged_sequenced: outbox.unacknowledged(Flow::ReliableSequenced),
            unacknowledged_unsequenced: outbox.unacknowledged(Flow::ReliableUnsequenced),
            highest_tag: tally.by_tag.keys().next_back().copied(),
            ..tally.stats
        }
    }

    /// For each tag above 0 that was used.
    pub fn tag_counts(&self) -> &BTreeMap<u16, MessageCounts> {
        &self.engine.tally.by_tag
    }
}

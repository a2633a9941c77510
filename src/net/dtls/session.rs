//! One DTLS session. It has no timer: a client repeats its last flight when the protocol repeats
//! its first packet and the link is free, and a server repeats its own in answer.

use std::mem;
use std::net::SocketAddr;
use std::sync::Mutex;

use super::engine::{Context, Engine};
use super::pacing::Pacing;
use super::record::{Record, records};
use crate::net::{self, SendBatch};
use crate::sync::lock;
use crate::time::Time;
use crate::{Error, Result};

/// The longest record of a handshake. A ClientHello must fit one, and OpenSSL takes little less.
const HANDSHAKE_RECORD: usize = 256;
/// Nothing is known of the path's MTU yet, so a handshake keeps within IPv4's 576 bytes.
const HANDSHAKE_DATAGRAM: usize = 2 * HANDSHAKE_RECORD;
/// After so many tries, a flight goes in still smaller datagrams (RFC 6347, section 4.1.1.1).
const TRIES_AT_FULL_SIZE: u32 = 3;

/// What came of a datagram.
#[derive(Default)]
pub struct Received {
    pub packets: Vec<Vec<u8>>,
    /// Datagrams for its sender.
    pub replies: Vec<Vec<u8>>,
    /// Why the session has failed for good, in its handshake or later. It is told once.
    pub failure: Option<Error>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Unanswered,
    Answered,
    Established,
    Failed,
    /// Established, and then failed.
    Broken,
}

/// Shared by a connection's threads, and by its listener, which may have to repeat a reply.
pub struct Session(Mutex<State>);

struct State {
    engine: Engine,
    stage: Stage,
    /// A fatal error that no [`Received`] has told yet.
    failure: Option<Error>,
    mtu: usize,
    /// Known to a client only.
    listener: Option<SocketAddr>,
    /// The records last sent in the handshake, until the peer is known to have them.
    flight: Vec<u8>,
    flight_tries: u32,
    pacing: Pacing,
    records_sent: u64,
    /// The protocol's first packet, which leaves when the handshake ends.
    held: Vec<u8>,
}

impl Session {
    pub fn connect(context: &Context, mtu: u16, listener: SocketAddr) -> Result<Self> {
        let mut state = State::new(context, mtu, Some(listener))?;
        let (hello, outcome) = state.engine.shake_hands(&[]);
        state.flight = hello;
        outcome.map(|_| Self(Mutex::new(state)))
    }

    pub(super) fn accept(context: &Context, mtu: u16) -> Result<Self> {
        State::new(context, mtu, None).map(|state| Self(Mutex::new(state)))
    }

    /// Whether the handshake was completed, even if the session has failed since.
    pub fn is_established(&self) -> bool {
        matches!(lock(&self.0).stage, Stage::Established | Stage::Broken)
    }

    pub fn has_heard_peer(&self) -> bool {
        lock(&self.0).stage != Stage::Unanswered
    }

    /// The datagrams to send in place of the protocol's packets.
    pub fn seal(&self, packets: &SendBatch) -> SendBatch {
        self.seal_at(net::now(), packets)
    }

    pub(super) fn seal_at(&self, now: Time, packets: &SendBatch) -> SendBatch {
        let mut state = lock(&self.0);
        let mut sealed = packets.empty_like();
        for (packet, to) in packets.iter() {
            if state.is_shaking_hands() {
                packet.clone_into(&mut state.held);
                let flight = state.flight.len();
                if state.pacing.allows(now, flight, HANDSHAKE_DATAGRAM) {
                    state.flight_datagrams().iter().for_each(|datagram| sealed.push(datagram, to));
                }
            } else {
                state.seal(packet, |record| sealed.push(record, to));
            }
        }
        sealed
    }

    /// A listener's reply to a packet of this session. Empty if OpenSSL fails.
    pub fn seal_one(&self, packet: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::new();
        lock(&self.0).seal(packet, |record| sealed.extend(record));
        sealed
    }

    /// Takes any bytes from any address.
    pub fn receive(&self, datagram: &[u8], from: SocketAddr) -> Received {
        self.receive_at(net::now(), datagram, from)
    }

    pub(super) fn receive_at(&self, now: Time, datagram: &[u8], from: SocketAddr) -> Received {
        let mut state = lock(&self.0);
        let is_peer = |it: SocketAddr| (it.ip(), it.port()) == (from.ip(), from.port());
        let mut received = Received::default();
        let was_asked_again = state.is_asked_again(datagram);
        if state.is_shaking_hands() && state.listener.is_some_and(is_peer) {
            state.pacing.on_arrival(now, datagram.len());
        }
        for record in records(datagram) {
            match state.stage {
                _ if !state.engine.is_plausible(record) => {}
                // Nothing that lacks the keys gets through to an established session.
                Stage::Established if record.is_data() => match state.engine.open(record.bytes()) {
                    Ok(packet) => received.packets.extend(packet),
                    Err(failure) => state.fail(failure),
                },
                Stage::Unanswered | Stage::Answered
                    if !record.is_data() && state.listener.is_none_or(is_peer) =>
                {
                    state.shake_hands(record, &mut received);
                }
                _ => {}
            }
        }
        if !received.packets.is_empty() {
            state.flight = Vec::new();
        } else if was_asked_again && received.replies.is_empty() {
            received.replies = state.flight_datagrams();
        }
        received.failure = state.failure.take();
        received
    }
}

impl State {
    fn new(context: &Context, mtu: u16, listener: Option<SocketAddr>) -> Result<Self> {
        Ok(Self {
            engine: context.start(HANDSHAKE_RECORD)?,
            stage: Stage::Unanswered,
            failure: None,
            mtu: mtu.into(),
            listener,
            flight: Vec::new(),
            flight_tries: 0,
            pacing: Pacing::default(),
            records_sent: 0,
            held: Vec::new(),
        })
    }

    fn is_shaking_hands(&self) -> bool {
        matches!(self.stage, Stage::Unanswered | Stage::Answered)
    }

    fn shake_hands(&mut self, record: Record<'_>, received: &mut Received) {
        let (output, outcome) = self.engine.shake_hands(record.bytes());
        match outcome {
            Ok(true) => self.stage = Stage::Established,
            Ok(false) => self.stage = Stage::Answered,
            Err(failure) => self.fail(failure),
        }
        if !output.is_empty() || self.stage == Stage::Failed {
            (self.flight, self.flight_tries) = (output, 0);
            received.replies = self.flight_datagrams();
        }
        if self.stage == Stage::Established && !self.held.is_empty() {
            let held = mem::take(&mut self.held);
            self.seal(&held, |record| received.replies.push(record.to_vec()));
        }
    }

    fn seal(&mut self, packet: &[u8], send: impl FnOnce(&[u8])) {
        if self.stage == Stage::Established {
            self.engine.seal(packet).map(send).unwrap_or_else(|failure| self.fail(failure));
        }
    }

    fn fail(&mut self, failure: Error) {
        self.stage = if self.is_shaking_hands() { Stage::Failed } else { Stage::Broken };
        self.failure = Some(failure);
    }

    /// Whether a client repeats its flight, and so lacks ours. Only one record of a flight counts,
    /// so that a flight of several datagrams gets one answer.
    fn is_asked_again(&self, datagram: &[u8]) -> bool {
        self.listener.is_none()
            && records(datagram).any(|record| match self.stage {
                Stage::Unanswered | Stage::Answered => record.client_random().is_some(),
                Stage::Established | Stage::Failed => record.is_finished(),
                Stage::Broken => false,
            })
    }

    /// Records get new numbers each time: a peer that had to drop one for coming early would
    /// take its repeat for a replay.
    fn flight_datagrams(&mut self) -> Vec<Vec<u8>> {
        self.flight_tries = self.flight_tries.saturating_add(1);
        let is_struggling = self.flight_tries > TRIES_AT_FULL_SIZE;
        let room = if is_struggling { HANDSHAKE_RECORD } else { self.mtu.min(HANDSHAKE_DATAGRAM) };
        let (mut datagrams, mut datagram) = (Vec::new(), Vec::new());
        for record in records(&self.flight) {
            if !datagram.is_empty() && datagram.len() + record.bytes().len() > room {
                datagrams.push(mem::take(&mut datagram));
            }
            record.append_renumbered(self.records_sent, &mut datagram);
            self.records_sent += 1;
        }
        datagrams.extend((!datagram.is_empty()).then_some(datagram));
        datagrams
    }
}

//! One DTLS session. It has no timer: a client repeats its last flight whenever the protocol
//! repeats its first packet, and a server repeats its own in answer.

use std::mem;
use std::net::SocketAddr;
use std::sync::Mutex;

use super::engine::{Context, Engine};
use super::record::{Record, records};
use crate::net::SendBatch;
use crate::sync::lock;
use crate::{Error, Result};

/// A ClientHello must fit one record, and OpenSSL takes little less.
const SMALLEST_MTU: usize = 256;

/// What came of a datagram.
#[derive(Default)]
pub struct Received {
    pub packets: Vec<Vec<u8>>,
    /// Datagrams for its sender.
    pub replies: Vec<Vec<u8>>,
    /// Why the handshake has failed for good.
    pub failure: Option<Error>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Unanswered,
    Answered,
    Established,
    Failed,
}

/// Shared by a connection's threads, and by its listener, which may have to repeat a reply.
pub struct Session(Mutex<State>);

struct State {
    engine: Engine,
    stage: Stage,
    mtu: usize,
    /// Known to a client only.
    listener: Option<SocketAddr>,
    /// The records last sent in the handshake, until the peer is known to have them.
    flight: Vec<u8>,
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

    pub fn is_established(&self) -> bool {
        lock(&self.0).stage == Stage::Established
    }

    pub fn has_heard_peer(&self) -> bool {
        lock(&self.0).stage != Stage::Unanswered
    }

    /// The datagrams to send in place of the protocol's packets.
    pub fn seal(&self, packets: &SendBatch) -> SendBatch {
        let mut state = lock(&self.0);
        let mut sealed = packets.empty_like();
        for (packet, to) in packets.iter() {
            if state.stage != Stage::Established {
                packet.clone_into(&mut state.held);
                state.flight_datagrams().iter().for_each(|datagram| sealed.push(datagram, to));
            } else if let Some(record) = state.engine.seal(packet) {
                sealed.push(record, to);
            }
        }
        sealed
    }

    /// A listener's reply to a packet of this session. Empty if OpenSSL fails.
    pub fn seal_one(&self, packet: &[u8]) -> Vec<u8> {
        lock(&self.0).engine.seal(packet).unwrap_or_default().to_vec()
    }

    /// Takes any bytes from any address.
    pub fn receive(&self, datagram: &[u8], from: SocketAddr) -> Received {
        let mut state = lock(&self.0);
        let is_peer = |it: SocketAddr| (it.ip(), it.port()) == (from.ip(), from.port());
        let mut received = Received::default();
        let was_asked_again = state.is_asked_again(datagram);
        for record in records(datagram) {
            match state.stage {
                // Nothing that lacks the keys gets through to an established session.
                Stage::Established if record.is_data() => {
                    received.packets.extend(state.engine.open(record.bytes()));
                }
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
        received
    }
}

impl State {
    fn new(context: &Context, mtu: u16, listener: Option<SocketAddr>) -> Result<Self> {
        let mtu = usize::from(mtu).max(SMALLEST_MTU);
        let (engine, stage) = (context.start(mtu)?, Stage::Unanswered);
        let (flight, held) = (Vec::new(), Vec::new());
        Ok(Self { engine, stage, mtu, listener, flight, records_sent: 0, held })
    }

    fn shake_hands(&mut self, record: Record<'_>, received: &mut Received) {
        let (output, outcome) = self.engine.shake_hands(record.bytes());
        self.stage = match outcome {
            Ok(true) => Stage::Established,
            Ok(false) => Stage::Answered,
            Err(_) => Stage::Failed,
        };
        received.failure = outcome.err();
        if !output.is_empty() || self.stage == Stage::Failed {
            self.flight = output;
            received.replies = self.flight_datagrams();
        }
        if self.stage == Stage::Established && !self.held.is_empty() {
            let held = mem::take(&mut self.held);
            received.replies.extend(self.engine.seal(&held).map(<[u8]>::to_vec));
        }
    }

    /// Whether a client shows that it lacks our last flight. One record of each of its own counts.
    fn is_asked_again(&self, datagram: &[u8]) -> bool {
        self.listener.is_none()
            && records(datagram).any(|record| match self.stage {
                Stage::Unanswered | Stage::Answered => record.client_random().is_some(),
                Stage::Established | Stage::Failed => record.is_finished(),
            })
    }

    /// Records get new numbers each time: a peer that had to drop one for coming early would
    /// take its repeat for a replay.
    fn flight_datagrams(&mut self) -> Vec<Vec<u8>> {
        let (mut datagrams, mut datagram) = (Vec::new(), Vec::new());
        for record in records(&self.flight) {
            if !datagram.is_empty() && datagram.len() + record.bytes().len() > self.mtu {
                datagrams.push(mem::take(&mut datagram));
            }
            record.append_renumbered(self.records_sent, &mut datagram);
            self.records_sent += 1;
        }
        datagrams.extend((!datagram.is_empty()).then_some(datagram));
        datagrams
    }
}

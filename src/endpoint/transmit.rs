//! Getting the protocol's packets onto the line.
//!
//! Any thread may send, but only the one that holds the batch, so packets never pass each other.
//! A lone message leaves from its caller's thread. Messages that come in quick succession gather
//! until they fill a batch, since a system call costs as much as copying dozens of packets.

use std::net::SocketAddr;
use std::time::Duration;

use super::core::Core;
use super::shared::Locked;
use super::threads::Role;
use crate::link::{Link, LinkModel};
use crate::net::{self, SendBatch};
use crate::protocol::{Connection, MAX_DATAGRAM};
use crate::time::{Time, earliest};

/// A send that follows the last this closely belongs to a stream.
const STREAMING_GAP: Duration = Duration::from_micros(20);
/// How long a stream's messages wait for more. It doubles with each batch that fills in time,
/// because the transmitter must wake once in each such period.
const SHORTEST_GATHERING: Duration = Duration::from_micros(100);
const LONGEST_GATHERING: Duration = Duration::from_millis(1);
const BATCH_BYTES: usize = 64 << 10;
const LEAST_MESSAGE_HEADER: usize = 2;
/// The most that a caller sends before it leaves the rest to the transmitter.
const BATCHES_PER_CALL: usize = 4;
/// The most packets that enter a simulated link while the lock is held once.
const IMPAIRED_PER_TURN: usize = 64;

pub struct Outgoing {
    /// Absent while a thread is sending it.
    batch: Option<SendBatch>,
    /// The bad link that the connection simulates in front of its line.
    impairment: Option<Link<(Vec<u8>, SocketAddr)>>,
    /// While a stream gathers: when what it has must leave.
    gathering_until: Option<Time>,
    gathering_time: Duration,
    /// About how many bytes of packets have gathered.
    gathered: usize,
    /// When the last message that left at once had left.
    last_lone_send: Time,
}

impl Default for Outgoing {
    fn default() -> Self {
        Self {
            batch: Some(SendBatch::default()),
            impairment: None,
            gathering_until: None,
            gathering_time: SHORTEST_GATHERING,
            gathered: 0,
            last_lone_send: Time::ZERO,
        }
    }
}

impl Outgoing {
    pub fn impair(&mut self, model: LinkModel) {
        match &mut self.impairment {
            Some(link) => link.model = model,
            None if model == LinkModel::default() => {}
            None => {
                self.impairment =
                    Some(Link::new(model, (net::now() - Time::ZERO).as_nanos() as u64))
            }
        }
    }

    /// Drops the packets that the simulated link still holds.
    pub fn discard(&mut self) {
        if let Some(link) = self.impairment.take() {
            self.impair(link.model);
        }
    }

    pub fn is_sending(&self) -> bool {
        self.batch.is_none()
    }

    fn fill(&mut self, batch: &mut SendBatch, connection: &mut Connection, now: Time) {
        let Some(link) = &mut self.impairment else {
            while !batch.is_full()
                && let Some(packet) = connection.transmit(now, batch.space(MAX_DATAGRAM))
            {
                batch.commit(packet.length, packet.to);
            }
            return;
        };
        for _ in 0..IMPAIRED_PER_TURN {
            let space = batch.space(MAX_DATAGRAM);
            let Some(packet) = connection.transmit(now, space) else { break };
            link.send(now, packet.length, (space[..packet.length].to_vec(), packet.to));
        }
        while !batch.is_full()
            && let Some((datagram, to)) = link.receive(now)
        {
            batch.push(&datagram, to);
        }
        if link.model == LinkModel::default() && link.next_arrival().is_none() {
            self.impairment = None;
        }
    }
}

impl Core {
    /// The least that the unsent messages will take in packets.
    fn unsent_bytes(&self) -> usize {
        let unsent = self.connection.as_ref().map(|it| it.stats().unsent).unwrap_or_default();
        unsent.bytes as usize + LEAST_MESSAGE_HEADER * unsent.messages as usize
    }

    /// The transmitter's deadline. It has none while another thread sends.
    pub fn next_transmit(&self) -> Option<Time> {
        let Outgoing { batch, impairment, gathering_until, .. } = &self.outgoing;
        let (Some(connection), Some(_), Some(_)) = (&self.connection, batch, &self.line) else {
            return None;
        };
        let fresh = connection.next_transmit().map(|at| at.max(gathering_until.unwrap_or(at)));
        earliest([fresh, impairment.as_ref().and_then(Link::next_arrival)])
    }
}

impl Locked<'_> {
    /// Decides when the message that was just queued leaves. Tells whether it only joined others
    /// that the transmitter is going to wake for.
    pub fn dispatch(&mut self, length: usize, was_idle: bool) -> bool {
        self.outgoing.gathered += length + LEAST_MESSAGE_HEADER;
        if self.outgoing.gathered >= BATCH_BYTES {
            self.send_full_batches();
        } else if let Some(until) = self.outgoing.gathering_until {
            return self.threads.wakes_by(Role::Transmitter, until);
        } else if was_idle || net::now() - self.outgoing.last_lone_send > STREAMING_GAP {
            self.outgoing.gathered = 0;
            self.transmit_inline(net::now());
            self.outgoing.last_lone_send = net::now();
        } else {
            self.outgoing.gathering_time = SHORTEST_GATHERING;
            self.gather(Duration::ZERO);
        }
        false
    }

    /// Keeps other threads from sending, for a gathering time after `wait`.
    fn gather(&mut self, wait: Duration) {
        self.outgoing.gathering_until = Some(net::now() + wait + self.outgoing.gathering_time);
    }

    fn send_full_batches(&mut self) {
        let outgoing = &mut self.outgoing;
        outgoing.gathering_time = match outgoing.gathering_until.take() {
            Some(_) => (outgoing.gathering_time * 2).min(LONGEST_GATHERING),
            None => SHORTEST_GATHERING,
        };
        let mut unsent = self.unsent_bytes();
        for _ in 0..BATCHES_PER_CALL {
            if unsent < BATCH_BYTES || !self.transmit_inline(net::now()) {
                break;
            }
            unsent = self.unsent_bytes();
        }
        // With a backlog, look again sooner than it grows by another batch.
        self.outgoing.gathered = if unsent < BATCH_BYTES { unsent } else { BATCH_BYTES / 2 };
        self.gather(Duration::ZERO);
        self.read_acknowledgements();
    }

    /// Lets a streaming caller that has filled the queue go on doing the connection's work, as
    /// long as that comes up at short intervals. False if it was not streaming.
    pub fn keep_streaming(&mut self, left: Option<Duration>) -> bool {
        if self.outgoing.gathering_until.take().is_none() {
            return false;
        }
        let now = net::now();
        if self.transmit_inline(now) {
            self.gather(Duration::ZERO);
        } else if let Some(wait) = self.next_transmit().map(|slot| slot - now)
            && wait < LONGEST_GATHERING.min(left.unwrap_or(Duration::MAX))
        {
            self.gather(wait);
            if !self.wait_on_socket(Some(wait)) {
                self.outgoing.gathering_until = None;
            }
        }
        self.settle();
        true
    }

    /// Sends what has gathered, because no more is coming. False if nothing was gathering.
    pub fn stop_gathering(&mut self) -> bool {
        if self.outgoing.gathering_until.take().is_none() {
            return false;
        }
        self.transmit_inline(net::now());
        self.settle();
        true
    }

    /// Sends a batch if one is due and the line cannot block, which spares waking the transmitter.
    pub fn transmit_inline(&mut self, now: Time) -> bool {
        self.line.as_ref().is_some_and(|line| line.socket().is_some()) && self.transmit(now)
    }

    /// Sends a batch if one is due. Tells whether it did, and so let go of the lock.
    pub fn transmit(&mut self, now: Time) -> bool {
        if self.next_transmit().is_none_or(|due| due > now) {
            return false;
        }
        let core = &mut **self;
        let (Some(connection), Some(line)) = (&mut core.connection, core.line.clone()) else {
            return false;
        };
        let Some(mut batch) = core.outgoing.batch.take() else { return false };
        batch.clear();
        batch.source = core.source;
        core.outgoing.gathering_until = None;
        core.outgoing.fill(&mut batch, connection, now);
        core.outgoing.gathered = core.outgoing.gathered.saturating_sub(batch.size());

        let sending = !batch.is_empty();
        if sending {
            let (log, session) = (core.logs.transmit.clone(), core.tunnel.session.clone());
            self.wake_callers();
            let outcome = self.unlocked(|| {
                if let Some(log) = log {
                    log.record(batch.iter());
                }
                let line = line;
                line.send(session.map(|session| session.seal(&batch)).as_ref().unwrap_or(&batch))
            });
            if let (Err(cause), Some(attempt)) = (outcome, &mut self.attempt) {
                attempt.send_error = Some(cause);
            }
        }
        self.outgoing.batch = Some(batch);
        sending
    }
}

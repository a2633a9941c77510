//! The application's messages, into the connection and out of it.

use super::{Connection, Phase};
use crate::error::{Error, ErrorKind, Result};
use crate::message::{Flow, Message, MessageId, Progress, Receipt, SendOptions};
use crate::protocol::outbox::Cancelled;
use crate::stats::State;
use crate::time::Time;
use crate::wire::classic::DATA_OVERHEAD;

/// An application that asks for receipts has to take them.
const MOST_RECEIPTS_WAITING: usize = 65_536;

impl Connection {
    /// Whether there is room for this message now. An error if there never will be.
    pub fn admits(&self, length: usize, options: &SendOptions) -> Result<bool> {
        self.check_open()?;
        let own_limit = self.engine.settings.max_message_size;
        let peer_limit =
            self.peer_offer.map_or(usize::MAX, |offer| offer.max_message_size as usize);
        if length > own_limit.min(peer_limit) {
            let (whose, limit) =
                if length > own_limit { ("our", own_limit) } else { ("the peer's", peer_limit) };
            let message = format!(
                "a message of {length} bytes is over {whose} MaximumMessageSize of {limit}"
            );
            return Err(Error::new(ErrorKind::MessageTooLarge, message));
        }
        if options.receipt && self.engine.outbox.receipts.len() >= MOST_RECEIPTS_WAITING {
            let message = format!("{MOST_RECEIPTS_WAITING} receipts are waiting: take some first");
            return Err(Error::new(ErrorKind::WrongState, message));
        }
        Ok(length == 0 || self.engine.outbox.admits(length, options.priority, own_limit))
    }

    /// Says whether the application has bytes that it was told are sent, but that are not queued
    /// yet. A close waits for them, whichever side began it.
    pub fn expect_held_bytes(&mut self, are_held: bool) {
        self.has_held_bytes = are_held;
    }

    /// Like [`Self::admits`] for such bytes, which only want of room keeps out.
    pub fn admits_held(&self, length: usize, priority: u8) -> bool {
        let limit = self.engine.settings.max_message_size.max(length);
        !matches!(self.phase, Phase::Closed(_))
            && self.engine.outbox.admits(length, priority, limit)
    }

    /// Queues a message that [`Self::admits`] has room for. Its time to live counts from `now`.
    pub fn send(&mut self, now: Time, payload: Vec<u8>, options: &SendOptions) -> MessageId {
        if !payload.is_empty() {
            self.engine.tally.stats.sent_bytes += payload.len() as u64;
            self.engine.tally.count(options.tag, |counts| counts.sent[options.flow.index()] += 1);
        }
        self.engine.outbox.push(now, payload, options)
    }

    /// An empty buffer for a payload of up to [`crate::protocol::LONGEST_SPARE`] bytes.
    pub fn spare_buffer(&mut self, length: usize) -> Vec<u8> {
        self.engine.outbox.spares.take(length)
    }

    /// Takes back a message that the application has copied.
    pub fn recycle(&mut self, message: Message) {
        self.engine.inbox.spares.put(message.data);
    }

    pub fn cancel(&mut self, flow: Flow, tag: u16) -> Cancelled {
        let packet_payload = usize::from(self.engine.settings.mtu) - DATA_OVERHEAD;
        let cancelled = self.engine.outbox.cancel(flow, tag, packet_payload);
        if cancelled.packets > 0 {
            self.engine
                .tally
                .count(tag, |counts| counts.cancelled_packets += cancelled.packets as u64);
        }
        cancelled
    }

    /// A message smaller than this never waits.
    pub fn send_room(&self) -> usize {
        if self.state() == State::Connected { self.engine.outbox.room() } else { 0 }
    }

    /// `None` once the message's fate is settled.
    pub fn progress(&self, id: MessageId) -> Option<Progress> {
        self.engine.outbox.progress(id)
    }

    /// Whether every message so far has its fate.
    pub fn is_flushed(&self) -> bool {
        self.engine.outbox.is_settled() && !self.has_held_bytes
    }

    pub fn is_cross_sequenced(&self) -> bool {
        self.engine.settings.cross_sequencing
    }

    /// Whether no data waits or is under way.
    pub fn is_idle(&self) -> bool {
        self.engine.outbox.is_settled() && self.engine.ledger.bytes_in_flight == 0
    }

    pub fn poll_receipt(&mut self) -> Option<Receipt> {
        self.engine.outbox.receipts.pop_front()
    }

    pub fn has_receipt(&self) -> bool {
        !self.engine.outbox.receipts.is_empty()
    }

    /// A suspended connection has none: they go with its saved state.
    pub fn peek_message(&self) -> Option<&Message> {
        self.engine
            .inbox
            .peek()
            .filter(|_| !self.mobility.is_suspended() && !self.mobility.is_resuming())
    }

    /// This may make a window update due.
    pub fn take_message(&mut self) -> Option<Message> {
        self.peek_message()?;
        self.engine.inbox.pop()
    }

    /// Makes the unread rest of a message the next one, so that it is saved with the others.
    pub fn put_back(&mut self, message: Message) {
        self.engine.inbox.put_back(message);
    }

    pub fn available_bytes(&self) -> usize {
        self.peek_message().map_or(0, |_| self.engine.inbox.ready_bytes())
    }

    pub fn check_open(&self) -> Result<()> {
        let (kind, message) = match &self.phase {
            Phase::Closed(ending) => return Err(ending.error.clone()),
            Phase::Connecting(_) => (ErrorKind::WrongState, "the connection is not open yet"),
            _ if self.closing.peer_is_closing => {
                (ErrorKind::Closed, "the peer is closing the connection")
            }
            _ if self.closing.has_begun() => (ErrorKind::Closed, "the connection is closing"),
            _ => match self.state() {
                State::Connecting => (ErrorKind::WrongState, "the connection has not resumed yet"),
                State::Suspended => (ErrorKind::Suspended, "the connection is suspended"),
                State::PeerSuspended => {
                    (ErrorKind::Suspended, "the peer has suspended the connection")
                }
                _ => return Ok(()),
            },
        };
        Err(Error::new(kind, message))
    }
}

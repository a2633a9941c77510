//! Airhook's state machine. It owns no heap memory: C callers embed it and never destroy it.

use std::time::Duration;

use super::outbox::Outbox;
use super::packet::{Header, LONGEST_PACKET, Malformed, Messages, Packet, encode_run, run_len};
use crate::time::Time;

/// How many packets, and how many messages, may be unconfirmed.
const WINDOW: u8 = 255;
/// The window's last packet is kept for a confirmation, so two full windows cannot deadlock.
const DATA_WINDOW: u8 = WINDOW - 1;
/// How long, and for how many of the peer's earlier instances, late packets are recognised.
const RETIREMENT: Duration = Duration::from_secs(30);
const RETIRED_SESSIONS: usize = 8;

/// How far one side has come in learning the other's session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handshake {
    Pending,
    Sent,
    Confirmed,
}

/// Why a datagram was turned away. It has changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("the packet belongs to another session")]
    OtherSession,
    #[error("the packet confirms one that is not under way")]
    BadConfirmation,
    #[error("the packet skips more messages than a window holds")]
    TooManyMissed,
}

/// What one of our packets told the peer. Once it is confirmed, that need not be told again.
#[derive(Clone, Copy, Debug, Default)]
struct Record {
    sent_at: Time,
    observed: u8,
    next_outgoing: u8,
    next_incoming: u8,
    /// The session's `missed_total` when the packet left.
    missed_total: u8,
}

/// One end of an Airhook connection.
#[derive(Clone, Copy, Debug)]
pub struct Session {
    /// How long to wait for a confirmation before asking again.
    pub retransmit: Duration,
    id: u32,
    /// Zero until the peer is heard.
    peer_id: u32,
    /// Earlier ids of the peer, and until when each is ignored.
    retired: [(u32, Time); RETIRED_SESSIONS],
    /// `Sent` once the peer is heard, `Confirmed` once it has named us.
    handshake: Handshake,
    /// `Sent` once we have named the peer, `Confirmed` once it has seen that.
    peer_handshake: Handshake,
    /// The low byte of the first packet that named the peer.
    greeting: u8,

    /// The last sequence number used.
    sequence: u16,
    /// The low byte of the last sequence number that the peer confirmed.
    confirmed: u8,
    /// The last sequence number accepted.
    seen: u16,
    next_outgoing: u8,
    next_incoming: u8,
    /// How many messages left before any peer was heard. Any instance of the peer may have got
    /// those, so their numbers are not used again when it restarts.
    sent_blind: u8,
    /// What each packet told, indexed by the low byte of its sequence number.
    records: [Record; 256],
    /// Messages that the peer does not yet know to be lost; only the first `missed_len()` count.
    missed: [u8; WINDOW as usize],
    /// How many entries `missed` has ever had, modulo 256.
    missed_total: u8,

    last_transmit: Time,
    last_response: Time,
    answer_now: bool,
    answer_on_timer: bool,
}

impl Session {
    /// `id` must not be zero, which the wire cannot carry.
    pub fn new(id: u32) -> Self {
        Self {
            retransmit: Duration::from_secs(1),
            id,
            peer_id: 0,
            retired: [(0, Time::ZERO); RETIRED_SESSIONS],
            handshake: Handshake::Pending,
            peer_handshake: Handshake::Pending,
            greeting: 0,
            sequence: 1,
            confirmed: 0,
            seen: 0,
            next_outgoing: 0,
            next_incoming: 0,
            sent_blind: 0,
            records: [Record::default(); 256],
            missed: [0; WINDOW as usize],
            missed_total: 0,
            last_transmit: Time::ZERO,
            last_response: Time::ZERO,
            answer_now: true,
            answer_on_timer: false,
        }
    }

    /// Our session id and the peer's, which is zero until it is heard.
    pub fn ids(&self) -> (u32, u32) {
        (self.id, self.peer_id)
    }

    /// Our handshake and the peer's.
    pub fn handshakes(&self) -> (Handshake, Handshake) {
        (self.handshake, self.peer_handshake)
    }

    pub fn last_transmit(&self) -> Time {
        self.last_transmit
    }

    /// When the last packet that the peer confirmed was sent.
    pub fn last_response(&self) -> Time {
        self.last_response
    }

    /// Whether the peer may still be waiting to hear of messages that it sent.
    pub fn peer_may_be_waiting(&self) -> bool {
        self.record(self.confirmed).next_incoming != self.next_incoming
    }

    /// When to call [`Self::transmit`]: `Time::ZERO` is at once, and `None` is never.
    pub fn next_transmit(&self, outbox: &impl Outbox) -> Option<Time> {
        let has_news = self.latest().next_incoming != self.next_incoming;
        if self.answer_now
            || (has_news && self.packets_under_way() < WINDOW)
            || self.sendable(outbox).is_some()
        {
            return Some(Time::ZERO);
        }
        let waiting = self.handshake != Handshake::Confirmed
            || self.messages_under_way() > 0
            || self.missed_len() > 0
            || outbox.first_pending().is_some();
        (waiting || self.answer_on_timer).then(|| self.last_transmit + self.retransmit)
    }

    /// Writes a packet into `buffer` and returns its length. If the header and the first message
    /// do not fit, nothing changes and the error is the room they need.
    pub fn transmit(
        &mut self,
        now: Time,
        outbox: &mut impl Outbox,
        buffer: &mut [u8],
    ) -> Result<usize, usize> {
        let first_message = self.sendable(outbox);
        let has_room = self.packets_under_way() < WINDOW;
        // A peer that has not been named has accepted none of our latest packet, so with the
        // window full that packet's number can be used again for new contents.
        let first_names_peer = self.peer_id != 0 && self.peer_handshake == Handshake::Pending;
        let has_news = self.latest().observed != self.seen as u8
            || self.latest().next_incoming != self.next_incoming;
        let is_new = first_names_peer || (has_room && has_news) || first_message.is_some();

        let mut record = *self.latest();
        if is_new {
            record.observed = self.seen as u8;
            record.next_incoming = self.next_incoming;
            record.missed_total = self.missed_total;
        }
        let names_sessions = self.peer_handshake != Handshake::Confirmed;
        let listed = record.missed_total.wrapping_sub(self.record(self.confirmed).missed_total);
        let header = Header {
            observed: record.observed,
            sequence: self.sequence.wrapping_add(u16::from(is_new && has_room)),
            peer_session: if names_sessions { self.peer_id } else { 0 },
            session: if names_sessions { self.id } else { 0 },
            next_message: self.next_outgoing,
            missed: &self.missed[..usize::from(listed)],
        };
        let needed = header.encoded_len() + first_message.map_or(0, run_len);
        let room = buffer.len().min(LONGEST_PACKET);
        if needed > room {
            return Err(needed);
        }

        let sequence = header.sequence;
        let mut length = header.encode(buffer);
        while let Some(message) = self.sendable(outbox).filter(|m| length + run_len(m) <= room) {
            length += encode_run(message, &mut buffer[length..]);
            outbox.mark_sent(now, self.next_outgoing);
            self.next_outgoing = self.next_outgoing.wrapping_add(1);
        }

        self.sequence = sequence;
        self.records[usize::from(sequence as u8)] =
            Record { sent_at: now, next_outgoing: self.next_outgoing, ..record };
        if first_names_peer {
            self.peer_handshake = Handshake::Sent;
            self.greeting = sequence as u8;
        }
        self.last_transmit = now;
        self.answer_now = false;
        self.answer_on_timer = false;
        Ok(length)
    }

    /// Takes in a datagram and returns the messages to deliver: none, if it is late or repeated.
    pub fn receive<'a>(
        &mut self,
        now: Time,
        outbox: &mut impl Outbox,
        datagram: &'a [u8],
    ) -> Result<Messages<'a>, Rejection> {
        let Packet { mut header, mut messages, mut message_count } = Packet::decode(datagram)?;
        let names_us = header.peer_session == self.id;
        // A peer drops its session from the header only after we have seen it name ours.
        let is_stranger = header.session == 0 && self.handshake != Handshake::Confirmed;
        if is_stranger || (header.peer_session != 0 && !names_us) {
            return Err(Rejection::OtherSession);
        }

        let mut confirms = names_us || self.handshake == Handshake::Confirmed;
        if header.session != 0 && header.session != self.peer_id {
            if self.retired.iter().any(|&(id, until)| id == header.session && now < until) {
                return Ok(Messages::default());
            }
            self.meet(now, outbox, header.session);
            // Rejecting the packet now would leave each side waiting for the other to start.
            confirms = names_us && self.is_under_way(header.observed);
        } else {
            match header.sequence.wrapping_sub(self.seen) {
                0 => {
                    header.next_message = header.next_message.wrapping_add(message_count as u8);
                    (messages, message_count) = (Messages::default(), 0);
                }
                ahead if ahead <= u16::from(WINDOW) => {}
                // The peer may have run far ahead with an earlier instance of ours.
                _ if names_us && self.handshake != Handshake::Confirmed => {}
                _ => return Ok(Messages::default()),
            }
            if confirms && !self.is_under_way(header.observed) {
                return Err(Rejection::BadConfirmation);
            }
        }

        let known = self.record(if confirms { header.observed } else { self.confirmed });
        let still_missed = self.missed_total.wrapping_sub(known.missed_total);
        let skipped = header.next_message.wrapping_sub(self.next_incoming);
        if still_missed.checked_add(skipped).is_none() {
            return Err(Rejection::TooManyMissed);
        }

        if names_us {
            self.handshake = Handshake::Confirmed;
        }
        if confirms {
            self.confirm(now, outbox, &header);
        }
        for number in numbers(self.next_incoming, header.next_message) {
            self.missed[usize::from(self.missed_len())] = number;
            self.missed_total = self.missed_total.wrapping_add(1);
        }
        self.seen = header.sequence;
        self.next_incoming = header.next_message.wrapping_add(message_count as u8);

        // A peer that has spent its window on confirmations can send nothing until we answer.
        let peer_under_way = (self.seen as u8).wrapping_sub(self.record(self.confirmed).observed);
        self.answer_now |= self.peer_handshake != Handshake::Confirmed;
        self.answer_on_timer = !header.missed.is_empty()
            || self.peer_may_be_waiting()
            || peer_under_way >= DATA_WINDOW;
        Ok(messages)
    }

    /// Starts afresh with a new instance of the peer.
    fn meet(&mut self, now: Time, outbox: &mut impl Outbox, peer_id: u32) {
        if self.handshake == Handshake::Pending {
            self.sent_blind = self.next_outgoing;
        } else if self.handshake == Handshake::Confirmed {
            for number in numbers(self.record(self.confirmed).next_outgoing, self.next_outgoing) {
                outbox.requeue(now, number);
            }
            self.next_outgoing = self.sent_blind;
            self.confirmed = self.sequence as u8;
            self.records[usize::from(self.confirmed)].next_outgoing = 0;
        }
        for record in &mut self.records {
            (record.next_incoming, record.missed_total) = (0, 0);
        }
        (self.next_incoming, self.missed_total) = (0, 0);
        self.retired.rotate_right(1);
        self.retired[0] = (self.peer_id, now + RETIREMENT);
        self.peer_id = peer_id;
        self.handshake = Handshake::Sent;
        self.peer_handshake = Handshake::Pending;
    }

    /// Marks the messages of our packets, up to the one that the peer observed, as arrived or lost.
    fn confirm(&mut self, now: Time, outbox: &mut impl Outbox, header: &Header<'_>) {
        let (before, after) = (*self.record(self.confirmed), *self.record(header.observed));
        let mut is_missed = [false; 256];
        for &number in header.missed {
            is_missed[usize::from(number)] = true;
        }
        for number in numbers(before.next_outgoing, after.next_outgoing) {
            if is_missed[usize::from(number)] {
                outbox.requeue(now, number);
            } else {
                outbox.confirm(now, number);
            }
        }
        let reported = after.missed_total.wrapping_sub(before.missed_total);
        self.missed.copy_within(usize::from(reported).., 0);

        let past_confirmed = |sequence: u8| sequence.wrapping_sub(self.confirmed);
        if self.peer_handshake == Handshake::Sent
            && past_confirmed(self.greeting) <= past_confirmed(header.observed)
        {
            self.peer_handshake = Handshake::Confirmed;
        }
        self.confirmed = header.observed;
        self.last_response = after.sent_at;
    }

    /// The next message, if both windows have room for it.
    fn sendable<'a>(&self, outbox: &'a impl Outbox) -> Option<&'a [u8]> {
        let has_room = self.packets_under_way() < DATA_WINDOW && self.messages_under_way() < WINDOW;
        outbox.first_pending().filter(|_| has_room)
    }

    fn record(&self, sequence: u8) -> &Record {
        &self.records[usize::from(sequence)]
    }

    fn latest(&self) -> &Record {
        self.record(self.sequence as u8)
    }

    fn is_under_way(&self, sequence: u8) -> bool {
        sequence.wrapping_sub(self.confirmed) <= self.packets_under_way()
    }

    fn packets_under_way(&self) -> u8 {
        (self.sequence as u8).wrapping_sub(self.confirmed)
    }

    fn messages_under_way(&self) -> u8 {
        self.next_outgoing.wrapping_sub(self.record(self.confirmed).next_outgoing)
    }

    fn missed_len(&self) -> u8 {
        self.missed_total.wrapping_sub(self.record(self.confirmed).missed_total)
    }
}

/// The message numbers from `first` up to but not including `end`, wrapping.
fn numbers(first: u8, end: u8) -> impl Iterator<Item = u8> {
    (0..end.wrapping_sub(first)).map(move |offset| first.wrapping_add(offset))
}

//! The classic framing of an open connection. Every workaround for old peers after the handshake
//! is in this module.

mod receiver;
mod runs;
mod sender;
mod spans;

use std::time::Duration;

use receiver::Receiver;
use sender::Sender;

use super::ack_timer::AckTimer;
use super::engine::{Engine, PROMPT_ACK_DELAY};
use super::inbox::TooLarge;
use super::mobility::saved::SavedFragments;
use crate::time::{Time, earliest};
use crate::wire::classic::{Chunk, DATA_OVERHEAD, Header, Packet, ReceivedBytes};
use crate::wire::{self, Farewell, Writer};

/// Acknowledgements carry no delay field, so holding them longer would read as queue.
const ACK_SPACING: Duration = Duration::from_millis(5);
/// An old sender does not pace, so its window is its only brake.
const ROUND_TRIPS_OF_WINDOW: f64 = 4.0;
/// An old client that is still connecting sleeps a second for each stray packet. It speaks within
/// a second of connecting, unless its heartbeats are off.
const CLIENT_HEAD_START: Duration = Duration::from_secs(5);
/// Each duplicate costs an old closer one of its five tries, and it acknowledges with the next.
const OLD_CLOSER_ACK_DELAY: Duration = Duration::from_millis(2500);
const TIMESTAMP_INTERVAL: Duration = Duration::from_secs(15);

#[derive(Debug)]
pub struct Classic {
    id: u32,
    sender: Sender,
    receiver: Receiver,
    ack: AckTimer,
    received: ReceivedBytes,
    /// Nothing is sent before this, unless the peer speaks first.
    hold_until: Option<Time>,
    is_probe_due: bool,
    is_window_probe_due: bool,
    last_window_news: Time,
    cancelled_sent_at: Time,
    /// The peer's timestamp, and when it came.
    timestamp_to_echo: Option<(u64, Time)>,
    /// Without acknowledgements, a timestamp keeps the round trip current.
    next_timestamp: Time,
}

impl Classic {
    pub fn new(now: Time, id: u32, is_server: bool) -> Self {
        Self {
            id,
            sender: Sender::new(),
            receiver: Receiver::default(),
            ack: AckTimer::default(),
            received: ReceivedBytes { count: 0, last_arrival_ms: 0 },
            hold_until: is_server.then_some(now + CLIENT_HEAD_START),
            is_probe_due: false,
            is_window_probe_due: false,
            last_window_news: now,
            cancelled_sent_at: now,
            timestamp_to_echo: None,
            next_timestamp: now + TIMESTAMP_INTERVAL,
        }
    }

    pub fn is_holding(&self) -> bool {
        self.hold_until.is_some()
    }

    /// Takes the data, acknowledgements and timestamps of a packet from the peer.
    pub fn receive(
        &mut self,
        now: Time,
        engine: &mut Engine,
        packet: &Packet,
        length: usize,
    ) -> Result<(), TooLarge> {
        let header = &packet.header;
        (self.hold_until, self.last_window_news) = (None, now);
        self.sender.peer_window = header.window as usize;
        self.received.count = self.received.count.wrapping_add(length as u32);
        self.received.last_arrival_ms = now.as_millis();
        let mut wants_ack = false;
        for chunk in &packet.chunks {
            match chunk {
                Chunk::Data { tag, payload } => {
                    wants_ack |= header.flow().is_reliable();
                    engine.inbox.on_arrival(
                        now,
                        length,
                        engine.rtt.smoothed,
                        ROUND_TRIPS_OF_WINDOW,
                    );
                    self.receiver.on_data(now, engine, header, *tag, payload)?;
                }
                Chunk::Cancelled(blocks) => {
                    wants_ack = true;
                    self.receiver.on_cancelled(engine, blocks);
                }
                Chunk::SAck(sack) => {
                    self.next_timestamp = now + TIMESTAMP_INTERVAL;
                    self.sender.on_sack(now, engine, sack);
                }
                Chunk::Timestamp(value) => self.timestamp_to_echo = Some((*value, now)),
                Chunk::TimestampAck(value) => {
                    if let Some(rtt) = now.as_millis().checked_sub(*value) {
                        engine.rtt.add(Duration::from_millis(rtt));
                    }
                }
                Chunk::Farewell(Farewell::Shutdown) => self.sender.peer_is_closing = true,
                _ => {}
            }
        }
        if self.sender.peer_is_closing {
            // It has had all acknowledged, and each further SAck would cost it one of its tries.
            self.ack = AckTimer::default();
        } else if wants_ack {
            let spacing = engine.prompt_ack_delay().min(ACK_SPACING);
            self.ack.request_spaced(now, engine.settings.ack_delay.unwrap_or(spacing));
        }
        Ok(())
    }

    pub fn next_transmit(&self, engine: &Engine) -> Option<Time> {
        if self.is_holding() {
            return None;
        }
        let is_due = self.is_probe_due || self.is_window_probe_due || self.has_news(engine);
        let data = || self.sender.slot(engine, &self.sender.candidate(engine)?);
        let cancelled = self.has_new_cancelled(engine).then(|| engine.paced_slot());
        if is_due { Some(Time::ZERO) } else { earliest([data(), cancelled]) }
    }

    pub fn transmit(&mut self, now: Time, engine: &mut Engine, buffer: &mut [u8]) -> Option<usize> {
        if self.is_holding() {
            return None;
        }
        let is_probe = std::mem::take(&mut self.is_probe_due);
        let is_window_probe = std::mem::take(&mut self.is_window_probe_due);
        let candidate = self.sender.candidate(engine);
        let slot = candidate.and_then(|candidate| self.sender.slot(engine, &candidate));
        if slot.is_none() {
            engine.on_blocked();
        }
        let is_open = slot.is_some_and(|slot| slot <= now);
        let data = candidate.filter(|candidate| is_open || (is_probe && candidate.is_resend));
        let may_cancel = is_probe || is_window_probe || engine.paced_slot() <= now;
        let must_cancel = may_cancel && self.has_new_cancelled(engine);
        if data.is_none() && !is_window_probe && !must_cancel && !self.has_news(engine) {
            return None;
        }

        // A fragment that was cut under a larger MTU keeps its size.
        let needed = data.map_or(0, |data| data.span.length as usize + DATA_OVERHEAD);
        let writer = &mut Writer::new(&mut buffer[..engine.packet_size.max(needed)]);
        let header = self.header(engine);
        let written = data.map(|data| Sender::write_data(now, engine, &data, header, writer));
        if written.is_none() && !(is_window_probe && self.sender.write_window_probe(header, writer))
        {
            if is_window_probe {
                engine.outbox.skip_unused_number();
            }
            header.encode(writer);
        }
        self.append_extras(now, engine, writer, written.is_none());
        let length = writer.position();
        match written {
            Some(written) => self.sender.on_sent(now, engine, written, length),
            None => engine.on_control_sent(now, length),
        }
        Some(length)
    }

    /// A packet with these chunks first, where old peers look for them.
    pub fn control(&mut self, now: Time, engine: &mut Engine, chunks: Vec<Chunk>) -> Vec<u8> {
        let packet = Packet { header: self.header(engine), chunks };
        wire::datagram(|writer| {
            packet.encode(writer);
            self.append_timestamps(now, writer);
        })
    }

    pub fn next_timer(&self, engine: &Engine) -> Option<Time> {
        self.hold_until.or_else(|| {
            earliest([
                self.ack.deadline,
                self.probe_time(engine),
                self.cancelled_repeat_time(engine),
                self.window_probe_time(engine),
                engine.loss_time(),
            ])
        })
    }

    pub fn on_timer(&mut self, now: Time, engine: &mut Engine) {
        let is_due = |deadline: Option<Time>| deadline.is_some_and(|deadline| deadline <= now);
        self.hold_until.take_if(|until| *until <= now);
        self.ack.on_timer(now);
        engine.detect_losses(now, true, |_, _| {});
        if is_due(self.probe_time(engine)) {
            self.probe(now, engine);
        }
        engine.outbox.has_new_skip |= is_due(self.cancelled_repeat_time(engine));
        if is_due(self.window_probe_time(engine)) {
            engine.outbox.expire_doomed();
            (self.is_window_probe_due, self.last_window_news) = (true, now);
        }
    }

    pub fn save(&self) -> SavedFragments {
        self.receiver.save()
    }

    pub fn restore(&mut self, now: Time, engine: &mut Engine, saved: SavedFragments) -> Option<()> {
        self.sender.restore(engine);
        self.receiver.restore(now, engine, saved)
    }

    /// There is no empty packet that an old peer answers, so the oldest one goes again.
    fn probe(&mut self, now: Time, engine: &mut Engine) {
        engine.on_probe(now);
        let oldest =
            engine.ledger.in_flight().next().map(|sent| (sent.number, sent.cargo.spans[0]));
        if let Some((number, span)) = oldest {
            engine.ledger.withdraw(number);
            engine.outbox.on_lost(now, &span);
        }
        engine.outbox.has_new_skip = true;
        self.is_probe_due = true;
    }

    fn probe_time(&self, engine: &Engine) -> Option<Time> {
        let oldest = engine.ledger.in_flight().next()?;
        let time = engine.probe_time(PROMPT_ACK_DELAY, oldest.size);
        Some(match self.sender.peer_is_closing {
            true => time.max(oldest.at + OLD_CLOSER_ACK_DELAY),
            false => time,
        })
    }

    fn cancelled_repeat_time(&self, engine: &Engine) -> Option<Time> {
        let is_waiting = engine.outbox.has_skips() && !engine.outbox.has_new_skip;
        is_waiting.then(|| self.cancelled_sent_at + self.repeat_interval(engine))
    }

    /// Old peers send no window updates, and ours may be lost.
    fn window_probe_time(&self, engine: &Engine) -> Option<Time> {
        let is_stuck = engine.ledger.is_empty()
            && !engine.outbox.has_skips()
            && engine.outbox.unsent().messages > 0
            && self.sender.candidate(engine).is_none();
        is_stuck.then(|| match engine.outbox.doomed().next() {
            Some(_) => Time::ZERO,
            None => self.last_window_news + self.repeat_interval(engine) * 2,
        })
    }

    fn repeat_interval(&self, engine: &Engine) -> Duration {
        let least = match self.sender.peer_is_closing {
            true => OLD_CLOSER_ACK_DELAY,
            false => Duration::from_millis(100),
        };
        engine.reply_timeout().max(least)
    }

    fn has_news(&self, engine: &Engine) -> bool {
        self.ack.is_due || engine.inbox.owes_update(self.receiver.waiting_cost)
    }

    fn has_new_cancelled(&self, engine: &Engine) -> bool {
        engine.outbox.has_new_skip && engine.outbox.has_skips()
    }

    fn header(&self, engine: &mut Engine) -> Header {
        let window = engine.inbox.advertise(self.receiver.waiting_cost);
        Header::control(self.id, u32::try_from(window).unwrap_or(u32::MAX))
    }

    /// What does not fit beside data stays due, and follows in a packet of its own.
    fn append_extras(&mut self, now: Time, engine: &mut Engine, writer: &mut Writer, alone: bool) {
        let start = writer.position();
        // Behind a repeated Cancelled chunk, a long acknowledgement would never find room.
        let is_ack_first = alone && self.ack.is_due && !self.has_new_cancelled(engine);
        if !is_ack_first {
            self.append_cancelled(now, engine, writer);
        }
        let is_first_chunk = alone && writer.position() == start;
        let is_window_update = is_first_chunk && !self.sender.peer_is_closing;
        if self.ack.is_pending() || is_window_update {
            // A list that is cut short makes the sender resend what it leaves out.
            let mut most_ranges = engine.packet_size / 8;
            loop {
                let mut sack = self.receiver.sack(most_ranges);
                sack.received = engine.settings.report_received_bytes.then_some(self.received);
                if writer.attempt(|writer| Chunk::SAck(sack).encode(writer)) {
                    break self.ack.on_sent(now);
                } else if !is_first_chunk || most_ranges == 0 {
                    break;
                }
                most_ranges = most_ranges * 3 / 4;
            }
        }
        if is_ack_first {
            self.append_cancelled(now, engine, writer);
        }
        self.append_timestamps(now, writer);
    }

    fn append_cancelled(&mut self, now: Time, engine: &mut Engine, writer: &mut Writer) {
        if engine.outbox.has_skips()
            && writer.attempt(|writer| Sender::cancelled(engine).encode(writer))
        {
            (engine.outbox.has_new_skip, self.cancelled_sent_at) = (false, now);
        }
    }

    fn append_timestamps(&mut self, now: Time, writer: &mut Writer) {
        let mut append = |chunk: Chunk| writer.attempt(|writer| chunk.encode(writer));
        self.timestamp_to_echo.take_if(|(value, arrived)| {
            append(Chunk::TimestampAck(value.wrapping_add((now - *arrived).as_millis() as u64)))
        });
        if self.next_timestamp <= now && append(Chunk::Timestamp(now.as_millis())) {
            self.next_timestamp = now + TIMESTAMP_INTERVAL;
        }
    }
}

//! Chooses the next native packet and fills it.

use std::time::Duration;

use super::Native;
use crate::message::Flow;
use crate::protocol::encryption::TAG_LENGTH;
use crate::protocol::engine::Engine;
use crate::protocol::ledger::{Cargo, Purpose};
use crate::protocol::repair::{self, Encoder};
use crate::time::{Time, earliest};
use crate::wire::native::{Frame, HEADER_LENGTH, Header, Kind, Piece, PieceContext, Repair};
use crate::wire::{MAX_DATAGRAM, Writer};

/// A smaller part of a message is not worth its header.
const SMALLEST_SPLIT: usize = 8;
/// Padding up to this much makes bulk packets equal, so the kernel can send them as one.
const MOST_PADDING: usize = 24;
/// No more than this precedes the data of a packet's only piece.
const PIECE_ALLOWANCE: usize = 32;
const MOST_SKIPS_PER_FLOW: usize = 8;
const LONGEST_ACK: usize = 400;
const ACKS_BETWEEN_PINGS: u32 = 64;
const LEAST_TIME_BETWEEN_PINGS: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Plan {
    /// With `only_urgent`, the packet is ahead of the pacer.
    Data {
        only_urgent: bool,
    },
    SizeProbe(usize),
    Repair,
    Ping,
    Ack,
}

impl Native {
    pub fn next_transmit(&self, engine: &Engine) -> Option<Time> {
        if self.is_ping_due || self.is_ack_due(engine) {
            return Some(Time::ZERO);
        }
        earliest([Self::data_time(engine), self.repair_time(engine)])
    }

    pub fn transmit(&mut self, now: Time, engine: &mut Engine, buffer: &mut [u8]) -> Option<usize> {
        let plan = self.plan(now, engine)?;
        let size = if let Plan::SizeProbe(size) = plan { size } else { engine.packet_size };
        let (number, tag_length) = (self.next_number, self.tag_length());
        let writer = &mut Writer::new(&mut buffer[..size - tag_length]);
        self.write_header(writer);
        let mut cargo = Cargo::default();
        match plan {
            Plan::Data { only_urgent } => {
                self.write_data(now, engine, writer, &mut cargo, only_urgent)
            }
            Plan::SizeProbe(_) => {
                cargo.purpose = Purpose::SizeProbe;
                self.mtu.on_probe_sent(number);
                [Frame::Ping, Frame::Padding].iter().for_each(|frame| frame.encode(writer));
            }
            Plan::Repair => {
                if !self.write_repair(number, engine, writer) {
                    return self.transmit(now, engine, buffer);
                }
            }
            Plan::Ping => {
                cargo.purpose = Purpose::Ping;
                self.is_ping_due = false;
                Frame::Ping.encode(writer);
                self.write_pending_ack(now, engine, writer);
                Self::write_skips(engine, writer, &mut cargo);
            }
            Plan::Ack => self.write_ack(now, engine, writer),
        }
        let length = writer.position();
        if plan == Plan::Ack {
            engine.on_control_sent(now, length + tag_length);
        } else {
            (self.acks_since_eliciting, self.last_eliciting) = (0, now);
            engine.on_sent(now, number, length + tag_length, cargo);
        }
        self.finish(buffer, length)
    }

    /// A packet that asks for no acknowledgement.
    pub fn control(&mut self, frames: &[u8]) -> Option<Vec<u8>> {
        let mut buffer = [0; MAX_DATAGRAM];
        let mut writer = Writer::new(&mut buffer);
        self.write_header(&mut writer);
        writer.bytes(frames);
        let length = writer.position();
        self.finish(&mut buffer, length).map(|length| buffer[..length].to_vec())
    }

    fn plan(&self, now: Time, engine: &mut Engine) -> Option<Plan> {
        let data_time = Self::data_time(engine);
        if data_time.is_none() {
            engine.on_blocked();
        }
        let is_due = |time: Option<Time>| time.is_some_and(|time| time <= now);
        if self.is_ping_due {
            return Some(Plan::Ping);
        }
        if is_due(data_time) {
            let only_urgent = !is_due(engine.data_slot(false));
            let probe = self.mtu.probe_size().filter(|_| !only_urgent);
            return Some(probe.map_or(Plan::Data { only_urgent }, Plan::SizeProbe));
        }
        if self.is_ack_due(engine) {
            let wants_round_trip = self.acks_since_eliciting >= ACKS_BETWEEN_PINGS
                && now - self.last_eliciting >= LEAST_TIME_BETWEEN_PINGS;
            return Some(if wants_round_trip { Plan::Ping } else { Plan::Ack });
        }
        is_due(self.repair_time(engine)).then_some(Plan::Repair)
    }

    fn data_time(engine: &Engine) -> Option<Time> {
        let outbox = &engine.outbox;
        // Skips ride on every packet, so they need one of their own only if none is under way.
        let has_skip = || (outbox.has_new_skip || engine.ledger.is_empty()) && outbox.has_skips();
        match outbox.candidate() {
            Some(candidate) => engine.data_slot(candidate.is_urgent),
            None => has_skip().then(|| engine.data_slot(false)).flatten(),
        }
    }

    fn repair_time(&self, engine: &Engine) -> Option<Time> {
        Some(self.encoder.as_ref()?.due(engine)?.max(engine.data_slot(false)?))
    }

    fn is_ack_due(&self, engine: &Engine) -> bool {
        self.arrivals.timer.is_due || engine.inbox.owes_update(0)
    }

    fn write_data(
        &mut self,
        now: Time,
        engine: &mut Engine,
        writer: &mut Writer,
        cargo: &mut Cargo,
        only_urgent: bool,
    ) {
        // In bulk, an early acknowledgement in every packet would only cost airtime.
        let has_spare_room = engine.outbox.unsent().bytes < engine.packet_size as u64;
        if has_spare_room || self.is_ack_due(engine) {
            self.write_pending_ack(now, engine, writer);
        }
        let encoder = self.encoder.as_mut().filter(|encoder| encoder.is_wanted(engine));
        let reserve = if encoder.is_some() { repair::OVERHEAD } else { 0 };
        if encoder.is_some() {
            Frame::Protected(&[]).encode(writer);
        }
        let start = writer.position();
        Self::write_skips(engine, writer, cargo);
        Self::write_pieces(now, engine, writer, cargo, only_urgent, reserve);
        if let Some(encoder) = encoder {
            let percent = engine.settings.repair_percent;
            encoder.protect(now, self.next_number, &writer.written()[start..], percent);
            cargo.repair_lag = Encoder::LAG;
        } else if writer.room() <= MOST_PADDING && engine.outbox.candidate().is_some() {
            Frame::Padding.encode(writer);
        }
        self.last_data_length = writer.position();
    }

    fn write_pieces(
        now: Time,
        engine: &mut Engine,
        writer: &mut Writer,
        cargo: &mut Cargo,
        only_urgent: bool,
        reserve: usize,
    ) {
        let mut context = PieceContext::default();
        let waiting = engine.outbox.unsent();
        let per_packet = waiting.messages * engine.packet_size as u64 / waiting.bytes.max(1);
        cargo.spans.reserve_exact(per_packet.min(waiting.messages) as usize + 2);
        let mut has_resend = false;
        let whole_packet = engine.packet_size - HEADER_LENGTH - TAG_LENGTH - PIECE_ALLOWANCE;
        while let Some(candidate) =
            engine.outbox.candidate().filter(|c| c.is_urgent || !only_urgent)
        {
            let (message, numbering) = engine.outbox.inspect(&candidate);
            let mut piece = Piece {
                flow: message.flow,
                number: numbering.number,
                tag: message.tag,
                after: numbering.after,
                offset: candidate.span.offset.into(),
                total: message.data.len() as u64,
                data: &message.data[candidate.span.bytes()],
            };
            let room = writer.room().saturating_sub(reserve);
            let has_remainder = candidate.span.range().end < piece.total;
            if context.overhead(&piece, has_remainder) + piece.data.len() > room {
                // In two packets, an unreliable message would be lost twice as often.
                let must_stay_whole = !piece.flow.is_reliable() && piece.data.len() <= whole_packet;
                let fits = room.saturating_sub(context.overhead(&piece, true));
                if !cargo.spans.is_empty() && (fits < SMALLEST_SPLIT || must_stay_whole)
                    || fits == 0
                {
                    break;
                }
                piece.data = &piece.data[..fits];
            }
            context.encode(&piece, writer);
            has_resend |= candidate.is_resend;
            let length = piece.data.len();
            cargo.spans.push(engine.outbox.take(now, &candidate, length, !only_urgent));
        }
        let stats = &mut engine.tally.stats;
        stats.retransmitted_packets += u64::from(has_resend);
        stats.sent_packets += u64::from(!has_resend && !cargo.spans.is_empty());
    }

    fn write_skips(engine: &mut Engine, writer: &mut Writer, cargo: &mut Cargo) {
        engine.outbox.has_new_skip = false;
        let keep_free = writer.room() / 2;
        for (flow, skips) in Flow::ALL.into_iter().zip(&engine.outbox.skips) {
            for numbers in skips.iter().take(MOST_SKIPS_PER_FLOW) {
                let frame = Frame::Skip { flow, numbers: numbers.clone() };
                if writer.room() > keep_free && writer.attempt(|writer| frame.encode(writer)) {
                    cargo.skips.push((flow, numbers));
                }
            }
        }
    }

    fn write_repair(&mut self, number: u64, engine: &mut Engine, writer: &mut Writer) -> bool {
        let room = writer.room() - (repair::OVERHEAD - 2);
        let combined = self.encoder.as_mut().and_then(|encoder| encoder.combine(number, room));
        let Some((sources, symbol)) = combined else { return false };
        Frame::Repair(Repair { sources, symbol: &symbol }).encode(writer);
        engine.tally.stats.repair_packets += 1;
        true
    }

    fn write_pending_ack(&mut self, now: Time, engine: &mut Engine, writer: &mut Writer) {
        if self.arrivals.timer.is_pending() || engine.inbox.owes_update(0) {
            self.write_ack(now, engine, writer);
        }
    }

    /// Leaves out the oldest ranges if they do not fit; the peer then merely resends more.
    fn write_ack(&mut self, now: Time, engine: &mut Engine, writer: &mut Writer) {
        let longest = LONGEST_ACK.min(engine.packet_size / 3);
        let mut ack = self.arrivals.ack(now, engine.inbox.advertise(0), 4 * longest);
        let mut scratch = [0; LONGEST_ACK];
        let mut attempt = Writer::new(&mut scratch[..longest]);
        while !attempt.attempt(|attempt| ack.encode(attempt)) && ack.received.len() > 1 {
            ack.received.truncate(ack.received.len() * 3 / 4);
        }
        writer.bytes(attempt.written());
        self.arrivals.on_ack_sent(now);
        self.acks_since_eliciting = self.acks_since_eliciting.saturating_add(1);
    }

    fn write_header(&self, writer: &mut Writer) {
        let sealed = self.cipher.as_ref().map(|cipher| Kind::Sealed { odd: cipher.is_odd() });
        let kind = sealed.unwrap_or(Kind::Plain);
        Header { kind, id: self.id, number: self.next_number as u32 }.encode(writer);
    }

    fn finish(&mut self, buffer: &mut [u8], length: usize) -> Option<usize> {
        let number = self.next_number;
        self.next_number += 1;
        self.cipher.as_ref().map_or(Some(length), |cipher| cipher.seal(number, buffer, length))
    }

    fn tag_length(&self) -> usize {
        if self.cipher.is_some() { TAG_LENGTH } else { 0 }
    }
}

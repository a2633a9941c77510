//! Chooses the next native packet and fills it, and takes the acknowledgements of those sent.

use std::time::Duration;

use super::announcer::Announcer;
use super::arrivals::{Arrivals, lazy_ack_delay};
use super::compression::{Compressor, Outcome, Packer, Space};
use super::encryption::TAG_LENGTH;
use super::envelope::Envelope;
use super::repair::{self, Encoder};
use super::repeater::Repeater;
use crate::message::Flow;
use crate::protocol::inbox::Inbox;
use crate::protocol::outbox::{Candidate, Outbox, Payload};
use crate::protocol::partial::Rejection;
use crate::protocol::path::{Path, Purpose, SentFrames, SentPacket};
use crate::protocol::timing::repeat_interval;
use crate::time::{Time, earliest};
use crate::wire::Writer;
use crate::wire::native::{Ack, Frame, HEADER_LENGTH, KeepAlive, Piece, PieceContext, Repair};

/// A smaller part of a message is not worth its header.
const SMALLEST_SPLIT: usize = 8;
/// Padding up to this much makes bulk packets equal, so the kernel can send them as one.
const MOST_PADDING: usize = 24;
/// No more than this precedes the data of a packet's only piece.
const PIECE_ALLOWANCE: usize = 32;
const MOST_SKIPS_PER_FLOW: usize = 8;
const SHORTEST_WINDOW_PROBE_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Plan {
    /// With `only_urgent`, the packet is ahead of the pacer.
    Data {
        only_urgent: bool,
    },
    /// Unreliable data while no acknowledgements come. The path keeps no record of it.
    OneWay,
    /// Any data for a peer that keeps radio silence. The repeater keeps the record.
    Unanswered,
    /// The last packet before our own radio silence.
    Silence,
    MtuProbe(usize),
    Repair,
    Ping,
    /// An acknowledgement with a ping, which another follows at once.
    PingPair,
    Ack,
}

#[derive(Debug)]
pub struct Sender {
    envelope: Envelope,
    announcer: Announcer,
    /// Absent if the peer cannot use repair packets.
    encoder: Option<Encoder>,
    compressor: Compressor,
    repeater: Repeater,
    is_silence_due: bool,
    pings_due: u8,
    last_data_length: usize,
    /// The packet that the peer's window was last taken from, and when.
    window_news: (u64, Time),
    peer_repaired: u8,
}

impl Sender {
    pub fn new(now: Time, envelope: Envelope, may_repair: bool) -> Self {
        Self {
            envelope,
            announcer: Announcer::default(),
            encoder: may_repair.then(Encoder::default),
            compressor: Compressor::default(),
            repeater: Repeater::default(),
            is_silence_due: false,
            pings_due: 0,
            last_data_length: 0,
            window_news: (0, now),
            peer_repaired: 0,
        }
    }

    pub fn envelope(&mut self) -> &mut Envelope {
        &mut self.envelope
    }

    pub fn next_number(&self) -> u64 {
        self.envelope.next_number()
    }

    pub fn set_repair_percent(&mut self, percent: u8) {
        self.encoder.iter_mut().for_each(|encoder| encoder.set_percent(percent));
    }

    pub fn compressor(&self) -> &Compressor {
        &self.compressor
    }

    pub fn compressor_mut(&mut self) -> &mut Compressor {
        &mut self.compressor
    }

    /// Makes the next packet the notice of our radio silence, or withdraws that.
    pub fn announce_silence(&mut self, is_due: bool) {
        self.is_silence_due = is_due;
    }

    pub fn is_peer_silent(&self) -> bool {
        self.repeater.is_peer_silent()
    }

    /// Follows what the peer's newest packet says of its radio silence.
    #[inline]
    pub fn set_peer_silent(
        &mut self,
        now: Time,
        is_silent: bool,
        path: &mut Path,
        outbox: &mut Outbox,
    ) {
        if is_silent && !self.is_peer_silent() {
            self.repeater.begin(now, path, outbox);
        } else if !is_silent && self.is_peer_silent() {
            self.repeater.end(now, path, outbox);
            self.request_ping();
        }
    }

    pub fn request_ping(&mut self) {
        self.pings_due = self.pings_due.max(1);
    }

    /// The spacing at which two pings arrive shows a slow link's rate.
    pub fn request_ping_pair(&mut self) {
        self.pings_due = 2;
    }

    pub fn announce(&mut self, keep_alive: Option<KeepAlive>) {
        if self.announcer.set(keep_alive, self.next_number()) {
            self.request_ping();
        }
    }

    pub fn next_transmit(&self, path: &Path, outbox: &Outbox, arrivals: &Arrivals) -> Option<Time> {
        if self.is_peer_silent() {
            return self.repeater.next_transmit(path, outbox);
        }
        if self.pings_due > 0 {
            return Some(Time::ZERO);
        }
        earliest([
            data_time(path, outbox),
            signal_time(path, outbox, arrivals),
            one_way_time(path, outbox),
            self.repair_time(path, outbox),
        ])
    }

    pub fn transmit(
        &mut self,
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        arrivals: &mut Arrivals,
        inbox: &mut Inbox,
        buffer: &mut [u8],
    ) -> Option<usize> {
        let is_ack_due = arrivals.is_ack_due(inbox);
        let signal_time = signal_time(path, outbox, arrivals);
        let plan = self.plan(now, path, outbox, is_ack_due, signal_time)?;
        let size = if let Plan::MtuProbe(size) = plan { size } else { path.packet_size() };
        let (number, tag_length) = (self.next_number(), self.envelope.tag_length());
        let writer = &mut Writer::new(&mut buffer[..size - tag_length]);
        self.envelope.write_header(writer);
        let mut frames = SentFrames::default();
        match plan {
            Plan::Data { only_urgent } => {
                // In bulk, an early acknowledgement in every packet would only cost airtime.
                if is_ack_due || signal_time.is_some() || outbox.sendable().bytes < size as u64 {
                    arrivals.write_ack(now, path, inbox, writer);
                }
                self.write_data(now, path, outbox, writer, &mut frames, only_urgent);
            }
            Plan::OneWay => {
                let next = |outbox: &Outbox| Some((outbox.one_way_candidate()?, true));
                let filling =
                    Filling { now, packer: self.compressor.packer(now, || None), reserve: 0 };
                write_pieces(filling, path, outbox, writer, &mut frames.payload, next);
                outbox.on_sent_one_way(&frames.payload);
            }
            Plan::Unanswered => {
                write_skips(outbox, writer, &mut frames.payload);
                write_signals(outbox, writer, &mut frames.payload);
                let next = |outbox: &Outbox| Some((Repeater::candidate(outbox)?, true));
                let filling =
                    Filling { now, packer: self.compressor.packer(now, || None), reserve: 0 };
                write_pieces(filling, path, outbox, writer, &mut frames.payload, next);
            }
            Plan::Silence => {
                self.is_silence_due = false;
                arrivals.request_ack();
                arrivals.write_ack(now, path, inbox, writer);
                Frame::Silence.encode(writer);
            }
            Plan::MtuProbe(_) => {
                frames.purpose = Purpose::MtuProbe;
                [Frame::Ping, Frame::Padding].iter().for_each(|frame| frame.encode(writer));
            }
            Plan::Repair => {
                if !self.write_repair(number, path, writer) {
                    return self.transmit(now, path, outbox, arrivals, inbox, buffer);
                }
            }
            Plan::Ping | Plan::PingPair => {
                frames.purpose = Purpose::Ping;
                self.pings_due = if plan == Plan::PingPair { 1 } else { self.pings_due - 1 };
                Frame::Ping.encode(writer);
                self.announcer.write(writer);
                arrivals.write_ack(now, path, inbox, writer);
                write_skips(outbox, writer, &mut frames.payload);
            }
            Plan::Ack => arrivals.write_ack(now, path, inbox, writer),
        }
        let length = writer.position();
        if matches!(plan, Plan::Ack | Plan::Silence) {
            path.on_ack_sent(now, length + tag_length);
        } else if plan == Plan::OneWay {
            path.on_untracked_sent(now, length + tag_length);
        } else if plan == Plan::Unanswered {
            path.on_untracked_sent(now, length + tag_length);
            self.repeater.on_sent(now, (number, length + tag_length), frames.payload, outbox);
        } else {
            path.on_sent(now, number, length + tag_length, frames, outbox.demand());
        }
        self.envelope.seal(buffer, length)
    }

    fn plan(
        &self,
        now: Time,
        path: &mut Path,
        outbox: &Outbox,
        is_ack_due: bool,
        signal_time: Option<Time>,
    ) -> Option<Plan> {
        let data_time = data_time(path, outbox);
        if data_time.is_none() {
            path.on_blocked();
        }
        let is_due = |time: Option<Time>| time.is_some_and(|time| time <= now);
        if self.is_silence_due {
            return Some(Plan::Silence);
        }
        if self.is_peer_silent() {
            let has_data = is_due(self.repeater.next_transmit(path, outbox));
            return is_ack_due.then_some(Plan::Ack).or(has_data.then_some(Plan::Unanswered));
        }
        if self.pings_due > 0 {
            return Some(Plan::Ping);
        }
        if is_due(data_time) || is_due(signal_time) {
            let only_urgent = !is_due(path.data_slot(outbox.demand(), false));
            let probe = path.mtu_probe_size().filter(|_| !only_urgent);
            return Some(probe.map_or(Plan::Data { only_urgent }, Plan::MtuProbe));
        }
        if !is_ack_due && is_due(one_way_time(path, outbox)) {
            return Some(Plan::OneWay);
        }
        if is_ack_due {
            return Some(if path.wants_ping_pair(now) { Plan::PingPair } else { Plan::Ack });
        }
        is_due(self.repair_time(path, outbox)).then_some(Plan::Repair)
    }

    fn repair_time(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        let due = self.encoder.as_ref()?.due(path, outbox.sendable().bytes)?;
        Some(due.max(path.data_slot(outbox.demand(), false)?))
    }

    fn write_data(
        &mut self,
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        writer: &mut Writer,
        frames: &mut SentFrames,
        only_urgent: bool,
    ) {
        let encoder =
            self.encoder.as_mut().filter(|it| it.is_wanted(path, outbox.sendable().bytes));
        let reserve = if encoder.is_some() { repair::OVERHEAD } else { 0 };
        if encoder.is_some() {
            Frame::Protected(&[]).encode(writer);
        }
        let start = writer.position();
        write_skips(outbox, writer, &mut frames.payload);
        write_signals(outbox, writer, &mut frames.payload);
        let next = |outbox: &Outbox| {
            let candidate = outbox.candidate().filter(|it| it.is_urgent || !only_urgent)?;
            Some((candidate, !only_urgent))
        };
        let packer = self.compressor.packer(now, || Some(now - path.reply_timeout()));
        write_pieces(
            Filling { now, packer, reserve },
            path,
            outbox,
            writer,
            &mut frames.payload,
            next,
        );
        if let Some(encoder) = encoder {
            encoder.protect(now, self.envelope.next_number(), &writer.written()[start..]);
            frames.repair_lag = Encoder::LAG;
        } else if writer.room() <= MOST_PADDING && outbox.candidate().is_some() {
            Frame::Padding.encode(writer);
        }
        self.last_data_length = writer.position();
    }

    fn write_repair(&mut self, number: u64, path: &mut Path, writer: &mut Writer) -> bool {
        let room = writer.room() - (repair::OVERHEAD - 2);
        let combined = self.encoder.as_mut().and_then(|encoder| encoder.combine(number, room));
        let Some((sources, symbol)) = combined else { return false };
        Frame::Repair(Repair { sources, symbol: &symbol }).encode(writer);
        path.stats_mut().repair_packets += 1;
        true
    }

    /// Takes the Ack frame of the peer's packet `number`.
    pub fn on_ack(
        &mut self,
        now: Time,
        number: u64,
        ack: &Ack,
        path: &mut Path,
        outbox: &mut Outbox,
    ) -> Result<(), Rejection> {
        if ack.largest().is_some_and(|largest| largest >= self.next_number()) {
            return Err(Rejection::Inconsistent);
        }
        outbox.end_outage();
        // The outbox counts bytes before compression, and the path after it.
        let gain = self.compressor.gain();
        outbox.grow_for_flight((path.bytes_in_flight() as f64 * gain) as usize);
        self.repeater.on_ack(now, ack, outbox);
        if number >= self.window_news.0 {
            self.window_news = (number, now);
            outbox.set_peer_window(ack.window.min(u32::MAX.into()) as usize);
            let repaired =
                ack.repaired.wrapping_sub(std::mem::replace(&mut self.peer_repaired, ack.repaired));
            if let Some(encoder) = self.encoder.as_mut().filter(|_| repaired > 0) {
                encoder.on_loss();
                path.on_repaired(repaired.into());
            }
        }
        let delay = Duration::from_micros(ack.delay_micros);
        let timing =
            ack.largest().and_then(|number| path.timing(number, ack.arrival_micros, delay));
        path.on_acknowledged(now, ack.received.iter().cloned(), timing, |packet, arrived| {
            self.on_resolved(now, outbox, packet, arrived);
        });
        outbox.grow_for_rate(path.capacity().map(|rate| rate * gain));
        Ok(())
    }

    fn on_resolved(&mut self, now: Time, outbox: &mut Outbox, packet: &SentPacket, arrived: bool) {
        outbox.on_resolved(now, &packet.frames.payload, arrived);
        if arrived {
            self.compressor.on_acknowledged(packet.frames.payload.entries.clone());
        }
        if packet.frames.purpose == Purpose::Ping
            && self.announcer.on_ping_resolved(packet.number, arrived, self.next_number())
        {
            self.request_ping();
        }
        if let Some(encoder) = &mut self.encoder
            && packet.frames.purpose != Purpose::MtuProbe
        {
            encoder.on_resolved(packet.number, arrived);
        }
    }

    pub fn next_timer(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        if self.is_peer_silent() {
            return self.repeater.next_timer(outbox);
        }
        earliest([self.probe_time(path, outbox), path.loss_time(), self.envelope.rekey_time()])
    }

    pub fn on_timer(&mut self, now: Time, path: &mut Path, outbox: &mut Outbox) {
        if self.is_peer_silent() {
            return self.repeater.on_timer(now, path, outbox);
        }
        path.detect_losses(now, |packet, arrived| self.on_resolved(now, outbox, packet, arrived));
        if self.probe_time(path, outbox).is_some_and(|at| at <= now) {
            if path.on_pto(now) {
                outbox.on_outage(now, path.in_flight().map(|packet| &packet.frames.payload));
            }
            self.pings_due = self.pings_due.max(1);
        }
    }

    /// Data that can leave asks for an acknowledgement itself, so probes are for when none can.
    fn probe_time(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        if self.pings_due > 0 {
            return None;
        }
        let has_data = outbox.candidate().is_some();
        if !path.has_packets_in_flight() {
            let is_window_closed = !has_data && outbox.sendable().messages > 0;
            return is_window_closed.then(|| {
                self.window_news.1
                    + repeat_interval(
                        path,
                        path.reply_timeout().max(SHORTEST_WINDOW_PROBE_INTERVAL),
                    )
            });
        }
        let ack_delay = lazy_ack_delay(self.last_data_length, path.rtt().smoothed());
        let is_blocked = !has_data || path.data_slot(outbox.demand(), false).is_none();
        is_blocked.then(|| path.pto_time(ack_delay, HEADER_LENGTH + 1))
    }
}

fn one_way_time(path: &Path, outbox: &Outbox) -> Option<Time> {
    outbox.one_way_candidate().map(|_| path.paced_slot())
}

fn data_time(path: &Path, outbox: &Outbox) -> Option<Time> {
    let demand = outbox.demand();
    // Skips ride on every packet, so they need one of their own only if none is under way.
    let has_skip =
        || outbox.skips().is_due() || (demand.has_skips && !path.has_packets_in_flight());
    match outbox.candidate() {
        Some(candidate) => path.data_slot(demand, candidate.is_urgent),
        None => has_skip().then(|| path.data_slot(demand, false)).flatten(),
    }
}

/// Signals are small, and others wait for them. But a report can wait for an acknowledgement that
/// is about to leave anyway.
#[inline]
fn signal_time(path: &Path, outbox: &Outbox, arrivals: &Arrivals) -> Option<Time> {
    let (_, signal) = outbox.lanes().signals().next()?;
    let can_wait = signal.is_report() && arrivals.next_timer().is_some();
    (!can_wait).then(|| path.data_slot(outbox.demand(), true))?
}

/// How a packet takes its pieces.
struct Filling<'a> {
    now: Time,
    packer: Option<Packer<'a>>,
    /// How much of the packet must stay free.
    reserve: usize,
}

/// `next` gives what may leave, and whether it has waited for the pacer.
fn write_pieces(
    Filling { now, mut packer, reserve }: Filling,
    path: &mut Path,
    outbox: &mut Outbox,
    writer: &mut Writer,
    payload: &mut Payload,
    next: impl Fn(&Outbox) -> Option<(Candidate, bool)>,
) {
    let mut context = PieceContext::default();
    let waiting = outbox.sendable();
    let per_packet = waiting.messages * path.packet_size() as u64 / waiting.bytes.max(1);
    payload.spans.reserve_exact(per_packet.min(waiting.messages) as usize + 2);
    let mut has_resend = false;
    let whole_packet = path.packet_size() - HEADER_LENGTH - TAG_LENGTH - PIECE_ALLOWANCE;
    let suitable = path.data_size(outbox.demand());
    let unsuitable = match suitable < path.packet_size() {
        true => writer.room().saturating_sub(suitable - HEADER_LENGTH).max(reserve),
        false => reserve,
    };
    while let Some((candidate, is_paced)) = next(outbox) {
        let (message, label) = outbox.inspect(&candidate);
        let mut piece = Piece {
            lane: message.lane,
            flow: message.flow,
            number: label.number,
            tag: message.tag,
            after: label.after,
            offset: candidate.span.offset.into(),
            total: message.data.len() as u64,
            data: &message.data[candidate.span.bytes()],
        };
        // In two packets, an unreliable message would be lost twice as often.
        let must_stay_whole = !piece.flow.is_reliable() && piece.data.len() <= whole_packet;
        let may_be_large = must_stay_whole && payload.spans.is_empty();
        let keep_free = if may_be_large { reserve } else { unsuitable };
        let is_empty = payload.spans.is_empty();
        let space = Space { keep_free, whole_packet, is_empty };
        match packer.as_mut().map_or(Outcome::Declined, |it| it.offer(&piece, space, writer)) {
            Outcome::Packed(length) => piece.data = &piece.data[..length],
            Outcome::Full => break,
            Outcome::Declined => {
                let room = writer.room().saturating_sub(keep_free);
                let has_remainder = candidate.span.range().end < piece.total;
                if context.overhead(&piece, has_remainder) + piece.data.len() > room {
                    let fits = room.saturating_sub(context.overhead(&piece, true));
                    if !is_empty && (fits < SMALLEST_SPLIT || must_stay_whole) || fits == 0 {
                        break;
                    }
                    piece.data = &piece.data[..fits];
                }
                context.encode(&piece, writer);
            }
        }
        has_resend |= candidate.is_resend;
        if candidate.is_urgent {
            path.on_urgent();
        }
        let length = piece.data.len();
        payload.spans.push(outbox.take(now, &candidate, length, is_paced));
    }
    if let Some(packer) = packer {
        let data = payload.spans.iter().map(|span| span.length as usize).sum();
        payload.entries = packer.finish(data, writer);
    }
    let stats = path.stats_mut();
    stats.retransmitted_packets += u64::from(has_resend);
    stats.sent_packets += u64::from(!has_resend && !payload.spans.is_empty());
}

fn write_skips(outbox: &mut Outbox, writer: &mut Writer, payload: &mut Payload) {
    outbox.skips_mut().on_sent();
    let keep_free = writer.room() / 2;
    for flow in Flow::RELIABLE {
        for numbers in outbox.skips().of(flow).take(MOST_SKIPS_PER_FLOW) {
            let frame = Frame::Skip { flow, numbers: numbers.clone() };
            if writer.room() > keep_free && writer.attempt(|writer| frame.encode(writer)) {
                payload.skips.push((flow, numbers));
            }
        }
    }
}

/// Unlike skips, these wait to hear of their packet. So they cannot ride with a ping, which the
/// path forgets in a long outage.
fn write_signals(outbox: &mut Outbox, writer: &mut Writer, payload: &mut Payload) {
    let keep_free = writer.room() / 2;
    while let Some((lane, signal)) = outbox.lanes().signals().next()
        && writer.room() > keep_free
        && writer.attempt(|writer| Frame::Signal(lane, signal).encode(writer))
    {
        payload.signals.push((lane, signal));
        outbox.on_signal_sent();
    }
}

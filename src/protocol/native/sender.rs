//! Chooses the next native packet of one path and fills it, and takes the acknowledgements of those sent.

use std::time::Duration;

use super::announcer::Announcer;
use super::arrivals::{Arrivals, lazy_ack_delay};
use super::compression::{Access, Compressor};
use super::copies::Copies;
use super::encryption::TAG_LENGTH;
use super::envelope::Envelope;
use super::filling::{Filling, write_pieces, write_signals, write_skips};
use super::repair::{self, Encoder};
use super::repeater::Repeater;
use crate::protocol::inbox::Inbox;
use crate::protocol::outbox::{Candidate, Outbox};
use crate::protocol::path::{Path, Purpose, SentFrames, SentPacket, Silence};
use crate::protocol::paths::Duty;
use crate::protocol::timing::repeat_interval;
use crate::time::{Time, earliest};
use crate::wire::Writer;
use crate::wire::native::{Ack, Frame, HEADER_LENGTH, PathId, Repair};

/// Padding up to this much makes bulk packets equal, so the kernel can send them as one.
const MOST_PADDING: usize = 24;
const SHORTEST_WINDOW_PROBE_INTERVAL: Duration = Duration::from_millis(250);
/// A handshake that takes longer may have crossed a slow link.
const SLOW_ROUND_TRIP: Duration = Duration::from_millis(250);
/// What a relayed repair takes beyond an ordinary one: its path and a packet number.
const RELAY_OVERHEAD: usize = 1 + 8;

/// All that a path's packet is made from.
pub struct Turn<'a> {
    pub now: Time,
    pub duty: Duty,
    pub path: &'a mut Path,
    pub envelope: &'a mut Envelope,
    pub compressor: &'a mut Compressor,
    pub outbox: &'a mut Outbox,
    pub inbox: &'a mut Inbox,
}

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
    /// Data that is under way on another path.
    Copies,
    /// Padding that measures a path before data is trusted to it.
    Trial,
    MtuProbe(usize),
    Repair,
    RelayedRepair,
    Ping,
    /// An acknowledgement with a ping, which another follows at once.
    PingPair,
    Ack,
}

#[derive(Debug)]
pub struct Sender {
    id: PathId,
    announcer: Announcer,
    /// Absent if the peer cannot use repair packets.
    encoder: Option<Encoder>,
    repeater: Repeater,
    is_silence_due: bool,
    pings_due: u8,
    last_data_length: usize,
    last_ack: Time,
    /// The packet that the peer's count of rebuilt packets was last taken from, and that count.
    peer_repaired: (u64, u8),
    copies: Copies,
    /// The first of its own packets that the primary path has not copied.
    first_uncopied: u64,
    /// The frame of another path's repair.
    relayed_repair: Option<Vec<u8>>,
}

impl Sender {
    pub fn new(now: Time, id: PathId, may_repair: bool) -> Self {
        Self {
            id,
            announcer: Announcer::default(),
            encoder: may_repair.then(Encoder::default),
            repeater: Repeater::default(),
            is_silence_due: false,
            pings_due: 0,
            last_data_length: 0,
            last_ack: now,
            peer_repaired: (0, 0),
            copies: Copies::default(),
            first_uncopied: 0,
            relayed_repair: None,
        }
    }

    pub fn set_repair_percent(&mut self, percent: u8) {
        self.encoder.iter_mut().for_each(|encoder| encoder.set_percent(percent));
    }

    /// Makes the next packet the notice of our radio silence, or withdraws that.
    pub fn announce_silence(&mut self, is_due: bool) {
        self.is_silence_due = is_due;
    }

    pub fn is_silence_due(&self) -> bool {
        self.is_silence_due
    }

    fn is_peer_silent(&self) -> bool {
        self.repeater.is_peer_silent()
    }

    /// Begins or ends sending to a peer that keeps radio silence.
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

    pub fn on_path_closed(&mut self) {
        self.repeater.on_path_closed();
    }

    pub fn request_ping(&mut self) {
        self.pings_due = self.pings_due.max(1);
    }

    /// True if the frames are news, which only a ping can bring.
    pub fn announce(&mut self, frames: &[u8], envelope: &Envelope) -> bool {
        self.announcer.set(frames, envelope.next_number(self.id))
    }

    pub fn copies(&mut self) -> &mut Copies {
        &mut self.copies
    }

    /// Its oldest packet in flight with data that the primary path has not copied.
    pub fn uncopied<'a>(&self, path: &'a Path) -> Option<&'a SentPacket> {
        let has_data = |it: &&SentPacket| !it.frames.is_copy && !it.frames.payload.spans.is_empty();
        path.in_flight_from(self.first_uncopied).find(has_data)
    }

    pub fn on_copied(&mut self, number: u64) {
        self.first_uncopied = number + 1;
    }

    /// The frame of a repair for the packet that has just left, to go by a path with packets of `size`.
    pub fn repair_to_relay(&mut self, envelope: &Envelope, size: usize) -> Option<Vec<u8>> {
        let fits = self.last_data_length + repair::OVERHEAD + RELAY_OVERHEAD + TAG_LENGTH <= size;
        let encoder = self.encoder.as_mut().filter(|encoder| fits && encoder.has_credit())?;
        let room = size - HEADER_LENGTH - TAG_LENGTH - RELAY_OVERHEAD - (repair::OVERHEAD - 2);
        let number = envelope.next_number(self.id);
        let (sources, symbol) = encoder.combine(number, room)?;
        let repair = Repair { sources, symbol: &symbol };
        Some(Frame::encode_all(&[Frame::RelayedRepair(self.id, number, repair)]))
    }

    /// One that still waits is dropped, since the newer covers its packets too.
    pub fn relay_repair(&mut self, frame: Vec<u8>) {
        self.relayed_repair = Some(frame);
    }

    pub fn next_transmit(
        &self,
        duty: Duty,
        path: &Path,
        outbox: &Outbox,
        arrivals: &Arrivals,
    ) -> Option<Time> {
        if self.is_peer_silent() && !arrivals.is_ack_due() {
            return self.repeater.next_transmit(path, outbox);
        }
        if self.pings_due > 0 || arrivals.is_ack_due() {
            return Some(Time::ZERO);
        }
        earliest([
            data_time(duty, path, outbox, outbox.candidate()),
            signal_time(duty, path, outbox, arrivals),
            one_way_time(duty, path, outbox),
            self.repair_time(path, outbox),
            self.help_time(duty, path, outbox),
        ])
    }

    /// Gives the packet's length, and whether it carries anything but pings and acknowledgements.
    pub fn transmit(
        &mut self,
        turn: Turn,
        arrivals: &mut Arrivals,
        buffer: &mut [u8],
    ) -> Option<(usize, bool)> {
        let Turn { now, duty, path, envelope, compressor, outbox, inbox } = turn;
        // The spacing at which two pings arrive shows a slow link's rate.
        if path.take_freshness() && path.rtt().smoothed() > SLOW_ROUND_TRIP {
            self.pings_due = 2;
        }
        self.copies.drop_needless(outbox);
        let is_ack_due = arrivals.is_ack_due();
        let signal_time = signal_time(duty, path, outbox, arrivals);
        let plan = self.plan(now, duty, path, outbox, is_ack_due, signal_time)?;
        let size = if let Plan::MtuProbe(size) = plan { size } else { path.packet_size() };
        let (number, tag_length) = (envelope.next_number(self.id), envelope.tag_length());
        let size = if plan == Plan::Trial { path.data_size(outbox.demand()) } else { size };
        let writer = &mut Writer::new(&mut buffer[..size - tag_length]);
        envelope.write_header(self.id, writer);
        let mut frames = SentFrames::default();
        match plan {
            Plan::Data { only_urgent } => {
                // In bulk, an early acknowledgement in every packet would only cost airtime.
                if is_ack_due || signal_time.is_some() || outbox.sendable().bytes < size as u64 {
                    arrivals.write_ack(now, path, inbox, writer);
                }
                frames = self.write_data(
                    Turn { now, duty, path, envelope, compressor, outbox, inbox },
                    writer,
                    only_urgent,
                );
            }
            Plan::OneWay => {
                let next = |outbox: &Outbox| Some((outbox.one_way_candidate()?, true));
                let filling =
                    Filling { now, packer: compressor.packer(now, || Access::Read), reserve: 0 };
                write_pieces(filling, path, outbox, writer, &mut frames.payload, next);
                outbox.on_sent_one_way(&frames.payload);
            }
            Plan::Unanswered => {
                write_skips(outbox, writer, &mut frames.payload);
                write_signals(outbox, writer, &mut frames.payload);
                let next = |outbox: &Outbox| Some((Repeater::candidate(outbox)?, true));
                let filling =
                    Filling { now, packer: compressor.packer(now, || Access::Read), reserve: 0 };
                write_pieces(filling, path, outbox, writer, &mut frames.payload, next);
            }
            Plan::Silence => {
                self.is_silence_due = false;
                arrivals.request_ack();
                arrivals.write_ack(now, path, inbox, writer);
                Frame::Silence.encode(writer);
            }
            Plan::Copies => frames = self.copies.write(path, outbox, writer),
            Plan::MtuProbe(_) | Plan::Trial => {
                frames.purpose =
                    if plan == Plan::Trial { Purpose::Data } else { Purpose::MtuProbe };
                [Frame::Ping, Frame::Padding].iter().for_each(|frame| frame.encode(writer));
            }
            Plan::Repair => {
                if !self.write_repair(number, path, writer) {
                    let turn = Turn { now, duty, path, envelope, compressor, outbox, inbox };
                    return self.transmit(turn, arrivals, buffer);
                }
            }
            Plan::RelayedRepair => {
                let frame = self.relayed_repair.take().unwrap_or_default();
                if !writer.attempt(|writer| writer.bytes(&frame)) {
                    Frame::Ping.encode(writer);
                }
                path.stats_mut().repair_packets += 1;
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
        let has_data = !matches!(plan, Plan::Ping | Plan::PingPair | Plan::Ack);
        Some((envelope.seal(self.id, buffer, length)?, has_data))
    }

    fn plan(
        &self,
        now: Time,
        duty: Duty,
        path: &mut Path,
        outbox: &Outbox,
        is_ack_due: bool,
        signal_time: Option<Time>,
    ) -> Option<Plan> {
        let candidate = outbox.candidate();
        let data_time = data_time(duty, path, outbox, candidate);
        if data_time.is_none() && !duty.is_on_trial {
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
        if is_due(self.help_time(duty, path, outbox)) {
            return Some(match &self.relayed_repair {
                _ if !self.copies.is_empty() => Plan::Copies,
                Some(_) => Plan::RelayedRepair,
                None => Plan::Trial,
            });
        }
        if is_due(data_time) || is_due(signal_time) {
            let has_slot = is_due(data_time) && candidate.is_none_or(|it| !it.is_urgent);
            let only_urgent = !has_slot && !is_due(path.data_slot(outbox.demand(), false));
            let probe = path.mtu_probe_size().filter(|_| !only_urgent);
            return Some(probe.map_or(Plan::Data { only_urgent }, Plan::MtuProbe));
        }
        if !is_ack_due && is_due(one_way_time(duty, path, outbox)) {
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

    /// When it can send what only the other paths give it reason to.
    #[inline]
    fn help_time(&self, duty: Duty, path: &Path, outbox: &Outbox) -> Option<Time> {
        let has_work = duty.is_on_trial || !self.copies.is_empty() || self.relayed_repair.is_some();
        has_work.then(|| path.data_slot(outbox.demand(), false))?
    }

    fn write_data(&mut self, turn: Turn, writer: &mut Writer, only_urgent: bool) -> SentFrames {
        let Turn { now, duty, path, envelope, compressor, outbox, .. } = turn;
        let mut frames = SentFrames::default();
        let encoder =
            self.encoder.as_mut().filter(|it| it.is_wanted(path, outbox.sendable().bytes));
        let reserve = if encoder.is_some() { repair::OVERHEAD } else { 0 };
        if encoder.is_some() {
            Frame::Protected(&[]).encode(writer);
        }
        let start = writer.position();
        write_skips(outbox, writer, &mut frames.payload);
        if duty.is_primary {
            write_signals(outbox, writer, &mut frames.payload);
        }
        let next = |outbox: &Outbox| {
            let candidate = outbox.candidate().filter(|it| it.is_urgent || !only_urgent)?;
            duty.admits(now, outbox, &candidate).then_some((candidate, !only_urgent))
        };
        let packer = compressor.packer(now, || match duty.is_primary {
            true => Access::Extend { overdue: now - path.reply_timeout() },
            false => Access::None,
        });
        write_pieces(
            Filling { now, packer, reserve },
            path,
            outbox,
            writer,
            &mut frames.payload,
            next,
        );
        if let Some(encoder) = encoder {
            encoder.protect(now, envelope.next_number(self.id), &writer.written()[start..]);
            frames.repair_lag = Encoder::LAG;
        } else if (1..=MOST_PADDING).contains(&writer.room()) && outbox.candidate().is_some() {
            Frame::Padding.encode(writer);
        }
        self.last_data_length = writer.position();
        frames
    }

    fn write_repair(&mut self, number: u64, path: &mut Path, writer: &mut Writer) -> bool {
        let room = writer.room() - (repair::OVERHEAD - 2);
        let combined = self.encoder.as_mut().and_then(|encoder| encoder.combine(number, room));
        let Some((sources, symbol)) = combined else { return false };
        Frame::Repair(Repair { sources, symbol: &symbol }).encode(writer);
        path.stats_mut().repair_packets += 1;
        true
    }

    /// Takes the Ack frame of the peer's packet `number`. Our next packet is `next_number`.
    pub fn on_ack(
        &mut self,
        now: Time,
        (number, next_number): (u64, u64),
        ack: &Ack,
        path: &mut Path,
        outbox: &mut Outbox,
        compressor: &mut Compressor,
    ) {
        self.repeater.on_ack(now, ack, outbox);
        if number >= self.peer_repaired.0 {
            let before = std::mem::replace(&mut self.peer_repaired, (number, ack.repaired)).1;
            let repaired = ack.repaired.wrapping_sub(before);
            if let Some(encoder) = self.encoder.as_mut().filter(|_| repaired > 0) {
                encoder.on_loss();
                path.on_repaired(repaired.into());
            }
            self.last_ack = now;
        }
        let delay = Duration::from_micros(ack.delay_micros);
        let timing =
            ack.largest().and_then(|number| path.timing(number, ack.arrival_micros, delay));
        path.on_acknowledged(now, ack.received.iter().cloned(), timing, |packet, arrived| {
            if arrived {
                compressor.on_acknowledged(packet.frames.payload.entries.clone());
            }
            self.on_resolved((now, next_number), outbox, packet, arrived);
        });
    }

    pub fn on_relayed_ack(
        &mut self,
        now: Time,
        ack: &Ack,
        path: &mut Path,
        outbox: &mut Outbox,
        compressor: &mut Compressor,
    ) {
        path.on_relayed_ack(ack.received.iter().cloned(), |packet| {
            compressor.on_acknowledged(packet.frames.payload.entries.clone());
            self.on_resolved((now, packet.number), outbox, packet, true);
        });
    }

    fn on_resolved(
        &mut self,
        (now, next_number): (Time, u64),
        outbox: &mut Outbox,
        packet: &SentPacket,
        arrived: bool,
    ) {
        if arrived || !packet.frames.is_copy {
            outbox.on_resolved(now, &packet.frames.payload, arrived);
        }
        if packet.frames.purpose == Purpose::Ping
            && self.announcer.on_ping_resolved(packet.number, arrived, next_number)
        {
            self.request_ping();
        }
        if let Some(encoder) = &mut self.encoder
            && packet.frames.purpose != Purpose::MtuProbe
        {
            encoder.on_resolved(packet.number, arrived);
        }
    }

    pub fn next_timer(&self, duty: Duty, path: &Path, outbox: &Outbox) -> Option<Time> {
        if self.is_peer_silent() {
            return self.repeater.next_timer(outbox);
        }
        earliest([self.probe_time(duty, path, outbox), path.loss_time()])
    }

    /// True if it has probed in an outage.
    pub fn on_timer(
        &mut self,
        (now, next_number): (Time, u64),
        duty: Duty,
        path: &mut Path,
        outbox: &mut Outbox,
    ) -> bool {
        if self.is_peer_silent() {
            self.repeater.on_timer(now, path, outbox);
            return false;
        }
        path.detect_losses(now, |packet, arrived| {
            self.on_resolved((now, next_number), outbox, packet, arrived);
        });
        let is_due = self.probe_time(duty, path, outbox).is_some_and(|at| at <= now);
        if is_due {
            self.request_ping();
        }
        is_due && path.on_pto(now)
    }

    /// Data that can leave asks for an acknowledgement itself, so probes are for when none can.
    fn probe_time(&self, duty: Duty, path: &Path, outbox: &Outbox) -> Option<Time> {
        if self.pings_due > 0 || duty.is_left_alone {
            return None;
        }
        let has_data = outbox.candidate().is_some();
        if !path.has_packets_in_flight() && path.silence() == Silence::None {
            let is_window_closed = duty.is_primary && !has_data && outbox.sendable().messages > 0;
            let interval = path.reply_timeout().max(SHORTEST_WINDOW_PROBE_INTERVAL);
            return is_window_closed.then(|| self.last_ack + repeat_interval(path, interval));
        }
        let ack_delay = lazy_ack_delay(self.last_data_length, path.rtt().smoothed());
        let is_blocked = !has_data || path.data_slot(outbox.demand(), false).is_none();
        (is_blocked || duty.is_watched).then(|| path.pto_time(ack_delay, HEADER_LENGTH + 1))
    }
}

fn one_way_time(duty: Duty, path: &Path, outbox: &Outbox) -> Option<Time> {
    outbox.one_way_candidate().filter(|_| duty.is_primary).map(|_| path.paced_slot())
}

#[inline]
fn data_time(
    duty: Duty,
    path: &Path,
    outbox: &Outbox,
    candidate: Option<Candidate>,
) -> Option<Time> {
    let (from, demand) = (duty.data_from?, outbox.demand());
    // Skips ride on every packet, so they need one of their own only if none is under way.
    let has_skip =
        || outbox.skips().is_due() || (demand.has_skips && !path.has_packets_in_flight());
    match candidate {
        Some(candidate) => path.data_slot(demand, candidate.is_urgent).map(|slot| slot.max(from)),
        None => has_skip().then(|| path.data_slot(demand, false)).flatten(),
    }
}

/// Signals are small, and others wait for them. But a report can wait for an acknowledgement that
/// is about to leave anyway.
#[inline]
fn signal_time(duty: Duty, path: &Path, outbox: &Outbox, arrivals: &Arrivals) -> Option<Time> {
    let (_, signal) = outbox.lanes().signals().next().filter(|_| duty.is_primary)?;
    let can_wait = signal.is_report() && arrivals.next_timer().is_some();
    (!can_wait).then(|| path.data_slot(outbox.demand(), true))?
}

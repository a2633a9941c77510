//! One network path to the peer: what is known of it, what is in flight on it, and when the next
//! packet may leave. It never sees a message queue: it is told the demand, and it reports each
//! packet as acknowledged or lost.

mod ack_pacing;
mod congestion;
mod loss;
mod mtu;
mod pacer;
mod packet_size;
mod pto;
mod rtt;
mod sent_packets;
#[cfg(test)]
mod tests;
mod validation;

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use ack_pacing::AckPacing;
use congestion::{Conditions, RateControl, Sample};
use loss::LossRate;
use mtu::PathMtu;
use pacer::Pacer;
use packet_size::PacketSize;
use pto::Pto;
pub use pto::Silence;
use rand::rngs::StdRng;
use rtt::Rtt;
use sent_packets::SentPackets;
pub use sent_packets::{Purpose, SentFrames, SentPacket};
use validation::Validation;

use super::outbox::Demand;
use crate::interface::{Ends, LocalEnd};
use crate::settings::Settings;
use crate::stats::Stats;
use crate::time::{Time, seconds};
use crate::wire::IP_UDP_HEADERS;

/// The longest that a receiver holds back news of a gap.
pub const PROMPT_ACK_DELAY: Duration = Duration::from_millis(25);
/// Beyond a few round trips, this much silence is an outage.
const OUTAGE: Duration = Duration::from_secs(2);
/// An acknowledgement alone in its packet, with IP and UDP headers.
const ACK_SIZE: usize = 52;
/// A round trip under this stays within a host or a LAN.
const SHORT_PATH: Duration = Duration::from_millis(1);
/// How far urgent messages may run ahead of the pacer and the window, in full packets.
const URGENT_ALLOWANCE: usize = 2;
/// A sender with no more than this waiting is not in bulk.
const SMALL_BACKLOG: u64 = 512;
/// The log mentions a new capacity once it differs from the last by this factor.
const NOTABLE_RATE_CHANGE: f64 = 1.5;

/// What an acknowledgement says about its newest packet.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub number: u64,
    /// Seconds on a clock at the receiving end.
    pub arrived: f64,
    pub ack_delay: Duration,
}

/// What still holds after [`Path::reset`].
#[derive(Clone, Copy, Debug)]
pub enum Keep {
    /// The link is the same, as when only a port has changed (RFC 9000, section 9.4).
    Measurements,
    /// At most this round trip.
    Rtt(Option<Duration>),
}

#[derive(Debug)]
pub struct Path {
    peer: SocketAddr,
    local: LocalEnd,
    /// The listener's address, where a client's peer may turn out to be.
    fallback: Option<SocketAddr>,
    has_been_acknowledged: bool,
    /// Whether nothing has left on it since it opened.
    is_fresh: bool,
    is_out: bool,
    validation: Validation,
    rtt: Rtt,
    sent: SentPackets,
    pto: Pto,
    loss: LossRate,
    congestion: RateControl,
    pacer: Pacer,
    /// Enforces the application's rate limit.
    limiter: Pacer,
    acks: AckPacing,
    mtu: PathMtu,
    sizes: PacketSize,
    /// The largest UDP payload in use. It follows `mtu` between acknowledgements.
    packet_size: usize,
    /// The confirmed MTU at the last acknowledgement. If it falls, the path has a black hole.
    confirmed: usize,
    initial_rtt: Option<Duration>,
    initial_rate: Option<f64>,
    rate_limit: Option<f64>,
    peer_buffer: usize,
    /// The first packet's one-way delay by the two clocks. Later ones are unwrapped around it.
    clock_offset: Option<u32>,
    /// Urgent bytes that have left ahead of their turn, since the last packet that waited for it.
    unpaced_bytes: usize,
    /// When the next packet is due, if data waits for nothing but its turn.
    due: Option<Time>,
    /// Whether the sender has run out of data since its last packet.
    has_rested: bool,
    /// When the last outage ended, and the longest round trip to believe of packets from before.
    outage_end: (Time, Duration),
    /// How many bytes of acknowledgements may still delay the next data packet.
    control_allowance: usize,
    logged_capacity: f64,
    /// Only the counts of packets and bytes on the wire.
    stats: Stats,
}

impl Path {
    pub fn new(now: Time, peer: SocketAddr, settings: &Settings) -> Self {
        let rtt = Rtt::new(None, settings.initial_rtt);
        let conditions = Conditions { rtt: 1.0, min_rtt: 1.0, reordering: 0.0, full_packet: 1.0 };
        let mut path = Self {
            peer,
            fallback: None,
            local: LocalEnd::default(),
            has_been_acknowledged: false,
            is_fresh: true,
            is_out: false,
            validation: Validation::default(),
            rtt,
            sent: SentPackets::default(),
            pto: Pto::default(),
            loss: LossRate::default(),
            congestion: RateControl::new(now.as_secs_f64(), conditions, None),
            pacer: Pacer::default(),
            limiter: Pacer::default(),
            acks: AckPacing::default(),
            mtu: PathMtu::new(settings.mtu.into()),
            sizes: PacketSize::default(),
            packet_size: 0,
            confirmed: 0,
            initial_rtt: None,
            initial_rate: None,
            rate_limit: None,
            peer_buffer: 0,
            clock_offset: None,
            unpaced_bytes: 0,
            due: None,
            has_rested: true,
            outage_end: Default::default(),
            control_allowance: 0,
            logged_capacity: 0.0,
            stats: Stats::default(),
        };
        path.configure(settings);
        path.congestion = RateControl::new(now.as_secs_f64(), path.conditions(), path.initial_rate);
        path
    }

    /// Another path of the same connection, towards an address that has yet to be set.
    pub fn sibling(&self, now: Time) -> Self {
        let Self { initial_rtt, initial_rate, rate_limit, peer_buffer, .. } = *self;
        let (pto, mut mtu) = (self.pto.clone(), self.mtu.clone());
        mtu.set_route_limit(None);
        let new = Self::new(now, self.peer, &Settings::default());
        let mut path = Self { pto, mtu, initial_rtt, initial_rate, rate_limit, peer_buffer, ..new };
        path.reset(now, self.peer, Keep::Rtt(None));
        path.set_validated(true);
        path
    }

    pub fn configure(&mut self, settings: &Settings) {
        self.pto.configure(settings);
        self.initial_rtt = settings.initial_rtt;
        self.initial_rate = settings.initial_rate.map(f64::from);
        self.rate_limit = settings.rate_limit.map(f64::from);
        self.mtu.set_limit(settings.mtu.into());
        self.packet_size = self.mtu.size();
    }

    /// Starts afresh towards `peer`. Gives what was in flight, which counts as neither
    /// acknowledged nor lost.
    pub fn reset(&mut self, now: Time, peer: SocketAddr, keep: Keep) -> Vec<SentPacket> {
        log::debug!("{}: starting the path to {peer}, keeping {keep:.1?}", self.peer);
        (self.peer, self.is_out) = (peer, false);
        let in_flight = self.sent.withdraw_all();
        self.pto.restart(now);
        self.mtu.forget_probe();
        if let Keep::Rtt(rtt) = keep {
            self.rtt = Rtt::new(rtt, self.initial_rtt);
            self.mtu.restart();
            (self.packet_size, self.clock_offset) = (self.mtu.size(), None);
            (self.acks, self.sizes) = Default::default();
            self.forget_rate(now);
        }
        in_flight
    }

    /// For a link that may be another: the old round trip is the best guess, unless one is set.
    pub fn rtt_only(&self) -> Keep {
        Keep::Rtt(self.rtt.measured().filter(|_| self.initial_rtt.is_none()))
    }

    /// Goes back to start-up. Nothing may be in flight.
    pub fn forget_rate(&mut self, now: Time) {
        self.congestion = RateControl::new(now.as_secs_f64(), self.conditions(), self.initial_rate);
        (self.pacer, self.due) = Default::default();
        self.loss.restart_counts();
    }

    // Addresses

    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    pub fn ends(&self) -> Ends {
        Ends { peer: self.peer, local: self.local }
    }

    pub fn set_local(&mut self, local: LocalEnd) {
        self.local = local;
    }

    pub fn is_peer(&self, address: SocketAddr) -> bool {
        is_same(address, self.peer)
    }

    pub fn fallback(&self) -> Option<SocketAddr> {
        self.fallback
    }

    pub fn is_fallback(&self, address: SocketAddr) -> bool {
        self.fallback.is_some_and(|fallback| is_same(address, fallback))
    }

    pub fn set_fallback(&mut self, address: Option<SocketAddr>) {
        self.fallback = address.filter(|&address| !self.is_peer(address));
    }

    /// Nothing may go to an address that anyone could have named (RFC 9000, section 8.1).
    pub fn is_validated(&self) -> bool {
        self.validation.is_peer_validated()
    }

    pub fn set_validated(&mut self, is_validated: bool) {
        self.validation.set_peer_validated(is_validated);
    }

    /// Whether a new address that the peer has spoken from may be challenged again.
    pub fn is_challenge_due(&self, now: Time, address: SocketAddr) -> bool {
        self.validation.is_due(now, address, self.exchange_time())
    }

    /// The token to send to an address that is not proved yet.
    pub fn challenge(&mut self, now: Time, address: SocketAddr, rng: &mut StdRng) -> u64 {
        self.validation.challenge(now, address, rng)
    }

    pub fn forget_challenges(&mut self) {
        self.validation.forget_challenges();
    }

    /// The round trip, if this response proves that the peer receives at its source.
    pub fn on_response(&mut self, now: Time, from: SocketAddr, token: u64) -> Option<Duration> {
        self.validation.on_response(now, from, token)
    }

    pub fn mark_fresh(&mut self) {
        self.is_fresh = true;
    }

    /// True once after it has opened.
    pub fn take_freshness(&mut self) -> bool {
        std::mem::take(&mut self.is_fresh)
    }

    // Packet size

    /// The largest UDP payload to send.
    pub fn packet_size(&self) -> usize {
        self.packet_size
    }

    /// The UDP payload that suits the next data packet: less than [`Self::packet_size`] where bits
    /// go wrong, or where a full packet would hold a slow link for too long.
    pub fn data_size(&self, demand: Demand) -> usize {
        let is_bulk = demand.unsent_bytes > 2 * self.packet_size as u64;
        self.sizes.next(self.largest_data_packet(), is_bulk) - IP_UDP_HEADERS
    }

    fn largest_data_packet(&self) -> usize {
        (self.congestion.largest_packet() as usize)
            .max(packet_size::SMALLEST)
            .min(self.full_packet())
    }

    /// The size to report, which mere suspicion does not change.
    pub fn confirmed_packet_size(&self) -> usize {
        self.mtu.confirmed()
    }

    /// The largest UDP payload that the host's route carries whole, if that is known.
    pub fn set_route_mtu(&mut self, size: Option<usize>) {
        self.mtu.set_route_limit(size);
        self.packet_size = self.mtu.size();
    }

    /// For a framing that can send packets of [`Purpose::MtuProbe`].
    pub fn enable_mtu_search(&mut self) {
        self.mtu.enable_search();
    }

    /// The size of the MTU probe that should leave in place of the next data packet.
    pub fn mtu_probe_size(&self) -> Option<usize> {
        self.mtu.probe_size()
    }

    // When a packet may leave

    /// When a packet with data may leave. `None` while the window is full.
    pub fn data_slot(&self, demand: Demand, is_urgent: bool) -> Option<Time> {
        let allowance = if is_urgent { URGENT_ALLOWANCE * self.full_packet() } else { 0 };
        let is_thin = self.is_thin_stream(demand);
        let window =
            self.congestion.window(self.conditions(), is_thin).min(self.buffer_limit()) + allowance;
        let in_flight = self.sent.bytes_in_flight();
        (in_flight + self.largest_data_packet() / 2 <= window || in_flight == 0).then(|| {
            if self.unpaced_bytes < allowance { self.limit_slot() } else { self.slot(is_thin) }
        })
    }

    /// How many bytes of datagrams the peer's socket holds, or 0 if that is not known.
    pub fn set_peer_buffer(&mut self, bytes: u32) {
        self.peer_buffer = bytes as usize;
    }

    /// On a short path, all that is in flight may have to wait in the peer's socket.
    #[inline]
    fn buffer_limit(&self) -> usize {
        let min_rtt = self.rtt.min_rtt();
        if self.peer_buffer == 0 || min_rtt >= SHORT_PATH {
            return usize::MAX;
        }
        self.peer_buffer.saturating_add((self.congestion.rate() * min_rtt.as_secs_f64()) as usize)
    }

    /// When the rate control and the rate limit let a packet leave, whatever the window.
    pub fn paced_slot(&self) -> Time {
        self.slot(false)
    }

    fn slot(&self, is_thin_stream: bool) -> Time {
        self.unlimited_slot(is_thin_stream).max(self.limit_slot())
    }

    #[inline]
    fn unlimited_slot(&self, is_thin_stream: bool) -> Time {
        let by_queue = Time::from_secs_f64(
            self.congestion.next_slot(is_thin_stream, self.sent.bytes_in_flight() as f64),
        );
        by_queue.max(self.pacer.next_slot())
    }

    /// When the application's rate limit lets a packet leave.
    pub fn limit_slot(&self) -> Time {
        self.rate_limit.map_or(Time::ZERO, |_| self.limiter.next_slot())
    }

    /// The framing has found no data that it may send, whatever the pacer says.
    pub fn on_blocked(&mut self) {
        self.has_rested |= self.data_slot(Demand::default(), false).is_some();
        self.due = None;
    }

    /// A sender that replaces its messages would rather have them wait here than on the link.
    fn is_thin_stream(&self, demand: Demand) -> bool {
        !demand.has_skips && demand.unsent_bytes <= SMALL_BACKLOG
    }

    // Packets that have left. `demand` is what remains after each.

    /// Records a packet that the peer will acknowledge.
    pub fn on_sent(
        &mut self,
        now: Time,
        number: u64,
        length: usize,
        frames: SentFrames,
        demand: Demand,
    ) {
        let size = length + IP_UDP_HEADERS;
        let is_ping = frames.purpose == Purpose::Ping;
        if is_ping {
            self.acks.on_ping_sent(now);
            self.charge_control(now, length);
        } else {
            self.note_lateness(now);
            let (unlimited, limited) = (self.unlimited_slot(false), self.limit_slot());
            let is_early = now < unlimited.max(limited);
            self.unpaced_bytes = if is_early { self.unpaced_bytes + size } else { 0 };
            let is_limited = limited > unlimited;
            self.congestion.on_data(now.as_secs_f64(), size as f64, self.has_rested || is_limited);
            self.charge(now, length);
            self.acks.on_eliciting_sent(now);
            self.sizes.on_sent();
            (self.control_allowance, self.has_rested) = (size, demand.unsent_bytes == 0);
        }
        if frames.purpose == Purpose::MtuProbe {
            self.mtu.on_probe_sent(number);
        }
        self.start_pto_if_idle(now);
        self.sent.push(SentPacket {
            number,
            at: now,
            size,
            stamp: self.congestion.stamp(),
            frames,
        });
        if !is_ping {
            // Only now does the window count this packet.
            self.due =
                self.data_slot(demand, false).filter(|_| !self.has_rested).map(|at| at.max(now));
        }
    }

    /// A message is leaving that outranks the traffic around it.
    pub fn on_urgent(&mut self) {
        self.congestion.on_urgent();
    }

    /// Records a packet that only acknowledges.
    pub fn on_ack_sent(&mut self, now: Time, length: usize) {
        self.acks.on_ack_sent();
        self.charge_control(now, length);
    }

    /// Records data that the peer will not acknowledge. Only other packets in flight can pace it.
    pub fn on_untracked_sent(&mut self, now: Time, length: usize) {
        self.charge(now, length);
        self.due = None;
        if self.sent.is_empty() {
            self.congestion.forgive(now.as_secs_f64());
            self.pacer = Pacer::default();
        }
    }

    /// Control packets never wait. Data that competes with them pays for their airtime, but for no
    /// more than its own, or a fast stream from the peer would starve it.
    fn charge_control(&mut self, now: Time, length: usize) {
        if !self.has_rested
            && let Some(left) = self.control_allowance.checked_sub(length + IP_UDP_HEADERS)
        {
            self.control_allowance = left;
            self.charge(now, length);
            self.due = self.due.map(|due| due.max(self.paced_slot()));
        }
    }

    /// Pays for a packet's airtime.
    fn charge(&mut self, now: Time, length: usize) {
        let size = length + IP_UDP_HEADERS;
        self.congestion.on_sent(now.as_secs_f64(), size as f64);
        let (rate, saved) = self.congestion.pacing();
        self.pacer.charge(now, size, rate, seconds(saved));
        self.charge_limit(now, length);
    }

    /// The rate limit is for all paths together, so each pays for the others' packets too.
    pub fn charge_limit(&mut self, now: Time, length: usize) {
        if let Some(limit) = self.rate_limit {
            self.limiter.charge(now, length, limit.max(1.0), Duration::ZERO);
        }
    }

    /// A busy host runs us late. The rate control makes up for that, and must not blame the link.
    fn note_lateness(&mut self, now: Time) {
        if let Some(due) = self.due {
            self.congestion.on_late((now - due).as_secs_f64());
        }
    }

    /// Whether the next acknowledgement should begin a pair of pings.
    pub fn wants_ping_pair(&self, now: Time) -> bool {
        self.acks.wants_pair(now)
    }

    /// The least time between two acknowledgements, which only a slow return path needs.
    pub fn ack_spacing(&self) -> Duration {
        self.acks.spacing()
    }

    pub fn in_flight(&self) -> impl Iterator<Item = &SentPacket> {
        self.sent.in_flight(0)
    }

    pub fn in_flight_from(&self, number: u64) -> impl Iterator<Item = &SentPacket> {
        self.sent.in_flight(number)
    }

    /// When it last asked for an acknowledgement, or was kept alive.
    pub fn last_eliciting(&self) -> Time {
        self.acks.last_eliciting()
    }

    pub fn on_keep_alive(&mut self, now: Time) {
        self.acks.on_eliciting_sent(now);
    }

    /// Whether any packet awaits its acknowledgement, be it only a ping.
    pub fn has_packets_in_flight(&self) -> bool {
        !self.sent.is_empty()
    }

    /// Counts only packets with data.
    pub fn bytes_in_flight(&self) -> usize {
        self.sent.bytes_in_flight()
    }

    /// Takes a packet out of flight as neither acknowledged nor lost.
    pub fn withdraw(&mut self, number: u64) {
        self.sent.withdraw(number);
    }

    pub fn withdraw_all(&mut self) -> Vec<SentPacket> {
        self.sent.withdraw_all()
    }

    // Acknowledgements and losses. `report` gets each packet, with whether it arrived.

    /// The timing of a packet in flight that arrived at `arrival_micros` on the peer's clock.
    pub fn timing(
        &mut self,
        number: u64,
        arrival_micros: u32,
        ack_delay: Duration,
    ) -> Option<Timing> {
        let sent_at = self.sent.find(number)?.at;
        let apparent = arrival_micros.wrapping_sub(sent_at.as_micros() as u32);
        let delay_micros = apparent.wrapping_sub(*self.clock_offset.get_or_insert(apparent)) as i32;
        let arrived = sent_at.as_secs_f64() + f64::from(delay_micros) * 1e-6;
        Some(Timing { number, arrived, ack_delay })
    }

    /// Applies an acknowledgement of packet numbers, and finds what it shows to be lost.
    pub fn on_acknowledged(
        &mut self,
        now: Time,
        numbers: impl Iterator<Item = Range<u64>>,
        timing: Option<Timing>,
        mut report: impl FnMut(&SentPacket, bool),
    ) {
        let mut newest: Option<SentPacket> = None;
        let (mut arrived, mut late, largest) = (0, 0, self.largest_data_packet());
        let mut end = 0;
        for range in numbers {
            end = end.max(range.end);
            self.sent.acknowledge(range, self.rtt.smoothed(), |packet, was_lost| {
                (arrived, late) = (arrived + 1, late + u32::from(was_lost));
                if packet.frames.purpose == Purpose::Data {
                    self.congestion.on_data_acknowledged(packet.size as f64);
                    self.sizes.on_resolved(now, packet.size, true, largest);
                }
                self.mtu.on_resolved(now, packet.number, packet.size - IP_UDP_HEADERS, true);
                report(&packet, true);
                if newest.as_ref().is_none_or(|newest| packet.number > newest.number) {
                    newest = Some(packet);
                }
            });
        }
        let Some(newest) = newest else {
            if self.sent.is_late_answer(end) {
                self.pto.on_late_answer(now);
            }
            return;
        };
        (self.has_been_acknowledged, self.is_out) = (true, false);
        self.loss.on_arrived(arrived, late);
        self.stats.lost_packets = self.stats.lost_packets.saturating_sub(late.into());
        let is_largest = self.sent.advance(now, &newest);
        let was_silent = self.pto.silence(now) > 3 * self.rtt.smoothed() + OUTAGE / 10;
        let lost = self.declare_lost(now, was_silent, report);
        self.pto.restart(now);
        if was_silent {
            self.congestion.on_silence_ended(self.loss.counts());
            self.outage_end = (now, 2 * self.rtt.smoothed());
        } else {
            self.loss.add_to_rate(lost);
        }
        if let Some(timing) = timing.filter(|timing| is_largest && timing.number == newest.number) {
            self.measure(now, &newest, timing);
        }
        self.sent.forget_losses_before(now - 4 * self.rtt.smoothed() - OUTAGE);
        self.sent.trim(now);
        self.follow_mtu();
    }

    /// Applies an acknowledgement that came by another path, and so says nothing of this one.
    pub fn on_relayed_ack(
        &mut self,
        numbers: impl Iterator<Item = Range<u64>>,
        mut report: impl FnMut(&SentPacket),
    ) {
        for range in numbers {
            self.sent.acknowledge(range, self.rtt.smoothed(), |packet, _| {
                if packet.frames.purpose == Purpose::MtuProbe {
                    self.mtu.forget_probe();
                }
                report(&packet);
            });
        }
    }

    /// When [`Self::detect_losses`] next has work.
    pub fn loss_time(&self) -> Option<Time> {
        self.sent.loss_time(self.prompt_ack_delay())
    }

    pub fn detect_losses(&mut self, now: Time, report: impl FnMut(&SentPacket, bool)) {
        let lost = self.declare_lost(now, false, report);
        self.loss.add_to_rate(lost);
        self.follow_mtu();
    }

    /// The peer has rebuilt packets from repair packets. They count towards the reported loss.
    pub fn on_repaired(&mut self, packets: u32) {
        self.loss.add_to_rate(packets);
    }

    /// A round trip that was measured by other means than an acknowledgement.
    pub fn add_rtt_sample(&mut self, now: Time, sample: Duration) {
        self.rtt.add(sample);
        self.correct_guess(now);
    }

    fn correct_guess(&mut self, now: Time) {
        if self.congestion.correct_guess(now.as_secs_f64(), self.conditions()) {
            self.pacer = Pacer::default();
        }
    }

    /// Gives the number of data packets among those that are lost by `now`.
    fn declare_lost(
        &mut self,
        now: Time,
        is_outage: bool,
        mut report: impl FnMut(&SentPacket, bool),
    ) -> u32 {
        let ack_delay = self.prompt_ack_delay();
        let (mut lost, largest) = (0, self.largest_data_packet());
        while let Some(packet) = self.sent.next_lost(now, ack_delay) {
            log::trace!("{}: lost #{}", self.peer, packet.number);
            self.mtu.on_resolved(now, packet.number, packet.size - IP_UDP_HEADERS, false);
            report(packet, false);
            let has_data = packet.frames.purpose == Purpose::Data;
            self.loss.on_lost(packet.number, has_data);
            lost += u32::from(has_data);
            if has_data && !is_outage {
                self.sizes.on_resolved(now, packet.size, false, largest);
            }
        }
        self.loss.on_passed(self.sent.take_passed());
        self.stats.lost_packets += u64::from(lost);
        lost
    }

    fn measure(&mut self, now: Time, newest: &SentPacket, timing: Timing) {
        // A packet that sat out an outage, or a sleep of either host, shows no round trip.
        let (outage_end, longest) = self.outage_end;
        let rtt = (now - newest.at).saturating_sub(timing.ack_delay);
        self.rtt.add(if newest.at < outage_end { rtt.min(longest) } else { rtt });
        self.note_lateness(now);
        let sample = Sample {
            sent: newest.at.as_secs_f64(),
            arrived: timing.arrived,
            size: newest.size as f64,
            stamp: newest.stamp,
            counts: self.loss.counts(),
        };
        if newest.frames.purpose == Purpose::Ping {
            self.congestion.on_ping_sample(sample, self.conditions());
            self.acks.on_ping_sample(sample);
        } else {
            self.correct_guess(now);
            self.congestion.on_sample(now.as_secs_f64(), sample, self.conditions());
        }
        if self.congestion.take_blame() && !self.mtu.is_searching() {
            // A policer that is short of tokens spares small packets, just as bit errors do.
            self.sizes.doubt();
        }
        // The pacer's debt may have been run up at a far lower rate.
        self.pacer
            .hasten(now + seconds(2.0 * self.full_packet() as f64 / self.congestion.pacing().0));
        self.due = self.due.map(|_| self.paced_slot().max(now));
        if let Some(new) = self.capacity()
            && new.max(self.logged_capacity) > NOTABLE_RATE_CHANGE * new.min(self.logged_capacity)
        {
            self.logged_capacity = new;
            log::debug!("{self}");
        } else {
            log::trace!("{self}");
        }
    }

    fn follow_mtu(&mut self) {
        self.mtu.set_usual_loss(self.congestion.usual_loss());
        if self.mtu.confirmed() < self.confirmed {
            self.sizes.forget_above(self.mtu.confirmed() + IP_UDP_HEADERS);
            self.congestion.on_black_hole(self.loss.counts());
        } else if self.mtu.size() < self.packet_size {
            self.congestion.on_suspected_black_hole(self.loss.counts());
        }
        self.confirmed = self.mtu.confirmed();
        if self.packet_size != self.mtu.size() {
            self.packet_size = self.mtu.size();
            log::debug!("{}: packets now have up to {} bytes", self.peer, self.packet_size);
        }
    }

    // The probe time-out

    /// When to probe, if the peer may hold an acknowledgement for `ack_delay` and a probe has
    /// `length` bytes.
    pub fn pto_time(&self, ack_delay: Duration, length: usize) -> Time {
        let rate = self.congestion.rate().min(self.rate_limit.unwrap_or(f64::INFINITY));
        self.pto.next(&self.rtt, ack_delay, (length + IP_UDP_HEADERS + ACK_SIZE) as f64 / rate)
    }

    /// Records that a probe is about to leave. True if the silence has become an outage.
    pub fn on_pto(&mut self, now: Time) -> bool {
        self.start_pto_if_idle(now);
        self.pto.on_probe(now, self.reply_timeout(), self.loss_rate());
        let silence = self.pto.silence(now);
        log::trace!("{}: probing after {silence:.1?} without an acknowledgement", self.peer);
        let one_packet = self.largest_data_packet() as f64 / self.congestion.rate();
        self.is_out = silence > 3 * self.rtt.smoothed() + seconds(one_packet) + OUTAGE;
        self.is_out
    }

    pub fn space_probes(&mut self, now: Time, next_turn: impl Fn() -> Time) {
        self.pto.space_probes(now, next_turn);
    }

    /// Its probes may be filling a link that is far slower than the path once was.
    pub fn suspect_flood(&mut self, now: Time) {
        self.pto.suspect_flood(now);
    }

    pub fn is_out(&self) -> bool {
        self.is_out
    }

    pub fn silence(&self) -> Silence {
        self.pto.verdict()
    }

    /// Lets probes back off further than usual in a long silence.
    pub fn set_longest_probe_interval(&mut self, interval: Option<Duration>) {
        self.pto.set_longest_interval(interval);
    }

    /// The peer has acknowledged something that no packet in flight stands for.
    pub fn restart_pto(&mut self, now: Time) {
        self.pto.restart(now);
    }

    fn start_pto_if_idle(&mut self, now: Time) {
        if self.sent.is_empty() && !self.pto.is_probing() {
            self.pto.restart(now);
        }
    }

    // What is known of the path

    pub fn rtt(&self) -> &Rtt {
        &self.rtt
    }

    /// Whether any packet is known to have reached the peer.
    pub fn has_been_acknowledged(&self) -> bool {
        self.has_been_acknowledged
    }

    /// Since when packets have been waiting for any acknowledgement.
    pub fn unanswered_since(&self) -> Option<Time> {
        (self.has_packets_in_flight() || self.pto.is_probing()).then(|| self.pto.waiting_since())
    }

    /// How long to wait for the answer to a control packet.
    pub fn reply_timeout(&self) -> Duration {
        self.pto.timeout(&self.rtt, PROMPT_ACK_DELAY, 0)
    }

    /// The spacing of acknowledgements while data streams in.
    pub fn prompt_ack_delay(&self) -> Duration {
        (self.rtt.smoothed() / 8).min(PROMPT_ACK_DELAY)
    }

    /// The recent share of packets lost.
    pub fn loss_rate(&self) -> f64 {
        self.loss.rate()
    }

    /// Bytes a second, once measured.
    pub fn capacity(&self) -> Option<f64> {
        self.congestion.capacity()
    }

    /// Whether the link has yet to show its limit. Under a rate limit it may never, and padding
    /// would take the place of data.
    pub fn is_starting(&self) -> bool {
        self.congestion.is_starting() && self.rate_limit.is_none()
    }

    /// Whether [`Self::rate`] is more than a guess, or no trial could tell.
    pub fn is_rate_proved(&self) -> bool {
        self.congestion.is_proved() || !self.is_starting()
    }

    /// Bytes a second, measured or guessed.
    pub fn rate(&self) -> f64 {
        self.congestion.capacity().unwrap_or(self.congestion.rate())
    }

    /// The seconds that the first packet of `length` bytes takes to arrive, with its share of
    /// resends, if it meets no queue of ours.
    pub fn transit_time(&self, length: usize) -> f64 {
        let (rtt, loss) = (self.rtt.recent().as_secs_f64(), self.loss_rate().min(0.9));
        let size = (length + IP_UDP_HEADERS).min(self.largest_data_packet());
        rtt / 2.0 + rtt * loss / (1.0 - loss) + size as f64 / self.rate()
    }

    /// The same from `now`, behind what has left before.
    pub fn arrival_time(&self, now: Time, length: usize, demand: Demand, is_urgent: bool) -> f64 {
        let wait = self.data_slot(demand, is_urgent).map_or(self.rtt.smoothed(), |slot| slot - now);
        let queue = self.congestion.free_at() - now.as_secs_f64();
        wait.as_secs_f64().max(queue) + self.transit_time(length)
    }

    /// Whether the link has airtime to spare.
    pub fn has_room(&self) -> bool {
        self.congestion.has_room()
    }

    /// The most airtime that a small packet and its answer can take. On a half-duplex radio that is
    /// the whole round trip, most of it to turn the channel; no fast radio is that slow to turn.
    pub fn exchange_time(&self) -> Duration {
        self.rtt.min_rtt().min(seconds(4.0 * self.full_packet() as f64 / self.congestion.rate()))
    }

    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    pub fn stats_mut(&mut self) -> &mut Stats {
        &mut self.stats
    }

    fn full_packet(&self) -> usize {
        self.packet_size + IP_UDP_HEADERS
    }

    fn conditions(&self) -> Conditions {
        Conditions {
            rtt: self.rtt.smoothed().as_secs_f64(),
            reordering: self.sent.reordering().as_secs_f64(),
            full_packet: self.full_packet() as f64,
            min_rtt: self.rtt.min_rtt().as_secs_f64(),
        }
    }
}

/// IPv6 flow labels and scopes are no part of the comparison.
pub fn is_same(one: SocketAddr, other: SocketAddr) -> bool {
    (one.ip(), one.port()) == (other.ip(), other.port())
}

impl std::fmt::Display for Path {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { peer, rtt, sent, congestion, .. } = self;
        let (rtt, flight, reordering) = (rtt.smoothed(), sent.bytes_in_flight(), sent.reordering());
        write!(formatter, "{peer}: rtt {rtt:.0?} flight {flight} ")?;
        let (size, mtu) = (self.data_size(Demand::default()), self.packet_size);
        write!(formatter, "reordering {reordering:.0?} size {size}/{mtu} {congestion}")
    }
}

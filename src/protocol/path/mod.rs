//! One network path to the peer: what is known of it, what is in flight on it, and when the next
//! packet may leave. It never sees a message queue: it is told the demand, and it reports each
//! packet as acknowledged or lost.

mod congestion;
mod loss;
mod mtu;
mod pacer;
mod pto;
mod rtt;
mod sent_packets;
#[cfg(test)]
mod tests;
mod validation;

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use congestion::{Conditions, FIRST_FLIGHT_PACKETS, RateControl, Sample};
use loss::LossRate;
use mtu::PathMtu;
use pacer::Pacer;
use pto::Pto;
use rand::rngs::StdRng;
use rtt::Rtt;
use sent_packets::SentPackets;
pub use sent_packets::{Purpose, SentFrames, SentPacket};
use validation::Validation;

use super::outbox::Demand;
use crate::settings::Settings;
use crate::stats::Stats;
use crate::time::{Time, seconds};
use crate::wire::IP_UDP_HEADERS;

/// The longest that a receiver holds back news of a gap.
pub const PROMPT_ACK_DELAY: Duration = Duration::from_millis(25);
/// Beyond a few round trips, this much silence is an outage.
const OUTAGE: Duration = Duration::from_secs(2);
/// Bytes a second. Until a link is measured, its first packet may still be on its way at this rate.
const SLOWEST_LINK: f64 = 300.0;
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
    /// The listener's address, where a client's peer may turn out to be.
    fallback: Option<SocketAddr>,
    has_been_acknowledged: bool,
    validation: Validation,
    rtt: Rtt,
    sent: SentPackets,
    pto: Pto,
    loss: LossRate,
    congestion: RateControl,
    pacer: Pacer,
    /// Enforces the application's rate limit.
    limiter: Pacer,
    mtu: PathMtu,
    /// The largest UDP payload in use. It follows `mtu` between acknowledgements.
    packet_size: usize,
    initial_rtt: Option<Duration>,
    initial_rate: Option<f64>,
    rate_limit: Option<f64>,
    /// The first packet's one-way delay by the two clocks. Later ones are unwrapped around it.
    clock_offset: Option<u32>,
    /// All that the pacer has been charged for.
    total_bytes: u64,
    /// What is left of the first flight, which is not paced.
    unpaced_bytes: usize,
    last_data_sent: Time,
    /// How many bytes of acknowledgements may still delay the next data packet.
    control_allowance: usize,
    /// Whether the sender has run out of data or window since its last packet.
    was_blocked: bool,
    logged_capacity: f64,
    /// Only the counts of packets and bytes on the wire.
    stats: Stats,
}

impl Path {
    pub fn new(now: Time, peer: SocketAddr, settings: &Settings) -> Self {
        let rtt = Rtt::new(None, settings.initial_rtt);
        let conditions = Conditions {
            rtt: rtt.smoothed().as_secs_f64(),
            reordering: 0.0,
            full_packet: 1.0,
            in_flight: 0.0,
        };
        let mut path = Self {
            peer,
            fallback: None,
            has_been_acknowledged: false,
            validation: Validation::default(),
            rtt,
            sent: SentPackets::default(),
            pto: Pto::default(),
            loss: LossRate::default(),
            congestion: RateControl::new(now.as_secs_f64(), conditions, None),
            pacer: Pacer::default(),
            limiter: Pacer::default(),
            mtu: PathMtu::new(settings.mtu.into()),
            packet_size: 0,
            initial_rtt: None,
            initial_rate: None,
            rate_limit: None,
            clock_offset: None,
            total_bytes: 0,
            unpaced_bytes: 0,
            last_data_sent: now,
            control_allowance: 0,
            was_blocked: false,
            logged_capacity: 0.0,
            stats: Stats::default(),
        };
        path.configure(settings);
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
        self.peer = peer;
        let in_flight = self.sent.withdraw_all();
        self.pto.restart(now);
        self.mtu.forget_probe();
        if let Keep::Rtt(rtt) = keep {
            self.rtt = Rtt::new(rtt, self.initial_rtt);
            self.mtu.restart();
            (self.packet_size, self.clock_offset) = (self.mtu.size(), None);
            self.congestion =
                RateControl::new(now.as_secs_f64(), self.conditions(), self.initial_rate);
            let first_flight = FIRST_FLIGHT_PACKETS * self.full_packet();
            self.unpaced_bytes = if self.initial_rate.is_some() { 0 } else { first_flight };
            self.pacer = Pacer::default();
            self.loss.restart_counts();
        }
        in_flight
    }

    // Addresses

    pub fn peer(&self) -> SocketAddr {
        self.peer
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

    /// The token to send to a new address that the peer has spoken from, if one is due.
    pub fn challenge(&mut self, now: Time, address: SocketAddr, rng: &mut StdRng) -> Option<u64> {
        self.validation.challenge(now, address, self.exchange_time(), rng)
    }

    /// Whether this response proves that the peer receives at its source.
    pub fn on_response(&mut self, from: SocketAddr, token: u64) -> bool {
        self.validation.on_response(from, token)
    }

    // Packet size

    /// The largest UDP payload to send.
    pub fn packet_size(&self) -> usize {
        self.packet_size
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
        if self.is_trusted_stream(demand) {
            return Some(self.limit_slot());
        }
        let allowance = if is_urgent { URGENT_ALLOWANCE * self.full_packet() } else { 0 };
        let window = self.congestion.window(self.conditions()) + allowance;
        let in_flight = self.sent.bytes_in_flight();
        (in_flight + self.full_packet() / 2 <= window || in_flight == 0).then(|| {
            if is_urgent {
                let lead = seconds(allowance as f64 / self.congestion.rate);
                (self.pacer.next_slot() - lead).max(self.limit_slot())
            } else {
                self.paced_slot()
            }
        })
    }

    /// When the pacer and the rate limit let a packet leave, whatever the window.
    pub fn paced_slot(&self) -> Time {
        let paced = if self.unpaced_bytes > 0 { Time::ZERO } else { self.pacer.next_slot() };
        paced.max(Time::ZERO + seconds(self.congestion.pause_until)).max(self.limit_slot())
    }

    /// When the application's rate limit lets a packet leave.
    pub fn limit_slot(&self) -> Time {
        self.rate_limit.map_or(Time::ZERO, |_| self.limiter.next_slot())
    }

    /// The framing has found no data that it may send, whatever the pacer says.
    pub fn on_blocked(&mut self) {
        self.was_blocked = true;
    }

    fn is_trusted_stream(&self, demand: Demand) -> bool {
        // A sender that replaces its messages would rather have them wait here than on the link.
        self.initial_rate.is_none()
            && !demand.has_skips
            && demand.unsent_bytes <= SMALL_BACKLOG
            && self.congestion.trusts_thin_stream(self.sent.bytes_in_flight(), self.conditions())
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
        let mut app_limited = true;
        if frames.purpose == Purpose::Ping {
            self.on_control_sent(now, length, demand);
        } else {
            let was_held = self.was_blocked || self.paced_slot() > self.pacer.next_slot();
            let is_first_flight = self.unpaced_bytes > 0;
            let slot = if is_first_flight { self.last_data_sent } else { self.pacer.next_slot() };
            app_limited = was_held && now - slot > Duration::from_millis(1);
            self.congestion.on_data_sent(size);
            self.control_allowance = size;
            self.unpaced_bytes = self.unpaced_bytes.saturating_sub(size);
            self.charge(now, length, demand);
            if self.is_trusted_stream(demand) {
                // Unpaced traffic must not run up a debt that later data would pay.
                self.pacer.hasten(now);
            }
            (self.last_data_sent, self.was_blocked) = (now, false);
        }
        if frames.purpose == Purpose::MtuProbe {
            self.mtu.on_probe_sent(number);
        }
        self.start_pto_if_idle(now);
        let total_bytes = self.total_bytes;
        self.sent.push(SentPacket { number, at: now, size, total_bytes, app_limited, frames });
    }

    /// Acknowledgements never wait. Data that competes with them pays for their airtime, but for no
    /// more than its own, or a fast stream from the peer would starve it.
    pub fn on_control_sent(&mut self, now: Time, length: usize, demand: Demand) {
        if !self.was_blocked
            && let Some(left) = self.control_allowance.checked_sub(length + IP_UDP_HEADERS)
        {
            self.control_allowance = left;
            self.charge(now, length, demand);
        }
    }

    /// Records data that the peer will not acknowledge. Only other packets in flight can pace it.
    pub fn on_untracked_sent(&mut self, now: Time, length: usize, demand: Demand) {
        self.charge(now, length, demand);
        if self.sent.is_empty() {
            self.pacer.hasten(now);
        }
    }

    /// Pays for a packet's airtime.
    fn charge(&mut self, now: Time, length: usize, demand: Demand) {
        let size = length + IP_UDP_HEADERS;
        self.total_bytes += size as u64;
        let was_idle = self.was_blocked
            && self.congestion.capacity.is_some()
            && demand.unsent_bytes <= 2 * self.packet_size as u64;
        let saved = if was_idle { 2 * self.full_packet() } else { 0 };
        self.pacer.charge(now, size, self.congestion.rate, saved);
        if let Some(limit) = self.rate_limit {
            self.limiter.charge(now, length, limit.max(1.0), 0);
        }
    }

    pub fn in_flight(&self) -> impl Iterator<Item = &SentPacket> {
        self.sent.in_flight()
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

    pub fn withdraw_all(&mut self) {
        self.sent.withdraw_all();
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
        let (mut arrived, mut late) = (0, 0);
        for range in numbers {
            self.sent.acknowledge(range, self.rtt.smoothed(), |packet, was_lost| {
                (arrived, late) = (arrived + 1, late + u32::from(was_lost));
                if packet.frames.purpose == Purpose::Data {
                    self.congestion.on_data_acknowledged(packet.size);
                }
                self.mtu.on_resolved(now, packet.number, packet.size - IP_UDP_HEADERS, true);
                report(&packet, true);
                if newest.as_ref().is_none_or(|newest| packet.number > newest.number) {
                    newest = Some(packet);
                }
            });
        }
        let Some(newest) = newest else { return };
        self.has_been_acknowledged = true;
        self.loss.on_arrived(arrived, late);
        self.stats.lost_packets = self.stats.lost_packets.saturating_sub(late.into());
        let is_largest = self.sent.advance(now, &newest);
        let was_silent = self.pto.silence(now) > 3 * self.rtt.smoothed() + OUTAGE / 10;
        let lost = self.declare_lost(now, report);
        self.pto.restart(now);
        if was_silent {
            // What an outage took says nothing about the link's usual loss.
            self.congestion.on_silence_ended(now.as_secs_f64(), self.loss.counts());
        } else {
            self.loss.add_to_rate(lost);
        }
        if let Some(timing) = timing.filter(|timing| is_largest && timing.number == newest.number) {
            self.measure(now, &newest, timing);
        }
        self.sent.forget_losses_before(now - 4 * self.rtt.smoothed() - OUTAGE);
        self.follow_mtu();
    }

    /// When [`Self::detect_losses`] next has work.
    pub fn loss_time(&self) -> Option<Time> {
        self.sent.loss_time(self.prompt_ack_delay())
    }

    pub fn detect_losses(&mut self, now: Time, report: impl FnMut(&SentPacket, bool)) {
        let lost = self.declare_lost(now, report);
        self.loss.add_to_rate(lost);
        self.follow_mtu();
    }

    /// The peer has rebuilt packets from repair packets. They count towards the reported loss.
    pub fn on_repaired(&mut self, packets: u32) {
        self.loss.add_to_rate(packets);
    }

    /// A round trip that was measured by other means than an acknowledgement.
    pub fn add_rtt_sample(&mut self, sample: Duration) {
        self.rtt.add(sample);
    }

    /// Gives the number of data packets among those that are lost by `now`.
    fn declare_lost(&mut self, now: Time, mut report: impl FnMut(&SentPacket, bool)) -> u32 {
        let ack_delay = self.prompt_ack_delay();
        let mut lost = 0;
        while let Some(packet) = self.sent.next_lost(now, ack_delay) {
            log::trace!("{}: lost #{}", self.peer, packet.number);
            self.mtu.on_resolved(now, packet.number, packet.size - IP_UDP_HEADERS, false);
            report(packet, false);
            let has_data = packet.frames.purpose == Purpose::Data;
            self.loss.on_lost(packet.number, has_data);
            lost += u32::from(has_data);
        }
        self.loss.on_passed(self.sent.take_passed());
        self.stats.lost_packets += u64::from(lost);
        lost
    }

    fn measure(&mut self, now: Time, newest: &SentPacket, timing: Timing) {
        self.rtt.add((now - newest.at).saturating_sub(timing.ack_delay));
        let sent = newest.at.as_secs_f64();
        let sample = Sample {
            arrived: timing.arrived,
            delay: timing.arrived - sent,
            size: newest.size as f64,
            total_bytes: newest.total_bytes as f64,
            limited: newest.app_limited,
            counts: self.loss.counts(),
        };
        if newest.frames.purpose == Purpose::Ping {
            return self.congestion.on_probe_sample(&sample);
        }
        self.congestion.on_sample(now.as_secs_f64(), sent, sample, self.conditions());
        let two_packets = seconds(2.0 * self.full_packet() as f64 / self.congestion.rate);
        self.pacer.hasten(self.last_data_sent + two_packets);
        if let Some(new) = self.capacity()
            && new.max(self.logged_capacity) > NOTABLE_RATE_CHANGE * new.min(self.logged_capacity)
        {
            self.logged_capacity = new;
            log::debug!("{self}");
        }
    }

    fn follow_mtu(&mut self) {
        if self.packet_size != self.mtu.size() {
            self.packet_size = self.mtu.size();
            log::debug!("{}: packets now have up to {} bytes", self.peer, self.packet_size);
        }
    }

    // The probe time-out

    /// When to probe, if the peer may hold an acknowledgement for `ack_delay` and a probe has
    /// `length` bytes.
    pub fn pto_time(&self, ack_delay: Duration, length: usize) -> Time {
        let rate = self.congestion.rate.min(self.rate_limit.unwrap_or(f64::INFINITY));
        self.pto.next(&self.rtt, ack_delay, (length + IP_UDP_HEADERS) as f64 / rate)
    }

    /// Records that a probe is about to leave. True if the silence has become an outage.
    pub fn on_pto(&mut self, now: Time) -> bool {
        self.start_pto_if_idle(now);
        self.pto.on_probe(now);
        let silence = self.pto.silence(now);
        log::trace!("{}: probing after {silence:.1?} without an acknowledgement", self.peer);
        let one_packet = self.full_packet() as f64 / self.capacity().unwrap_or(SLOWEST_LINK);
        silence > 3 * self.rtt.smoothed() + seconds(one_packet) + OUTAGE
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
        self.congestion.capacity
    }

    /// Whether packets pass the bottleneck without waiting.
    pub fn is_queue_empty(&self) -> bool {
        self.congestion.is_queue_empty
    }

    /// The most airtime that a small packet and its answer can take. On a half-duplex radio that is
    /// the whole round trip, most of it to turn the channel; no fast radio is that slow to turn.
    pub fn exchange_time(&self) -> Duration {
        self.rtt.min_rtt().min(seconds(4.0 * self.full_packet() as f64 / self.congestion.rate))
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
            in_flight: self.sent.bytes_in_flight() as f64,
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
        write!(formatter, "reordering {reordering:.0?} {congestion}")
    }
}

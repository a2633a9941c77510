//! What both framings share: the two message queues, the ledger, and the decision when a packet
//! may leave.

use std::ops::Range;
use std::time::Duration;

use super::inbox::Inbox;
use super::ledger::{Cargo, Ledger, Purpose, Sent};
use super::outbox::Outbox;
use super::probe::Prober;
use super::rate::{Counts, FIRST_FLIGHT_PACKETS, Pacer, Path, RateControl, Sample};
use super::round_trip::RoundTrip;
use super::tally::Tally;
use crate::link::IP_UDP_HEADERS;
use crate::message::Message;
use crate::settings::Settings;
use crate::time::{Time, seconds};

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
/// About how many packets the reported loss is averaged over.
const LOSS_MEMORY: f64 = 256.0;

/// What an acknowledgement says about its newest packet.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub number: u64,
    /// Seconds on a clock at the receiving end.
    pub arrived: f64,
    pub ack_delay: Duration,
}

#[derive(Debug)]
pub struct Engine {
    pub settings: Settings,
    pub outbox: Outbox,
    pub inbox: Inbox,
    pub ledger: Ledger,
    pub rtt: RoundTrip,
    pub rate: RateControl,
    pub prober: Prober,
    pub tally: Tally,
    /// The recent share of packets lost.
    pub loss: f64,
    /// The largest UDP payload in use.
    pub packet_size: usize,
    pacer: Pacer,
    /// Enforces the application's rate limit.
    limiter: Pacer,
    counts: Counts,
    /// The number of the packet that was last counted as lost.
    last_lost: Option<u64>,
    total_bytes: u64,
    /// What is left of the first flight, which is not paced.
    unpaced_bytes: usize,
    last_data_sent: Time,
    /// How many bytes of acknowledgements may still delay the next data packet.
    control_allowance: usize,
    /// Whether the sender has run out of data or window since its last packet.
    was_blocked: bool,
}

impl Engine {
    pub fn new(now: Time, settings: Settings) -> Self {
        let rtt = RoundTrip::new(None, &settings);
        let packet_size = settings.mtu.into();
        let path = Path {
            rtt: rtt.smoothed.as_secs_f64(),
            reordering: 0.0,
            full_packet: 1.0,
            in_flight: 0.0,
        };
        Self {
            outbox: Outbox::new(),
            inbox: Inbox::new(now),
            ledger: Ledger::default(),
            rate: RateControl::new(now.as_secs_f64(), path, None),
            rtt,
            prober: Prober::default(),
            tally: Tally::default(),
            loss: 0.0,
            packet_size,
            pacer: Pacer::default(),
            limiter: Pacer::default(),
            counts: Counts::default(),
            last_lost: None,
            total_bytes: 0,
            unpaced_bytes: 0,
            last_data_sent: now,
            control_allowance: 0,
            was_blocked: false,
            settings,
        }
    }

    /// Starts to measure a path from nothing but its round trip, if that is known.
    pub fn start_path(&mut self, now: Time, rtt: Option<Duration>) {
        self.rtt = RoundTrip::new(rtt, &self.settings);
        self.ledger.reordering = Duration::ZERO;
        let assumed_rate = self.settings.initial_rate.map(f64::from);
        self.rate = RateControl::new(now.as_secs_f64(), self.path(), assumed_rate);
        let first_flight = FIRST_FLIGHT_PACKETS * self.full_packet();
        self.unpaced_bytes = if assumed_rate.is_some() { 0 } else { first_flight };
        (self.pacer, self.counts) = Default::default();
        self.prober.restart(now);
    }

    /// Sends everything in flight again, without counting it as lost.
    pub fn recall_flight(&mut self, now: Time) {
        for sent in self.ledger.withdraw_all() {
            sent.cargo.spans.iter().for_each(|span| self.outbox.on_lost(now, span));
        }
        self.outbox.has_new_skip = self.outbox.has_skips();
    }

    pub fn deliver(&mut self, message: Message) {
        self.tally.stats.received_bytes += message.data.len() as u64;
        self.tally.count(message.tag, |counts| counts.received[message.flow.index()] += 1);
        self.inbox.push(message);
    }

    /// When a packet with data may leave. `None` while the window is full.
    pub fn data_slot(&self, is_urgent: bool) -> Option<Time> {
        if self.is_trusted_stream() {
            return Some(self.limit_slot());
        }
        let allowance = if is_urgent { URGENT_ALLOWANCE * self.full_packet() } else { 0 };
        let window = self.rate.window(self.path()) + allowance;
        let fits = self.ledger.bytes_in_flight + self.full_packet() / 2 <= window;
        (fits || self.ledger.bytes_in_flight == 0).then(|| {
            if is_urgent {
                let lead = seconds(allowance as f64 / self.rate.rate);
                (self.pacer.next_slot() - lead).max(self.limit_slot())
            } else {
                self.paced_slot()
            }
        })
    }

    fn is_trusted_stream(&self) -> bool {
        // A sender that replaces its messages would rather have them wait here than on the link.
        self.settings.initial_rate.is_none()
            && !self.outbox.has_skips()
            && self.outbox.unsent().bytes <= SMALL_BACKLOG
            && self.rate.trusts_thin_stream(self.ledger.bytes_in_flight, self.path())
    }

    /// When the pacer and the rate limit let a packet leave, whatever the window.
    pub fn paced_slot(&self) -> Time {
        let paced = if self.unpaced_bytes > 0 { Time::ZERO } else { self.pacer.next_slot() };
        paced.max(Time::ZERO + seconds(self.rate.pause_until)).max(self.limit_slot())
    }

    /// When the application's rate limit lets a packet leave.
    pub fn limit_slot(&self) -> Time {
        self.settings.rate_limit.map_or(Time::ZERO, |_| self.limiter.next_slot())
    }

    /// The framing has found no data that it may send, whatever the pacer says.
    pub fn on_blocked(&mut self) {
        self.was_blocked = true;
    }

    /// Enters a packet that the peer will acknowledge.
    pub fn on_sent(&mut self, now: Time, number: u64, length: usize, cargo: Cargo) {
        let size = length + IP_UDP_HEADERS;
        let mut limited = true;
        if cargo.purpose == Purpose::Ping {
            self.on_control_sent(now, length);
        } else {
            let was_held = self.was_blocked || self.paced_slot() > self.pacer.next_slot();
            let is_first_flight = self.unpaced_bytes > 0;
            let slot = if is_first_flight { self.last_data_sent } else { self.pacer.next_slot() };
            limited = was_held && now - slot > Duration::from_millis(1);
            self.rate.on_data_sent(size);
            self.control_allowance = size;
            self.unpaced_bytes = self.unpaced_bytes.saturating_sub(size);
            self.charge(now, length);
            if self.is_trusted_stream() {
                self.forgive_pacing(now);
            }
            (self.last_data_sent, self.was_blocked) = (now, false);
        }
        if self.ledger.is_empty() && self.prober.tries == 0 {
            self.prober.restart(now);
        }
        let total_bytes = self.total_bytes;
        self.ledger.push(Sent { number, at: now, size, total_bytes, limited, cargo });
    }

    /// Acknowledgements never wait. Data that competes with them pays for their airtime, but for no
    /// more than its own, or a fast stream from the peer would starve it.
    pub fn on_control_sent(&mut self, now: Time, length: usize) {
        if !self.was_blocked
            && let Some(left) = self.control_allowance.checked_sub(length + IP_UDP_HEADERS)
        {
            self.control_allowance = left;
            self.charge(now, length);
        }
    }

    /// Pays for a packet's airtime.
    pub fn charge(&mut self, now: Time, length: usize) {
        let size = length + IP_UDP_HEADERS;
        self.total_bytes += size as u64;
        let was_idle = self.was_blocked
            && self.rate.capacity.is_some()
            && self.outbox.unsent().bytes <= 2 * self.packet_size as u64;
        let saved = if was_idle { 2 * self.full_packet() } else { 0 };
        self.pacer.charge(now, size, self.rate.rate, saved);
        if let Some(limit) = self.settings.rate_limit {
            self.limiter.charge(now, length, f64::from(limit.max(1)), 0);
        }
    }

    /// Unpaced traffic must not run up a debt that later data would pay.
    pub fn forgive_pacing(&mut self, now: Time) {
        self.pacer.hasten(now);
    }

    /// Applies an acknowledgement of transmission numbers, and finds what it shows to be lost.
    /// `observe` sees each packet, with whether it arrived.
    pub fn on_acknowledged(
        &mut self,
        now: Time,
        numbers: impl Iterator<Item = Range<u64>>,
        timing: Option<Timing>,
        mut observe: impl FnMut(&Sent, bool),
    ) {
        let mut newest: Option<Sent> = None;
        let (mut arrived, mut late) = (0, 0);
        for range in numbers {
            self.ledger.acknowledge(range, self.rtt.smoothed, |sent, was_lost| {
                (arrived, late) = (arrived + 1, late + u32::from(was_lost));
                sent.cargo.spans.iter().for_each(|span| self.outbox.on_acknowledged(span));
                for (flow, numbers) in &sent.cargo.skips {
                    self.outbox.skips[flow.index()].remove(numbers.clone());
                }
                if sent.cargo.purpose == Purpose::Data {
                    self.rate.on_data_acknowledged(sent.size);
                }
                observe(&sent, true);
                if newest.as_ref().is_none_or(|newest| sent.number > newest.number) {
                    newest = Some(sent);
                }
            });
        }
        let Some(newest) = newest else { return };
        self.count_arrivals(arrived, late);
        let is_news = self.ledger.advance(now, &newest);
        let was_silent = self.prober.silence(now) > 3 * self.rtt.smoothed + OUTAGE / 10;
        self.detect_losses(now, !was_silent, observe);
        self.prober.restart(now);
        if was_silent {
            self.rate.on_silence_ended(now.as_secs_f64(), self.counts);
        }
        if let Some(timing) = timing.filter(|timing| is_news && timing.number == newest.number) {
            self.measure(now, &newest, timing);
        }
        self.ledger.forget_losses_before(now - 4 * self.rtt.smoothed - OUTAGE);
    }

    fn measure(&mut self, now: Time, newest: &Sent, timing: Timing) {
        self.rtt.add((now - newest.at).saturating_sub(timing.ack_delay));
        let sent = newest.at.as_secs_f64();
        let sample = Sample {
            arrived: timing.arrived,
            delay: timing.arrived - sent,
            size: newest.size as f64,
            total_bytes: newest.total_bytes as f64,
            limited: newest.limited,
            counts: self.counts,
        };
        if newest.cargo.purpose == Purpose::Ping {
            return self.rate.on_probe_sample(&sample);
        }
        self.rate.on_sample(now.as_secs_f64(), sent, sample, self.path());
        let two_packets = seconds(2.0 * self.full_packet() as f64 / self.rate.rate);
        self.pacer.hasten(self.last_data_sent + two_packets);
        self.outbox.grow_for_rate(self.rate.capacity.unwrap_or(0.0));
    }

    pub fn loss_time(&self) -> Option<Time> {
        self.ledger.loss_time(self.prompt_ack_delay())
    }

    /// `is_typical` is false for what an outage took, which says nothing about the link's loss.
    pub fn detect_losses(
        &mut self,
        now: Time,
        is_typical: bool,
        mut observe: impl FnMut(&Sent, bool),
    ) {
        let ack_delay = self.prompt_ack_delay();
        let mut lost = 0;
        while let Some(sent) = self.ledger.next_lost(now, ack_delay) {
            sent.cargo.spans.iter().for_each(|span| self.outbox.on_lost(now, span));
            observe(sent, false);
            let continues_run = self.last_lost.replace(sent.number) == sent.number.checked_sub(1);
            self.counts.loss_runs += f64::from(!continues_run);
            lost += u32::from(sent.cargo.purpose == Purpose::Data);
        }
        self.counts.lost += f64::from(lost);
        self.counts.acknowledged += f64::from(self.ledger.take_passed());
        self.tally.stats.lost_packets += u64::from(lost);
        if is_typical {
            self.note_loss(lost);
        }
    }

    /// Adds to the reported loss, which includes packets that the peer rebuilt.
    pub fn note_loss(&mut self, packets: u32) {
        self.loss = (self.loss + f64::from(packets) / self.loss_weight()).min(1.0);
    }

    fn count_arrivals(&mut self, arrived: u32, late: u32) {
        self.counts.acknowledged += f64::from(late);
        self.counts.lost = (self.counts.lost - f64::from(late)).max(0.0);
        let lost_packets = &mut self.tally.stats.lost_packets;
        *lost_packets = lost_packets.saturating_sub(late.into());
        let weight = self.loss_weight();
        let fading = (1.0 - (1.0 - self.loss) / weight).powi(arrived as i32);
        self.loss = (self.loss * fading - f64::from(late) / weight).max(0.0);
    }

    fn loss_weight(&self) -> f64 {
        self.counts.total().clamp(16.0, LOSS_MEMORY)
    }

    /// When to probe, if the peer may hold an acknowledgement for `ack_delay` and a probe has
    /// `length` bytes.
    pub fn probe_time(&self, ack_delay: Duration, length: usize) -> Time {
        let timeout = self.rtt.timeout(&self.settings, ack_delay, self.prober.tries);
        let limit = self.settings.rate_limit.map_or(f64::INFINITY, f64::from);
        let airtime = (length + IP_UDP_HEADERS) as f64 / self.rate.rate.min(limit);
        self.prober.next(&self.settings, timeout, airtime)
    }

    /// In an outage nothing is ever reported lost, so what is not worth keeping ends here.
    pub fn on_probe(&mut self, now: Time) {
        if self.prober.tries == 0 && self.ledger.is_empty() {
            self.prober.restart(now);
        }
        self.prober.on_probe(now);
        let one_packet =
            seconds(self.full_packet() as f64 / self.rate.capacity.unwrap_or(SLOWEST_LINK));
        if self.prober.silence(now) > 3 * self.rtt.smoothed + one_packet + OUTAGE {
            self.outbox.shed_unreliable();
            for span in self.ledger.in_flight().flat_map(|sent| &sent.cargo.spans) {
                self.outbox.expire_unanswered(now, span);
            }
        }
    }

    /// How long to wait for the answer to a control packet.
    pub fn reply_timeout(&self) -> Duration {
        self.rtt.timeout(&self.settings, PROMPT_ACK_DELAY, 0)
    }

    /// The spacing of acknowledgements while data streams in.
    pub fn prompt_ack_delay(&self) -> Duration {
        (self.rtt.smoothed / 8).min(PROMPT_ACK_DELAY)
    }

    fn full_packet(&self) -> usize {
        self.packet_size + IP_UDP_HEADERS
    }

    fn path(&self) -> Path {
        Path {
            rtt: self.rtt.smoothed.as_secs_f64(),
            reordering: self.ledger.reordering.as_secs_f64(),
            full_packet: self.full_packet() as f64,
            in_flight: self.ledger.bytes_in_flight as f64,
        }
    }
}

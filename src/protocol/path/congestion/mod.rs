//! Rate control: pace at what the bottleneck carries, and steer by its queue. Loss is only a
//! backstop. `docs/rate-control.md` explains the rules. Times are seconds, sizes are wire bytes.

mod backstop;
mod base_check;
mod gauge;
mod rival;

use backstop::{Backstop, Estimate, Ruling};
use base_check::{Action, BaseCheck, Outlook};
pub use gauge::{Counts, Sample};
use gauge::{Gauge, Reading};
use rival::{Rival, Round};

/// Sent back to back at the start; the shortest queues hold this many.
pub const FIRST_FLIGHT_PACKETS: usize = 4;
const THIN_STREAM_RATE: f64 = 20_000.0;
const WINDOW_GROWTH: f64 = 3.0;
/// Covers timer noise in the queue that is aimed at.
const TARGET_MARGIN: f64 = 0.004;
const SHORTEST_HORIZON: f64 = 0.01;
const LEAST_BOOST: f64 = 0.02;
const GREATEST_BOOST: f64 = 2.0;
/// A flow far below the capacity is not the cause of a queue shorter than this.
const FOREIGN_QUEUE: f64 = 0.1;
const LONGEST_PAUSE: f64 = 20.0;
const LOWEST_RATE: f64 = 100.0;
const HIGHEST_RATE: f64 = 1e11;

/// What the controller needs to know beside its samples.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    pub rtt: f64,
    pub reordering: f64,
    pub full_packet: f64,
    pub in_flight: f64,
}

impl Conditions {
    /// How long feedback takes.
    fn horizon(&self) -> f64 {
        (self.rtt + self.reordering).max(SHORTEST_HORIZON)
    }
}

/// How often the queue was found empty in a round.
#[derive(Clone, Copy, Debug, Default)]
struct Emptiness {
    sometimes: bool,
    not_always: bool,
}

#[derive(Clone, Debug)]
pub struct RateControl {
    /// Bytes a second to pace at.
    pub rate: f64,
    /// What the link is believed to carry, once it is measured.
    pub capacity: Option<f64>,
    /// No data leaves before this, so that the queue drains and shows the base delay.
    pub pause_until: f64,
    pub is_queue_empty: bool,
    /// The size of the packets being sent.
    packet: f64,
    /// The highest capacity seen, which is nearer to the link's own rate than a share of it is.
    fastest: f64,
    /// The highest capacity of the last few rounds, which a stalled host may have hidden since.
    recent_peak: f64,
    acknowledged_bytes: f64,
    /// By how much to outrun the carried rate while the queue stays empty.
    boost: f64,
    gauge: Gauge,
    backstop: Backstop,
    rival: Rival,
    /// The round ends when a packet sent from this time on is acknowledged.
    round_ends: f64,
    round_start: Counts,
    emptiness: Emptiness,
    base_check: BaseCheck,
}

impl RateControl {
    pub fn new(now: f64, path: Conditions, assumed_rate: Option<f64>) -> Self {
        let first_flight = FIRST_FLIGHT_PACKETS as f64 * path.full_packet;
        Self {
            rate: assumed_rate.unwrap_or(first_flight / path.rtt).max(LOWEST_RATE),
            capacity: None,
            pause_until: 0.0,
            is_queue_empty: true,
            packet: path.full_packet,
            fastest: LOWEST_RATE,
            recent_peak: 0.0,
            acknowledged_bytes: 0.0,
            boost: GREATEST_BOOST,
            gauge: Gauge::default(),
            backstop: Backstop::new(now),
            rival: Rival::default(),
            round_ends: now,
            round_start: Counts::default(),
            emptiness: Emptiness::default(),
            base_check: BaseCheck::new(now),
        }
    }

    /// The most bytes in flight. Past start-up it is loose, to outlast lost acknowledgements.
    pub fn window(&self, path: Conditions) -> usize {
        let growth = self.capacity.map_or(0.0, |_| WINDOW_GROWTH * self.acknowledged_bytes);
        let start_up = FIRST_FLIGHT_PACKETS as f64 * path.full_packet + growth;
        start_up.min(2.0 * self.rate * path.horizon() + 16.0 * self.packet) as usize
    }

    /// Whether a thin stream may exceed the first flight. On a long path it would otherwise wait
    /// for the first acknowledgements, though almost any link carries it.
    pub fn trusts_thin_stream(&self, bytes_in_flight: usize, path: Conditions) -> bool {
        let allowance = THIN_STREAM_RATE * path.rtt;
        self.boost == GREATEST_BOOST
            && self.acknowledged_bytes.max(bytes_in_flight as f64) < allowance
    }

    pub fn on_data_sent(&mut self, size: usize) {
        self.packet += (size as f64 - self.packet) / 4.0;
    }

    pub fn on_data_acknowledged(&mut self, size: usize) {
        self.acknowledged_bytes += size as f64;
    }

    /// Silence never lowers the rate, but what was measured across it is void.
    pub fn on_silence_ended(&mut self, now: f64, counts: Counts) {
        self.gauge.forget_samples();
        self.backstop.restart(now, counts);
        (self.round_start, self.base_check.last_empty) = (counts, now);
    }

    /// A probe shows the base delay, but nothing about the rate.
    pub fn on_probe_sample(&mut self, sample: &Sample) {
        self.gauge.note_delay(sample);
    }

    /// Takes the newest packet of an acknowledgement, which left at `sent`.
    pub fn on_sample(&mut self, now: f64, sent: f64, sample: Sample, path: Conditions) {
        let known = self.capacity.unwrap_or(0.0);
        let Some(mut reading) = self.gauge.read(sample, path.horizon(), known) else {
            self.base_check.last_empty = now;
            return;
        };
        let in_first_flight = self.acknowledged_bytes <= FIRST_FLIGHT_PACKETS as f64 * self.packet;
        if in_first_flight && reading.is_spread_out && self.boost > 0.0 {
            // The link is slow, and already measured. What we sent on a guess has to drain.
            (self.boost, self.capacity, reading.limited) = (0.0, None, false);
            self.pause_until =
                now + (path.in_flight / reading.carried - path.rtt).min(LONGEST_PAUSE);
        }
        // Packets that left apart have not tested the link, so the first guess stands.
        let known = self.capacity.unwrap_or(if reading.limited { self.rate } else { 0.0 });

        // The packet term gives slower flows more queue, which evens out shares.
        let target = self.packet / 3.0 / reading.carried.max(known) + TARGET_MARGIN;
        let (is_empty, is_deep) = (reading.queue < 0.3 * target, reading.queue > 2.0 * target);
        self.is_queue_empty = is_empty;
        if !is_empty
            && reading.limited
            && reading.carried < known / 2.0
            && reading.queue < FOREIGN_QUEUE
        {
            // A trickle says nothing about the link, and must not talk its rate down.
            self.capacity = Some(known);
            self.base_check.last_empty = now;
            return;
        }
        if is_deep {
            // What overflowed the queue took no airtime.
            let passed = (1.0 - reading.loss) / (1.0 - self.backstop.usual_loss);
            reading.carried *= passed.clamp(0.5, 1.0);
        }
        self.observe(now, is_empty, is_deep, reading.queue > 0.75 * target, sample.limited);

        let ceiling = self.backstop.ceiling.unwrap_or(HIGHEST_RATE);
        let link_had_room = is_empty || (reading.limited && !is_deep);
        let capacity = if link_had_room { known.max(reading.carried) } else { reading.carried };
        let capacity = capacity.min(ceiling).max(LOWEST_RATE);
        self.capacity = Some(capacity);
        self.fastest = self.fastest.max(capacity);

        // Correcting over two feedback delays damps swings.
        let response = 2.0 * path.horizon().max(2.0 * self.packet / capacity);
        let mut rate = capacity * (1.0 + (target - reading.queue) / response).clamp(0.5, 1.5);
        if is_empty && !in_first_flight && !self.backstop.has_strike() {
            rate = rate.max(reading.carried * (1.0 + self.boost));
        }
        let against_rival = self.rival.window.unwrap_or(0.0) / path.rtt;
        self.rate = rate.max(against_rival).min(ceiling).max(LOWEST_RATE);

        if sent >= self.round_ends {
            self.end_round(now, &reading, is_deep, sample.counts, path);
        }
    }

    fn observe(&mut self, now: f64, is_empty: bool, is_deep: bool, at_target: bool, limited: bool) {
        if is_empty {
            (self.base_check.last_empty, self.rival.window) = (now, None);
        }
        if at_target {
            self.boost = 0.0;
        }
        self.emptiness.sometimes |= is_empty;
        self.emptiness.not_always |= !is_empty;
        let block = &mut self.backstop.block;
        block.pushed_back |= at_target;
        block.was_deep |= is_deep;
        block.was_limited |= limited;
    }

    fn end_round(
        &mut self,
        now: f64,
        reading: &Reading,
        is_deep: bool,
        counts: Counts,
        path: Conditions,
    ) {
        let link = Estimate { capacity: self.capacity.unwrap_or(self.rate), packet: self.packet };
        let emptiness = std::mem::take(&mut self.emptiness);
        if !self.backstop.has_strike() {
            self.boost = match emptiness {
                Emptiness { not_always: false, .. } => {
                    // With few packets to a round, a fiftieth more would be lost in the rounding.
                    let quarter_packet = self.packet / 4.0 / (self.rate * path.horizon());
                    let way_back = ((self.recent_peak / link.capacity - 1.0) / 2.0).min(0.25);
                    (self.boost * 2.0)
                        .max(way_back)
                        .clamp(quarter_packet.clamp(LEAST_BOOST, 0.1), GREATEST_BOOST)
                }
                Emptiness { sometimes: true, .. } => self.boost / 2.0,
                _ => 0.0,
            };
        }
        // After a cut, going back up is what overflowed the queue.
        let is_cut = self.backstop.has_strike();
        self.recent_peak = if is_cut { 0.0 } else { (0.97 * self.recent_peak).max(link.capacity) };
        let has_rival = self.rival.window.is_some();
        let ruling = self.backstop.judge(now, counts, link, has_rival);
        match ruling {
            Ruling::Cut => self.rate = self.backstop.ceiling.unwrap_or(self.rate).max(LOWEST_RATE),
            Ruling::Lifted => self.boost = LEAST_BOOST,
            Ruling::Nothing => {}
        }
        self.rival.end_round(Round {
            is_deep,
            queue: reading.queue,
            carried: reading.carried,
            had_loss: counts.since(self.round_start).lost > 0.0,
            rtt: path.rtt,
            full_packet: path.full_packet,
        });
        self.round_start = counts;
        self.round_ends = now + path.horizon() - path.rtt;
        let (rtt, queue, rise) = (path.rtt, reading.queue, self.gauge.base_rise(self.fastest));
        let outlook =
            Outlook { rtt, queue, rise, packet_time: link.packet / link.capacity, has_rival };
        let action = match ruling {
            Ruling::Cut => self.base_check.on_overflow(rtt),
            _ => self.base_check.end_round(now, outlook),
        };
        self.check_base(now, action, path);
    }

    fn check_base(&mut self, now: f64, action: Action, path: Conditions) {
        match action {
            Action::Nothing => {}
            Action::Pause(length) => {
                self.pause_until = now + length.min(LONGEST_PAUSE);
                self.round_ends = self.pause_until + path.rtt / 2.0;
                self.gauge.begin_base_check();
            }
            Action::Adopt => self.gauge.finish_base_check(),
        }
    }
}

impl std::fmt::Display for RateControl {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { rate, capacity, boost, backstop, rival, .. } = self;
        let (loss, ceiling) = (backstop.usual_loss, backstop.ceiling);
        write!(formatter, "rate {rate:.0} capacity {capacity:.0?} boost {boost:.2} ")?;
        write!(formatter, "usual loss {loss:.2} ceiling {ceiling:.0?} rival {:.0?}", rival.window)
    }
}
